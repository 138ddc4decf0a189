"""Writes a CSV file that a spreadsheet can open safely."""

import csv
import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

from fsopt.io.libsvm import DECIMAL

FORMULA_SIGNS = ("=", "+", "-", "@")


def write_csv(path: str | os.PathLike[str] | TextIO, columns: Mapping[str, Iterable[Any]]) -> None:
    """Writes named columns of equal length to an open text file, or atomically to a path."""
    if not isinstance(path, str | os.PathLike):
        _write(path, columns)
        return
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device is not replaced
        with open(path, "w", encoding="utf-8", newline="") as file:
            _write(file, columns)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".fsopt-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="") as file:
            _write(file, columns)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _write(file: TextIO, columns: Mapping[str, Iterable[Any]]) -> None:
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
