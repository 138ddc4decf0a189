"""The files that the command reads and writes."""

import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress

from fsopt.io.tables.reading import Source


def source(file: str) -> Source:
    if file != "-":
        return file
    if sys.stdin is None:
        raise ValueError("Standard input is closed; give a file.")
    return sys.stdin.buffer


def check_output(flag: str, path: str | None, inputs: Iterable[str | None]) -> None:
    """Refuses, before any work, a path that cannot be written or that is one of `inputs`."""
    if path is None:
        return
    if path in ("", "-") or path.endswith(os.sep) or os.path.isdir(path):
        raise ValueError(f"{flag} is {path!r}; give the name of a file.")
    for other in inputs:
        if other is not None and _same_file(path, other):
            raise ValueError(f"{flag} {path} would overwrite {other}; choose another name.")
    try:
        with suppress(FileNotFoundError):
            os.stat(path)  # fails on a name that is too long, or a loop of links
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise ValueError(f"{flag} {path} is read-only; choose another name.")
        if os.path.isfile(path) or not os.path.exists(path):
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        raise ValueError(
            f"{flag} {path} cannot be written ({error.strerror}); choose another place."
        ) from None


def _same_file(path: str, other: str) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other))
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)
