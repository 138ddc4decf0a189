"""Gathers all that is wrong with a file into one message, with the flags that settle it."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from fsopt.io.tables.wording import counted, listing

Flag = tuple[str, str]
REPEATABLE = ("--ignore", "--categorical")
# Troubles of one kind beyond this many are counted, not spelt out.
SPELT_OUT = 3


class Trouble(ValueError):
    """One fault of a file. Those of one `kind` differ only in their column or row."""

    def __init__(self, message: str, *flags: Flag, kind: str = "", column: str = "") -> None:
        super().__init__(message)
        self.flags, self.kind, self.column = flags, kind or message, column


class Troubles:
    """The faults found so far. Reading goes on as if their flags had been given."""

    def __init__(self) -> None:
        self.file = ""
        self.found: dict[str, Trouble] = {}
        self.flags: dict[Flag, None] = {}
        self.flags_suffice = True

    def add(self, trouble: Trouble) -> None:
        # A traceback would keep the column's text alive.
        self.found.setdefault(str(trouble), trouble.with_traceback(None))
        self.flags_suffice &= bool(trouble.flags)
        for flag in trouble.flags:
            if flag not in self.flags and flag[0] not in REPEATABLE:
                self.withdraw(flag[0])
            self.flags[flag] = None

    def withdraw(self, name: str) -> None:
        self.flags = {flag: None for flag in self.flags if flag[0] != name}

    def values(self, name: str) -> list[str]:
        return [value for flag, value in self.flags if flag == name]

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Records a trouble of the block, and goes on after it."""
        try:
            yield
        except Trouble as trouble:
            self.add(trouble)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Raises one ValueError for all that the block records or raises."""
        try:
            with self.noting():
                yield
        except ValueError as error:
            if not self.found:
                raise
            self.add(Trouble(str(error)))
        if self.found:
            raise ValueError(self._message()) from None

    def _message(self) -> str:
        kinds: dict[str, list[Trouble]] = {}
        for trouble in self.found.values():
            kinds.setdefault(trouble.kind, []).append(trouble)
        lines = [line for alike in kinds.values() for line in _summary(alike)]
        if len(lines) > 1:
            items = [f"- {line.removeprefix(self.file).lstrip(',: ')}" for line in lines]
            lines = [f"{self.file} has {len(self.found)} problems:", *items]
        if self.flags:
            lead = "To read the file as it is" if self.flags_suffice else "Correct the rest, and"
            comma = "," if self.flags_suffice else ""
            lines.append(f"{lead}{comma} add: {' '.join(map(_typed, self.flags))}")
        return "\n".join(lines)


def _summary(alike: list[Trouble]) -> list[str]:
    if len(alike) <= SPELT_OUT:
        return list(map(str, alike))
    first, *others = alike
    if not first.column:
        return [f"{first} The same goes for {counted(len(others), 'more row')}."]
    names = listing((trouble.column for trouble in others), 5)
    return [f"{first} The same goes for {counted(len(others), 'more column')}: {names}"]


def _typed(flag: Flag) -> str:
    name, value = flag
    # After a space, a value that begins with a dash would be taken for another flag.
    return f"{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
