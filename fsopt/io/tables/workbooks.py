"""Excel workbooks: which sheet holds the table, and where on it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from difflib import get_close_matches
from functools import cache, partial
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from fsopt.extras import require
from fsopt.io.tables.cells import Origin
from fsopt.io.tables.headers import SAMPLE_LINES, as_header, count_wanted, find_header
from fsopt.io.tables.sheets import Number, Row, Sheet, Uncomputed
from fsopt.io.tables.source import BinaryFile, refusing_damage
from fsopt.io.tables.spelling import fold
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Trouble, Troubles
from fsopt.io.tables.wording import listing, show


class _Candidate(NamedTuple):
    sheet: Sheet
    header: Row
    n_wanted: int


def read_workbook(
    file: BinaryFile, sheet: str | None, names: Sequence[str], spool: IO[bytes], troubles: Troubles
) -> Table:
    """`names` are columns that the header should have, which tells its sheet and its row."""
    openpyxl = require("openpyxl", extra="tables")
    wanted = set(map(fold, names))
    with ExitStack() as stack, warnings.catch_warnings(), refusing_damage(file, "Excel workbook"):
        # They are about styles and extensions, which do not change a value.
        warnings.filterwarnings("ignore", module="openpyxl")

        @cache
        def load(results: bool) -> Any:
            options = {"read_only": True, "data_only": results, "keep_links": False}
            return stack.enter_context(closing(openpyxl.load_workbook(file.content, **options)))

        def formulas(title: str) -> Any:
            return load(False)[title]

        pages = load(True).worksheets
        sheets = [
            Sheet(page, partial(formulas, page.title))
            for page in _eligible(file.name, pages, sheet, troubles)
        ]
        chosen = _choose(file.name, [c for s in sheets if (c := _survey(s, wanted))], troubles)
        return _read_sheet(file, chosen, wanted, spool, troubles)


def _eligible(file: str, pages: list[Any], given: str | None, troubles: Troubles) -> list[Any]:
    if given is None:
        return [page for page in pages if page.sheet_state == "visible"]
    by_name = {fold(page.title): page for page in pages}
    if fold(given) in by_name:
        return [by_name[fold(given)]]
    message = (
        f"{file}: there is no sheet {show(given)} (--sheet); the workbook has "
        f"{listing((page.title for page in pages), 20)}."
    )
    close = get_close_matches(fold(given), by_name, n=1, cutoff=0.6 if len(pages) > 1 else 0)
    if not close:
        raise Trouble(message)
    troubles.add(Trouble(message, ("--sheet", by_name[close[0]].title)))
    return [by_name[close[0]]]


def _survey(sheet: Sheet, wanted: set[str]) -> _Candidate | None:
    sample = list(islice(sheet.rows(), SAMPLE_LINES))
    if not sample:
        return None
    width = max(len(row) for _, row in sample)
    number, row = sample[find_header([_padded(row, width) for _, row in sample], wanted)]
    # In a header of two rows, the cells that span both lead to the one that names every column.
    last = max(sheet.merged.get(number, {}).values(), default=number)
    header = next((each for each in sample if each[0] == last), (number, row))
    return _Candidate(sheet, header, count_wanted(header[1], wanted))


def _choose(file: str, candidates: list[_Candidate], troubles: Troubles) -> _Candidate:
    if not candidates:
        raise Trouble(f"{file}: the sheet is empty; give a header and rows, or another --sheet.")
    most = max(candidate.n_wanted for candidate in candidates)
    best = [candidate for candidate in candidates if candidate.n_wanted == most]
    widest = max(best, key=lambda candidate: len(candidate.header[1]))
    if len(best) > 1:
        message = (
            f"{file}: the table could be on any of the sheets "
            f"{listing((candidate.sheet.name for candidate in best), 20)}; say which with --sheet."
        )
        troubles.add(Trouble(message, ("--sheet", widest.sheet.name)))
    return widest


def _read_sheet(
    file: BinaryFile, chosen: _Candidate, wanted: set[str], spool: IO[bytes], troubles: Troubles
) -> Table:
    sheet, (start, first), _ = chosen
    where = f"{file.name}, row {start}"
    table = Table(Origin(file.name, "row"), as_header(first, wanted, where), where, spool)
    file.notes.append(f"Read the sheet {show(sheet.name)} with its header on row {start}.")
    width = len(table.header)

    def body() -> Iterator[Row]:
        for number, row in sheet.rows():
            if number <= start:
                continue
            if row == first:
                file.notes.append(f"Skipped row {number}, which repeats the header.")
                continue
            if len(row) > width:
                message = (
                    f"{file.name}, row {number}: {show(row[-1])} is to the right of the header on "
                    f"row {start}; name its column, or remove it."
                )
                troubles.add(Trouble(message, kind="beside the table"))
            yield number, _padded(row, width)

    for column, texts in table.chunks_of(body()):
        if cell := next((text for text in texts if isinstance(text, Uncomputed)), None):
            column.fault = column.fault or (
                f"the formula in {cell} was saved without its result; open the workbook in a "
                "spreadsheet program and save it again"
            )
        values = np.array([text.value if isinstance(text, Number) else np.nan for text in texts])
        if np.isnan(values).all():
            column.add_texts(texts)
        else:
            column.add_numbers(values, texts)
    return table.finish(file.notes, troubles)


def _padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))
