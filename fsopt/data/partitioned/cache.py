"""Row vectors that a process keeps during a solve. Losing any of them costs only time."""

import sys
import threading
from collections import deque
from collections.abc import Hashable
from typing import Any

# The share of a worker's memory limit that may be used, and the bytes where it has no limit.
SHARE = 0.15
UNLIMITED = 2**31
# A Newton step reads back no more vectors than this.
ENTRIES_PER_BLOCK = 10

_lock = threading.Lock()
_shelves: dict[tuple[str, int], dict[Hashable, tuple[Any, int]]] = {}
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
            return entries[key][0]

    def keep(self, key: Hashable, value: Any, n_bytes: int) -> None:
        """Makes room at its own block's cost only, since blocks come round in a cycle."""
        global _held
        budget = _budget()
        with _lock:
            if self.name[0] in _ended:  # a task that outlived an interrupt
                return
            entries = _shelves.setdefault(self.name, {})
            if key in entries:
                return
            while entries and (len(entries) >= ENTRIES_PER_BLOCK or _held + n_bytes > budget):
                _held -= entries.pop(next(iter(entries)))[1]
            if _held + n_bytes <= budget:
                entries[key] = value, n_bytes
                _held += n_bytes


def forget(solve: str) -> None:
    global _held
    with _lock:
        _ended.append(solve)
        for name in [name for name in _shelves if name[0] == solve]:
            _held -= sum(n_bytes for _, n_bytes in _shelves.pop(name).values())


def held_bytes() -> int:
    return _held


def _budget() -> float:
    try:
        limit = sys.modules["distributed"].get_worker().memory_manager.memory_limit
    except (KeyError, ValueError):
        return UNLIMITED
    return SHARE * limit if limit else UNLIMITED
