"""Opening, unpacking and cutting into lines, for every reader of text files."""

import codecs
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain
from typing import Any, Protocol

MAX_LINE_BYTES = 2**26
CHUNK_BYTES = 2**18
SIGNATURE_BYTES = 6
QUOTED_CHARACTERS = 60

ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\x00": "xz"}
FOREIGN_ARCHIVES = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z"}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class BinaryReader(Protocol):
    def read(self, size: int, /) -> bytes: ...


class StreamError(Exception):
    """A fault below the level of lines, to which the reader adds the file and the line."""


def open_binary(path: Any) -> tuple[str, AbstractContextManager[BinaryReader]]:
    """The name for messages, and a context that closes only what it opened."""
    if isinstance(path, str | os.PathLike):
        return os.fsdecode(path), open(path, "rb")
    if not callable(getattr(path, "read", None)):
        raise TypeError(f"path must be a path or a binary file object, not {type(path).__name__}.")
    if isinstance(path.read(0), str):
        raise TypeError("path is a file in text mode; open it with mode 'rb', or pass its path.")
    name = getattr(path, "name", None)
    if not (name and isinstance(name, str | bytes | os.PathLike)):
        name = f"<{type(path).__name__}>"
    return os.fsdecode(name), nullcontext(path)


def read_chunks(file: BinaryReader) -> Iterator[bytes]:
    while (chunk := file.read(CHUNK_BYTES)) != b"":
        if chunk is None:
            raise TypeError("path is a non-blocking file; pass one that waits for its data.")
        yield chunk


def peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first bytes of a stream that may not be seekable, and the whole stream again."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= SIGNATURE_BYTES:
            break
    return head[:SIGNATURE_BYTES], chain([head], chunks)


def recognise(signature: bytes, kinds: dict[bytes, str]) -> str | None:
    return next((kind for mark, kind in kinds.items() if signature.startswith(mark)), None)


def _decompressor(archive: str) -> tuple[Callable[[], Any], type[Exception]]:
    """A maker of decompressors, and their error. Python can be built without these modules."""
    if archive == "gzip":
        import zlib

        return partial(zlib.decompressobj, wbits=16 + zlib.MAX_WBITS), zlib.error
    if archive == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    import lzma

    return lzma.LZMADecompressor, lzma.LZMAError


def _decompress(chunks: Iterator[bytes], archive: str) -> Iterator[bytes]:
    """Every member of the archive. BZ2File and LZMAFile can skip a damaged one in silence."""
    start_member, corruption = _decompressor(archive)
    remedy = "download or compress the file again."
    member = None
    for packed in chunks:
        while member or (packed := packed.lstrip(b"\0")):
            member = member or start_member()
            try:
                text = member.decompress(packed, CHUNK_BYTES)
            except corruption as error:
                raise StreamError(f"the {archive} data is corrupt ({error}); {remedy}") from None
            if text:
                yield text
            if member.eof:
                packed, member = member.unused_data, None
            else:
                packed = getattr(member, "unconsumed_tail", b"")
                if not (packed or text):
                    break
    if member:
        raise StreamError(f"the {archive} data is truncated; {remedy}")


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    signature, chunks = peek(chunks)
    if encoding := recognise(signature, WIDE_ENCODINGS):
        # The parser rejects a replacement character, and knows its line.
        return (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    return chunks


def whole_lines(chunks: Iterator[bytes], limit: int | None = None) -> Iterator[bytearray]:
    """The stream, cut only at the ends of lines."""
    limit = limit or MAX_LINE_BYTES
    pending = bytearray()
    after_return = False
    for chunk in chunks:
        start = int(after_return and chunk.startswith(b"\n"))
        after_return = chunk.endswith(b"\r")
        if len(pending) + len(chunk) > limit:
            rest_of_line = re.split(rb"[\r\n]", chunk[start:], maxsplit=1)[0]
            if len(pending) + len(rest_of_line) > limit:
                raise StreamError(
                    f"the line that begins {quote(as_text(pending[:256]))} is longer than the "
                    f"limit of {limit} bytes; put each row on a line of its own."
                )
        stop = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        if stop:
            pending += chunk[start:stop]
            yield pending
            pending = bytearray()
        pending += chunk[stop:]
    yield pending


def as_text(raw: bytearray) -> str:
    return raw.decode(errors="replace")


def quote(text: str) -> str:
    """`text` in quotes, shortened, with look-alike and invisible characters spelled out."""
    return ascii(shortened(text))


def shortened(text: str) -> str:
    return text if len(text) <= QUOTED_CHARACTERS else f"{text[:QUOTED_CHARACTERS]}..."


def unpack(chunks: Iterator[bytes]) -> tuple[str | None, Iterator[bytes]]:
    """The kind of archive, if the stream is one, and its content."""
    signature, chunks = peek(chunks)
    if foreign := recognise(signature, FOREIGN_ARCHIVES):
        raise StreamError(f"this is a {foreign} archive; unpack it, or use gzip, bzip2 or xz.")
    archive = recognise(signature, ARCHIVES)
    return archive, _decompress(chunks, archive) if archive else chunks
