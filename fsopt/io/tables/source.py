"""Finds a file's text encoding and its kind from its first bytes."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

from fsopt.io import streams
from fsopt.io.libsvm import DECIMAL, TAG
from fsopt.io.streams import StreamError
from fsopt.io.tables.records import FORMATS

HEAD_BYTES = 2**16
MAX_LINE_BYTES = 2**22
MARKS = {
    mark: f"{kind}-{'be' if mark[0] < 255 else 'le'}"
    for mark, kind in streams.WIDE_ENCODINGS.items()
} | {codecs.BOM_UTF8: "utf-8"}
FOREIGN = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}
LIBSVM_START = re.compile(rf"{DECIMAL.pattern}\s+({TAG}|[0-9]+):")
LIBSVM_ROW = re.compile(rf"[^\s;]+(\s+({TAG}|[0-9]+):[^\s:;]+)+")


@dataclass
class TextFile:
    name: str
    format: str
    encoding: str
    chunks: Iterator[bytes]
    notes: list[str]

    def utf8(self) -> Iterator[bytes]:
        """The content as UTF-8, up to the first bytes that the encoding does not allow."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for chunk in self.chunks:
                yield decoder.decode(chunk).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeDecodeError as error:
            yield error.object[: error.start].decode(self.encoding, "replace").encode()
            raise StreamError(
                f"the byte 0x{error.object[error.start]:02x} is not {self.encoding} text, and a "
                "file does not record its code page; name it with --encoding (cp1252 for Western "
                "Windows, cp1250, cp1251, mac-roman, cp932, gbk, ...), or save the file as UTF-8."
            ) from None

    def lines(self) -> Iterator[str]:
        number = 1
        try:
            for block in streams.whole_lines(filter(None, self.utf8()), MAX_LINE_BYTES):
                for line in block.splitlines():
                    if b"\0" in line:
                        raise StreamError(
                            "this is binary data, or text in another encoding; save the file as "
                            "CSV in UTF-8, or give --encoding."
                        )
                    yield line.decode().strip("\ufeff\x1a") + "\n"
                    number += 1
        except StreamError as error:
            raise ValueError(f"{self.name}, line {number}: {error}") from None


@contextmanager
def open_text(
    path: Any, format: str | None, encoding: str | None, *, expect_table: bool
) -> Iterator[TextFile]:
    if format not in (None, *FORMATS):
        raise ValueError(f"--format is {format!r}; give one of {', '.join(FORMATS)}.")
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError(
                f"--encoding {encoding!r} is unknown; give a name such as utf-8 or cp1252."
            ) from None
        encoding = codecs.lookup(encoding).name
    name, opened = streams.open_binary(path)
    with opened as file:
        head = b""
        try:
            signature, chunks = streams.peek(streams.read_chunks(file))
            if kind := streams.recognise(signature, FOREIGN):
                raise StreamError(f"this is {kind}; save or unpack the table as a CSV file.")
            archive, chunks = streams.unpack(chunks)
            for chunk in chunks:
                head += chunk
                if len(head) >= HEAD_BYTES:
                    break
        except StreamError as error:
            raise ValueError(f"{name}: {error}") from None
        head, encoding = _find_encoding(head, encoding)
        format = format or _find_format(head.decode(encoding, "replace"), expect_table)
        notes = [f"Unpacked {archive} data."] if archive else []
        if encoding != "utf-8":
            notes.append(f"Read the text as {encoding}.")
        yield TextFile(name, format, encoding, chain([head], chunks), notes)


def _find_encoding(head: bytes, given: str | None) -> tuple[bytes, str]:
    """The head without its byte-order mark, which overrules `given`, and the encoding."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return head[len(mark) :], encoding
    if given not in (None, "utf-16", "utf-32"):
        return head, str(given)
    # Digits, delimiters and line ends leave zero bytes on one side of each wide character.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if given == "utf-32":
        return head, "utf-32-le" if head[:1] != b"\0" else "utf-32-be"
    if given or max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return head, "utf-16-le" if odd >= even else "utf-16-be"
    return head, "utf-8"


def _find_format(head: str, expect_table: bool) -> str:
    lines = [line.partition("#")[0].strip() for line in head.splitlines()[:1000]]
    telling = [line[:1000] for line in lines if line and not DECIMAL.fullmatch(line[:50])][:50]
    if not telling:
        return "csv" if expect_table else "libsvm"
    if LIBSVM_START.match(telling[0]):
        return "libsvm"
    # The LIBSVM reader explains a title or a bad label better than the table reader would.
    rows = sum(LIBSVM_ROW.fullmatch(line) is not None for line in telling)
    return "libsvm" if 2 * rows > len(telling) and not expect_table else "csv"
