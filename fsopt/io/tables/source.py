"""Finds a file's kind and its text encoding from its first bytes."""

import codecs
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

from fsopt.io import streams
from fsopt.io.libsvm import DECIMAL, TAG
from fsopt.io.streams import StreamError
from fsopt.io.tables.binary_formats import KINDS, binary_format, check_workbook
from fsopt.io.tables.records import FORMATS
from fsopt.io.tables.storage import write_temporary
from fsopt.io.tables.troubles import Trouble, Troubles

HEAD_BYTES = 2**16
MAX_LINE_BYTES = 2**22
MARKS = {
    mark: f"{kind}-{'be' if mark[0] < 255 else 'le'}"
    for mark, kind in streams.WIDE_ENCODINGS.items()
} | {codecs.BOM_UTF8: "utf-8"}
# Beyond this, a temporary file goes to disk.
MEMORY_BYTES = 2**23
LIKELIEST_CODE_PAGE = "cp1252"
# Western words have an accent here and there; other scripts have nothing but high bytes.
OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}")
LIBSVM_START = re.compile(rf"{DECIMAL.pattern}\s+({TAG}|[0-9]+):")
LIBSVM_ROW = re.compile(rf"[^\s;]+(\s+({TAG}|[0-9]+):[^\s:;]+)+")


@dataclass
class BinaryFile:
    """`content` can seek, or is a folder of Parquet files."""

    name: str
    format: str
    content: IO[bytes] | Path
    notes: list[str]


@dataclass
class TextFile:
    name: str
    format: str
    encoding: str
    chunks: Iterator[bytes]
    notes: list[str]
    is_encoding_assumed: bool = False

    def utf8(self) -> Iterator[bytes]:
        """The content as UTF-8, up to the first bytes that the encoding does not allow."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for chunk in self.chunks:
                yield decoder.decode(chunk).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeDecodeError as error:
            yield error.object[: error.start].decode(self.encoding, "replace").encode()
            raise _undecodable(error, self.encoding) from None

    def lines(self, troubles: Troubles) -> Iterator[str]:
        """Text that was assumed to be UTF-8, and is not, is a trouble and is read on a guess."""
        number, code_page, is_ascii = 1, "utf-8", True
        chunks = self.chunks if self.is_encoding_assumed else self.utf8()
        try:
            for block in streams.whole_lines(filter(None, chunks), MAX_LINE_BYTES):
                for line in block.splitlines():
                    if b"\0" in line:
                        raise StreamError(
                            "this is binary data, or text in another encoding; save the file as "
                            "CSV in UTF-8, or give --encoding."
                        )
                    try:
                        text = line.decode(code_page)
                    except UnicodeDecodeError as error:
                        if not is_ascii:
                            raise _undecodable(error, code_page) from None
                        code_page = LIKELIEST_CODE_PAGE
                        text = self._guess(line, error, number, troubles)
                    is_ascii = is_ascii and text.isascii()
                    yield text.strip("\ufeff\x1a") + "\n"
                    number += 1
        except StreamError as error:
            raise ValueError(f"{self.name}, line {number}: {error}") from None

    def _guess(
        self, line: bytearray, error: UnicodeDecodeError, number: int, troubles: Troubles
    ) -> str:
        cause = _undecodable(error, "utf-8")
        try:
            text = line.decode(LIKELIEST_CODE_PAGE)
        except UnicodeDecodeError:
            raise cause from None
        if OTHER_SCRIPT.search(line):
            raise cause from None
        sample = text[max(error.start - 15, 0) : error.start + 15]
        message = (
            f"{self.name}, line {number}: {cause} As {LIKELIEST_CODE_PAGE} it reads {sample!r}."
        )
        troubles.add(Trouble(message, ("--encoding", LIKELIEST_CODE_PAGE)))
        return text


def _undecodable(error: UnicodeDecodeError, encoding: str) -> StreamError:
    return StreamError(
        f"the byte 0x{error.object[error.start]:02x} is not {encoding} text, and a "
        "file does not record its code page; name it with --encoding (cp1252 for Western "
        "Windows, cp1250, cp1251, mac-roman, cp932, gbk, ...), or save the file as UTF-8."
    )


def temporary_file() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(MEMORY_BYTES)


@contextmanager
def refusing_damage(file: BinaryFile, kind: str) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        yield
    except (Trouble, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise Trouble(
            f"{file.name}: this {kind} cannot be read ({cause}); save or download it again."
        ) from error


@contextmanager
def open_file(
    path: Any, format: str | None, encoding: str | None, troubles: Troubles, *, expect_table: bool
) -> Iterator[TextFile | BinaryFile]:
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
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        troubles.file = os.fsdecode(path)
        yield BinaryFile(troubles.file, "parquet", Path(troubles.file), [])
        return
    name, opened = streams.open_binary(path)
    troubles.file = name
    with opened as file, ExitStack() as stack:
        try:
            signature, chunks = streams.peek(streams.read_chunks(file))
            archive = None
            if not (found := binary_format(signature, chunks)):
                archive, chunks = streams.unpack(chunks)
                signature, chunks = streams.peek(chunks)
                found = binary_format(signature, chunks)
            notes = [f"Unpacked {archive} data."] if archive else []
            _check_format(name, format, found, troubles)
            source: TextFile | BinaryFile
            if found:
                content: Any = file
                if archive or file is path or not content.seekable():
                    content = stack.enter_context(temporary_file())
                    for chunk in chunks:
                        write_temporary(content, chunk)
                if found == "xlsx":
                    check_workbook(content)
                source = BinaryFile(name, found, content, notes)
            else:
                source = _as_text(name, chunks, format, encoding, expect_table, notes)
        except StreamError as error:
            raise ValueError(f"{name}: {error}") from None
        yield source


def _check_format(name: str, given: str | None, found: str | None, troubles: Troubles) -> None:
    if found and given not in (None, found):
        message = f"{name}: this is {KINDS[found]}, but --format says {given}."
        troubles.add(Trouble(message, ("--format", found)))
    elif not found and given in KINDS:
        raise StreamError(f"this is not {KINDS[str(given)]}; leave out --format.")


def _as_text(
    name: str,
    chunks: Iterator[bytes],
    format: str | None,
    given: str | None,
    expect_table: bool,
    notes: list[str],
) -> TextFile:
    marked = b""
    for chunk in chunks:
        marked += chunk
        if len(marked) >= HEAD_BYTES:
            break
    head, encoding = _find_encoding(marked, given)
    format = format or _find_format(head.decode(encoding, "replace"), expect_table)
    if encoding != "utf-8":
        notes.append(f"Read the text as {encoding}.")
    is_assumed = encoding == "utf-8" and given is None and head == marked
    return TextFile(name, format, encoding, chain([head], chunks), notes, is_assumed)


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
