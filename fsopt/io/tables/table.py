"""A table of any format: its named columns, and the line of each row."""

from array import array
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import IO

import numpy as np

from fsopt.extras import require
from fsopt.io.tables.cells import Origin
from fsopt.io.tables.spelling import fold
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.troubles import Trouble, Troubles
from fsopt.io.tables.wording import listing, show

MAX_COLUMNS = 20_000
CHUNK_CELLS = 2**16
# Shorter chunks of a wide table would cost more in bookkeeping than they save.
CHUNK_ROWS_FROM = 128


class Table:
    """`where` is the header's place, for messages. Only a text file has a `delimiter`."""

    def __init__(
        self, origin: Origin, header: list[str], where: str, spool: IO[bytes], delimiter: str = ""
    ) -> None:
        require("pandas", extra="tables")
        if len(header) > MAX_COLUMNS:
            raise Trouble(
                f"{where}: {len(header)} columns are more than the limit of {MAX_COLUMNS}; save "
                "data this wide in LIBSVM format."
            )
        self.origin, self.header, self.where, self.delimiter = origin, header, where, delimiter
        self.columns = [StoredColumn(origin, name, spool) for name in header]
        self.chunk_rows = max(CHUNK_ROWS_FROM, CHUNK_CELLS // max(len(header), 1))
        self.line_numbers = array("q")
        self.lines = np.empty(0, np.int64)
        self.places: dict[str, list[int]] = {}
        for place, name in enumerate(header):
            self.places.setdefault(fold(name), []).append(place)

    def chunks_of(
        self, rows: Iterable[tuple[int, list[str]]]
    ) -> Iterator[tuple[StoredColumn, list[str]]]:
        """Records the rows' lines, and gives each column its cells a chunk at a time."""
        width = len(self.columns)
        cells: list[str] = []

        def cut() -> Iterator[tuple[StoredColumn, list[str]]]:
            for place, column in enumerate(self.columns if cells else ()):
                yield column, cells[place::width]
            cells.clear()

        for line, row in rows:
            self.line_numbers.append(line)
            cells.extend(row)
            if len(cells) >= self.chunk_rows * width:
                yield from cut()
        yield from cut()

    def finish(self, notes: list[str], troubles: Troubles) -> "Table":
        if not self.line_numbers:
            raise Trouble(f"{self.where}: no rows follow the header; add some.")
        self.lines = np.array(self.line_numbers, np.int64)
        for column in self.columns:
            column.lines = self.lines
        used = [place for place, c in enumerate(self.columns) if c.name or not c.is_empty()]
        for place in used:
            if self.header[place]:
                continue
            if place == used[0]:
                notes.append("Left out the first column, which has no name, as a row index.")
            else:
                message = f"{self.where}: column {place + 1} has values but no name; name it."
                troubles.add(Trouble(message, kind="unnamed", column=str(place + 1)))
        return self

    def has(self, name: str) -> bool:
        return fold(name) in self.places

    def closest(self, name: str) -> str | None:
        close = get_close_matches(fold(name), self.places, n=1)
        return self.header[self.places[close[0]][0]] if close else None

    def expect(self, name: str, purpose: str) -> None:
        if self.has(name):
            return
        close = self.closest(name)
        guess = f"Did you mean {show(close)}? " if close else ""
        hint = "; if that is cut wrongly, give --delimiter" if self.delimiter else ""
        # A flag that is given twice takes its last value, unless it is meant to be repeated.
        replaceable = purpose in ("--target", "--groups", "--weights")
        raise Trouble(
            f"{self.where}: there is no column {show(name)} ({purpose}). {guess}The header has "
            f"{listing(self.header, 20)}{hint}.",
            *([(purpose, close)] if close and replaceable else []),
            kind=f"absent {purpose}",
            column=name,
        )

    def column(self, name: str, purpose: str = "a feature") -> StoredColumn:
        self.expect(name, purpose)
        place, *others = self.places[fold(name)]
        column = self.columns[place]
        flags = [("--ignore", column.name)] if purpose == "a feature" else []
        if others:
            raise Trouble(
                f"{self.where}: columns {place + 1} and {others[0] + 1} are both named "
                f"{show(self.header[place])} (apart from case and spaces); rename one"
                f"{', or leave both out with --ignore' if flags else ''}.",
                *flags,
                kind="named twice",
                column=name,
            )
        if column.fault:
            raise Trouble(
                f"{self.origin.file}, column {show(column.name)}: {column.fault}"
                f"{', or leave the column out with --ignore' if flags else ''}.",
                *flags,
                kind="unreadable",
                column=name,
            )
        return column
