"""Row vectors that a process keeps during a solve. Losing any of them costs only time."""

import sys
import threading
from collections import deque
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

# The share of a worker's memory limit that may be used, and the bytes where it has no limit.
SHARE = 0.15
UNLIMITED = 2**31
# A Newton step reads back no more vectors than this.
ENTRIES_PER_BLOCK = 10


class Entry(NamedTuple):
    value: Any
    n_bytes: int
    is_dear: bool


Entries = dict[Hashable, Entry]  # the least recently used first

_lock = threading.Lock()
_shelves: dict[tuple[str, int], Entries] = {}
_ended: deque[str] = deque(maxlen=64)
_held = 0


class Shelf:
    """What one solve keeps for one block. Nothing that it holds may be changed."""

    def __init__(self, solve: str, block: int) -> None:
        self.name = solve, block

    def recall(self, key: Hashable) -> Any:
        with _lock:
            entries = _shelves.get(self.name, {})
            if key not in entries:
                return None
            entries[key] = entries.pop(key)
            return entries[key].value

    def keep(self, key: Hashable, value: Any, n_bytes: int, *, is_dear: bool = False) -> None:
        """Blocks come round in a cycle, so only what is dear to rebuild evicts another's entry."""
        global _held
        budget = _budget()
        with _lock:
            if self.name[0] in _ended:  # a task that outlived an interrupt
                return
            own = _shelves.setdefault(self.name, {})
            if key in own:
                return
            if len(own) >= ENTRIES_PER_BLOCK:
                _held -= own.pop(next(iter(own))).n_bytes
            for shelf, takes_dear in _victims(own, is_dear):
                if _held + n_bytes <= budget:
                    break
                for old in [old for old, entry in shelf.items() if entry.is_dear == takes_dear]:
                    if _held + n_bytes > budget:
                        _held -= shelf.pop(old).n_bytes
            if _held + n_bytes <= budget:
                own[key] = Entry(value, n_bytes, is_dear)
                _held += n_bytes


def _victims(own: Entries, is_dear: bool) -> Iterator[tuple[Entries, bool]]:
    """Where to make room, in order, and whether among the dear entries."""
    yield own, False
    if is_dear:
        yield own, True
        yield from ((shelf, False) for shelf in _shelves.values())


def forget(solve: str) -> None:
    global _held
    with _lock:
        _ended.append(solve)
        for name in [name for name in _shelves if name[0] == solve]:
            _held -= sum(entry.n_bytes for entry in _shelves.pop(name).values())


def held_bytes() -> int:
    return _held


def _budget() -> float:
    try:
        limit = sys.modules["distributed"].get_worker().memory_manager.memory_limit
    except (KeyError, ValueError):
        return UNLIMITED
    return SHARE * limit if limit else UNLIMITED
