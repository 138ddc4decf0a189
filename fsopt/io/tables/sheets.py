"""One sheet of an Excel workbook, as rows of text whose numbers keep their stored values."""

import re
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from fsopt.extras import require
from fsopt.io.streams import read_chunks
from fsopt.io.tables.numerals import spell
from fsopt.io.tables.spelling import spell_moment

Row = tuple[int, list[str]]
MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)["']""")
FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
LONGEST_TAG = 100
LITERAL = re.compile(r'"[^"]*"|[\\_*].')


class Number(str):
    """A number as it is spelt, which also knows its stored value."""

    value: float


class Uncomputed(str):
    """A formula that was saved without its result."""


class Sheet:
    """`formulas` opens the same sheet with formulas in place of their results."""

    def __init__(self, values: Any, formulas: Callable[[], Any]) -> None:
        self.name: str = values.title
        self._values, self._formulas = values, formulas
        self._has_formulas = False
        # For the first row of each merged block: its first column, from 0, and its last row.
        self.merged: dict[int, dict[int, int]] = {}
        self._scan()

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank. A merged cell counts in each row that it spans."""
        formulas = self._formula_rows()
        formula_row: tuple[int, Any] = (0, ())
        spanning: dict[int, tuple[int, str]] = {}
        for number, cells in _numbered(self._values):
            row = list(map(_text, cells))
            for place, cell in enumerate(cells if self._has_formulas else ()):
                # An empty result has the type "str", and a cell that was never written has no row.
                if cell.value is None and cell.data_type != "str" and hasattr(cell, "row"):
                    while formula_row[0] < number:
                        formula_row = next(formulas)
                    if formula_row[1][place].data_type == "f":
                        row[place] = Uncomputed(cell.coordinate)
            for place, (last, text) in spanning.items():
                if number <= last:
                    row += [""] * (place + 1 - len(row))
                    row[place] = text
            for place, last in self.merged.get(number, {}).items():
                if place < len(row) and row[place]:
                    spanning[place] = last, row[place]
            while row and not row[-1].strip():
                row.pop()
            if row:
                yield number, row

    def _formula_rows(self) -> Iterator[tuple[int, Any]]:
        yield from _numbered(self._formulas())

    def _scan(self) -> None:
        """When it streams a sheet, openpyxl tells neither of merged cells nor of formulas."""
        boundaries = require("openpyxl.utils", extra="tables").range_boundaries
        text = b""
        with self._values._get_source() as source:
            for chunk in read_chunks(source):
                text = text[-LONGEST_TAG:] + chunk
                self._has_formulas = self._has_formulas or bool(FORMULA.search(text))
                for block in MERGED.findall(text):
                    column, first, _, last = boundaries(block.decode())
                    self.merged.setdefault(first, {})[column - 1] = last


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Some programs declare a size that is smaller than the sheet.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(), 1)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, date | time | timedelta):
        return spell_moment(value)
    if isinstance(value, str):
        return value
    text = str(value) if isinstance(value, int) else spell(value)
    is_percentage, digits = _style(cell.number_format or "")
    if is_percentage:
        text = f"{Decimal(text).scaleb(2):f}%"
    number = Number(text.zfill(digits))
    number.value = float(value)
    return number


@lru_cache(256)
def _style(number_format: str) -> tuple[bool, int]:
    """Whether it shows a percentage, and to how many digits it pads a code such as 00501."""
    is_padded = set(number_format) == {"0"}
    return "%" in LITERAL.sub("", number_format), len(number_format) if is_padded else 0
