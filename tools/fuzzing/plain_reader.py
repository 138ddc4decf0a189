"""The LIBSVM format in plain Python, which shares no code with the parser."""

import math
import re
from typing import NamedTuple

NUMBER = re.compile(rb"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
PAIR = re.compile(rb"(\+?\d+):(.*)")
MAX_INDEX = 2**31 - 1


class Row(NamedTuple):
    """Numbers are in hexadecimal, so that equal rows have equal bits."""

    label: str
    entries: list[tuple[int, str]]


def read_number(text: bytes) -> str:
    if not (NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise ValueError(text)
    return float(text).hex()


def read_row(label: bytes, *fields: bytes) -> Row:
    entries = {}
    for field in fields:
        if re.fullmatch(rb"[qs]id:\d+", field):
            continue
        if field.startswith(b"cost:"):
            read_number(field.removeprefix(b"cost:"))
            continue
        pair = PAIR.fullmatch(field)
        if not pair or int(pair[1]) in entries or int(pair[1]) > MAX_INDEX:
            raise ValueError(field)
        entries[int(pair[1])] = read_number(pair[2])
    return Row(read_number(label), sorted(entries.items()))


def read_rows(text: bytes) -> tuple[list[Row], int | None]:
    """The rows before the first bad line, and that line's number, counted from 1."""
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        fields = re.sub(rb"^(\xef\xbb\xbf)+", b"", line).partition(b"#")[0].split()
        try:
            if fields:
                rows.append(read_row(*fields))
        except ValueError:
            return rows, number
    return rows, None


def as_utf8(content: bytes) -> bytes:
    for encoding in ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"]:
        if content.startswith("\ufeff".encode(encoding)):
            return content.decode(encoding, "replace").encode()
    return content
