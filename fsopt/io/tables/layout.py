"""Finds a table's delimiter and header, and cuts its lines into columns.

The csv module does the cutting, because pandas' parser pads short rows in silence and does not
tell on which line a row begins.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsopt.extras import require
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.source import TextFile
from fsopt.io.tables.spelling import NUMERAL, fold, tidy
from fsopt.io.tables.wording import counted, listing, show

MAX_COLUMNS = 20_000
SAMPLE_LINES = 100
SAMPLE_CHARACTERS = 2**20
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


@dataclass
class Table:
    file: str
    header: list[str]
    header_line: int
    delimiter: str
    grid: NDArray[Any]
    lines: NDArray[np.int64]

    def __post_init__(self) -> None:
        self.places: dict[str, list[int]] = {}
        for place, name in enumerate(self.header):
            self.places.setdefault(fold(name), []).append(place)

    def has(self, name: str) -> bool:
        return fold(name) in self.places

    def expect(self, name: str, purpose: str) -> None:
        if not self.has(name):
            close = get_close_matches(fold(name), self.places, n=1)
            guess = f"Did you mean {show(self.header[self.places[close[0]][0]])}? " if close else ""
            raise ValueError(
                f"{self.file}, line {self.header_line}: there is no column {show(name)} "
                f"({purpose}). {guess}The header has {listing(self.header, 20)}; if that is cut "
                "wrongly, give --delimiter."
            )

    def column(self, name: str, purpose: str = "a feature") -> Cells:
        self.expect(name, purpose)
        place, *others = self.places[fold(name)]
        if others:
            raise ValueError(
                f"{self.file}, line {self.header_line}: columns {place + 1} and {others[0] + 1} "
                f"are both named {show(name)} (apart from case and spaces); rename one, or leave "
                "both out with --ignore."
            )
        codes, texts = require("pandas", extra="tables").factorize(self.grid[:, place])
        return Cells(self.file, self.header[place], list(map(tidy, texts)), codes, self.lines)


class _Header(NamedTuple):
    score: tuple[int, bool, int]
    line: int
    delimiter: str


def read_table(file: TextFile, delimiter: str | None, names: Sequence[str]) -> Table:
    """`names` are columns that the header should have, which tells it from a title."""
    require("pandas", extra="tables")
    lines = file.lines()
    sample = _sample(lines)
    if delimiter is not None:
        delimiter = _as_delimiter(delimiter)
    elif file.format == "tsv":
        delimiter = "\t"
    if sample and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', sample[0], re.IGNORECASE)):
        delimiter, sample[0] = delimiter or declared[1], "\n"
    wanted = set(map(fold, names))
    _, start, delimiter = _find_header(file.name, sample, delimiter, wanted)
    records = _records(file.name, chain(sample[start - 1 :], lines), delimiter, start)
    _, first = next(records)
    header = list(map(tidy, first))
    while header and not header[-1]:
        header.pop()
    _check_header(f"{file.name}, line {start}", header, wanted)
    spelled = next((k for k, v in DELIMITERS.items() if v == delimiter), repr(delimiter))
    file.notes.append(f"Read a {spelled}-separated table with its header on line {start}.")

    width = len(header)
    cells: list[str] = []
    numbers = []
    padded_width = 0
    for number, row in records:
        if row == first:
            file.notes.append(f"Skipped line {number}, which repeats the header.")
            continue
        padded_width = padded_width or len(row)
        if len(row) != width:
            # Padding that the header and the first row lack may be a shifted row's empty last cell.
            usual = len(row) > width and len(row) in (len(first), padded_width)
            padded = usual and not "".join(row[width:]).strip()
            if not padded:
                raise ValueError(
                    f"{file.name}, line {number}: the row that begins {show(row[0])} has "
                    f"{counted(len(row), 'cell')}, but the header on line {start} names {width}; "
                    f"mend or remove the row, put quotes around cells that hold {delimiter!r}, "
                    "or give --delimiter."
                )
            del row[width:]
        cells += row
        numbers.append(number)
    if not numbers:
        raise ValueError(f"{file.name}, line {start}: no rows follow the header; add some.")
    grid = np.array(cells, object).reshape(-1, width)
    for place, name in enumerate(header):
        if not name and "".join(grid[:, place]).strip():
            if place:
                raise ValueError(
                    f"{file.name}, line {start}: column {place + 1} has values but no name; "
                    "name it."
                )
            file.notes.append("Left out the first column, which has no name, as a row index.")
    return Table(file.name, header, start, delimiter, grid, np.array(numbers, np.int64))


def _as_delimiter(given: str) -> str:
    delimiter = DELIMITERS.get(given.lower(), given.replace("\\t", "\t"))
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise ValueError(
            f"--delimiter is {given!r}; give one character, or one of {listing(DELIMITERS)}."
        )
    return delimiter


def _sample(lines: Iterator[str]) -> list[str]:
    sample, filled, size = [], 0, 0
    for line in lines:
        sample.append(line)
        filled += bool(line.strip())
        size += len(line)
        if filled >= SAMPLE_LINES or size > SAMPLE_CHARACTERS:
            break
    return sample


def _records(
    name: str, lines: Iterable[str], delimiter: str, start: int, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it begins."""
    spanned: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            spanned.append(line)
            yield line

    try:
        for row in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
            if strict and (len(spanned) > 1 or (row and row[-1].endswith("\n"))):
                # A stray quote would otherwise swallow the rows after it.
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            if any(map(str.strip, row)):
                yield start, row
            start += len(spanned)
            spanned.clear()
    except csv.Error as error:
        if not strict:
            return
        if len(spanned) == 1 and "limit" in str(error):
            cause = (
                f"a cell is longer than the limit of {csv.field_size_limit()} characters; "
                "shorten it, or give --delimiter"
            )
        else:
            cause = 'a quote (") opens a cell and does not close it; close or remove the quote'
        raise ValueError(f"{name}, line {start}: {cause}.") from None


def _find_header(name: str, sample: list[str], given: str | None, wanted: set[str]) -> _Header:
    found = [_best_header(sample, delimiter, wanted) for delimiter in given or ",;\t|"]
    ranked = sorted(filter(None, found), key=lambda header: header.score, reverse=True)
    if not ranked or not any(line.strip(" \n,;\t|") for line in sample):
        list(_records(name, sample, given or ",", 1))
        raise ValueError(f"{name}, line 1: the file is empty; give a header and rows below it.")
    best = ranked[0]
    for rival in islice(ranked, 1, 2):
        if rival.score == best.score and best.score[1]:
            raise ValueError(
                f"{name}, line {best.line}: both {best.delimiter!r} and {rival.delimiter!r} could "
                "separate the columns; say which with --delimiter."
            )
    return best


def _best_header(sample: list[str], delimiter: str, wanted: set[str]) -> _Header | None:
    """The first row with the most wanted names that is as wide as most rows, and mostly filled."""
    rows = list(_records("", sample, delimiter, 1, strict=False))
    if not rows:
        return None
    widths = Counter(len(row) for _, row in reversed(rows))
    usual = widths.most_common(1)[0][0]
    # Spreadsheets pad a title with empty cells, and may pad every row.
    filled = [sum(map(bool, map(str.strip, row))) for _, row in rows]
    most = max(count for count, (_, row) in zip(filled, rows, strict=True) if len(row) == usual)

    def merit(place: int) -> tuple[int, bool, bool]:
        row = rows[place][1]
        names = len(wanted.intersection(map(fold, row))) if wanted else 0
        # A header may lack the rows' closing delimiter, or a name for their index.
        full = 2 * filled[place] > most or (len(row) == usual == 2 and not row[0])
        return names, full, bool(names) or len(row) == usual or filled[place] >= most

    place = max(range(len(rows)), key=merit)
    line, row = rows[place]
    alike = sum(len(other) == len(row) for _, other in rows[place:])
    return _Header((merit(place)[0], len(row) > 1, alike), line, delimiter)


def _check_header(where: str, header: list[str], wanted: set[str]) -> None:
    if len(header) > MAX_COLUMNS:
        raise ValueError(
            f"{where}: {len(header)} columns are more than the limit of {MAX_COLUMNS}; save data "
            "this wide in LIBSVM format."
        )
    names = [fold(name) for name in header if name]
    if wanted.isdisjoint(names) and any(map(NUMERAL.fullmatch, names)):
        raise ValueError(
            f"{where}: {listing(header)} holds numbers, so it looks like data, not a header; begin "
            "the file with a line that names every column in words, or give --delimiter."
        )
