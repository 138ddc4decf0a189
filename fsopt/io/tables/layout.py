"""Finds a table's delimiter and header, and cuts its lines into columns.

The csv module does the cutting, because pandas' parser pads short rows in silence and does not
tell on which line a row begins.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, NamedTuple

from fsopt.io.tables.cells import Origin
from fsopt.io.tables.headers import SAMPLE_LINES, as_header, count_wanted, find_header
from fsopt.io.tables.source import TextFile
from fsopt.io.tables.spelling import fold
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Trouble, Troubles
from fsopt.io.tables.wording import counted, listing, show

SAMPLE_CHARACTERS = 2**20
# So many rows of the wrong length show a wrong layout, and the rest would only repeat it.
MAX_RAGGED_ROWS = 1000
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
NAMES = {delimiter: name for name, delimiter in DELIMITERS.items()}


class _Header(NamedTuple):
    score: tuple[int, bool, int]
    line: int
    delimiter: str


def read_table(
    file: TextFile,
    delimiter: str | None,
    names: Sequence[str],
    spool: IO[bytes],
    troubles: Troubles,
) -> Table:
    """`names` are columns that the header should have, which tells it from a title."""
    lines = file.lines(troubles)
    sample = _sample(lines)
    if delimiter is not None:
        delimiter = _as_delimiter(delimiter)
    elif file.format == "tsv":
        delimiter = "\t"
    if sample and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', sample[0], re.IGNORECASE)):
        delimiter, sample[0] = delimiter or declared[1], "\n"
    wanted = set(map(fold, names))
    _, start, delimiter = _find_header(file.name, sample, delimiter, wanted, troubles)
    records = _records(file.name, chain(sample[start - 1 :], lines), delimiter, start)
    _, first = next(records)
    where = f"{file.name}, line {start}"
    header = as_header(first, wanted, where, ", or give --delimiter")
    table = Table(Origin(file.name), header, where, spool, delimiter)
    spelled = NAMES.get(delimiter, repr(delimiter))
    file.notes.append(f"Read a {spelled}-separated table with its header on line {start}.")
    width = len(header)

    def body() -> Iterator[tuple[int, list[str]]]:
        padded_width = n_ragged = 0
        for number, row in records:
            if row == first:
                file.notes.append(f"Skipped line {number}, which repeats the header.")
                continue
            padded_width = padded_width or len(row)
            if len(row) == width:
                yield number, row
                continue
            # Padding that the header and the first row lack may be a shifted row's empty last cell.
            usual = len(row) > width and len(row) in (len(first), padded_width)
            if usual and not "".join(row[width:]).strip():
                yield number, row[:width]
                continue
            ragged = Trouble(
                f"{file.name}, line {number}: the row that begins {show(row[0])} has "
                f"{counted(len(row), 'cell')}, but the header on line {start} names {width}; "
                f"mend or remove the row, put quotes around cells that hold {delimiter!r}, "
                "or give --delimiter.",
                kind="ragged",
            )
            troubles.add(ragged)
            if (n_ragged := n_ragged + 1) == MAX_RAGGED_ROWS:
                raise Trouble(f"{file.name}, line {number}: the rest of the file was not checked.")
        if n_ragged and not table.line_numbers:
            raise ragged

    for column, texts in table.chunks_of(body()):
        column.add_texts(texts)
    return table.finish(file.notes, troubles)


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


def _find_header(
    name: str, sample: list[str], given: str | None, wanted: set[str], troubles: Troubles
) -> _Header:
    found = [_best_header(sample, delimiter, wanted) for delimiter in given or ",;\t|"]
    ranked = sorted(filter(None, found), key=lambda header: header.score, reverse=True)
    if not ranked or not any(line.strip(" \n,;\t|") for line in sample):
        list(_records(name, sample, given or ",", 1))
        raise ValueError(f"{name}, line 1: the file is empty; give a header and rows below it.")
    best = ranked[0]
    for rival in islice(ranked, 1, 2):
        if rival.score == best.score and best.score[1]:
            message = (
                f"{name}, line {best.line}: both {best.delimiter!r} and {rival.delimiter!r} could "
                "separate the columns; say which with --delimiter."
            )
            troubles.add(Trouble(message, ("--delimiter", NAMES[best.delimiter])))
    return best


def _best_header(sample: list[str], delimiter: str, wanted: set[str]) -> _Header | None:
    rows = list(_records("", sample, delimiter, 1, strict=False))
    if not rows:
        return None
    place = find_header([row for _, row in rows], wanted)
    line, row = rows[place]
    alike = sum(len(other) == len(row) for _, other in rows[place:])
    return _Header((count_wanted(row, wanted), len(row) > 1, alike), line, delimiter)
