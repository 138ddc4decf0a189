"""Writes a CSV file that a spreadsheet can open safely."""

import csv
import os
from collections.abc import Iterable, Mapping
from typing import IO, Any, TextIO

from fsopt.io.atomic import replacing
from fsopt.io.libsvm import DECIMAL

FORMULA_SIGNS = ("=", "+", "-", "@")


def write_csv(path: str | os.PathLike[str] | TextIO, columns: Mapping[str, Iterable[Any]]) -> None:
    """Writes named columns of equal length to an open text file, or atomically to a path."""
    if not isinstance(path, str | os.PathLike):
        _write(path, columns)
        return
    with replacing(path, text=True) as file:
        _write(file, columns)


def _write(file: IO[str], columns: Mapping[str, Iterable[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_cell, columns))
    writer.writerows(map(_as_cell, row) for row in zip(*columns.values(), strict=True))


def _as_cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    risky = text.lstrip().startswith(FORMULA_SIGNS) or text.startswith(("\t", "\n"))
    return f"'{text}" if risky and not DECIMAL.fullmatch(text) else text
