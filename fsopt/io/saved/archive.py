"""The container: an uncompressed .npz file of numeric arrays, one of which is a JSON header."""

import io
import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.io.atomic import replacing

FORMAT = "fsopt-result"
VERSION = 1
MAX_HEADER_BYTES = 2**27
REAL, INDEX, BYTE = "<f8", "<i4", "|u1"

# What zipfile, NumPy and json raise on malformed bytes.
DAMAGE = (
    ValueError,
    TypeError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
)


class Unreadable(Exception):
    """The file is of another kind or version. Its text follows the file's name."""


def write_archive(
    path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    whole = {"format": FORMAT, "version": VERSION, "arrays": sorted(arrays), **header}
    text = json.dumps(whole, allow_nan=False).encode()
    if len(text) > MAX_HEADER_BYTES:
        raise ValueError(f"The header exceeds {MAX_HEADER_BYTES} bytes; save less metadata.")
    with replacing(path) as file:
        # A device may claim to seek and not do so, which breaks zipfile.
        sink = file if os.path.isfile(file.name) else io.BytesIO()
        np.savez(sink, header=np.frombuffer(text, BYTE), **arrays)
        if isinstance(sink, io.BytesIO):
            file.write(sink.getbuffer())


@contextmanager
def open_archive(path: str | os.PathLike[str]) -> Iterator["Archive"]:
    """Any fault of the file that is met inside the block becomes a ValueError that names it."""
    name = os.fsdecode(path)
    with open(path, "rb") as file:
        try:
            if not file.seekable():
                raise Unreadable("is a pipe; give a regular file.")
            if file.read(4) != b"PK\x03\x04":
                raise Unreadable("is not a saved fsopt result: it is not an .npz file.")
            with zipfile.ZipFile(file) as members:
                yield Archive(members, os.fstat(file.fileno()).st_size)
        except Unreadable as error:
            raise ValueError(f"{name} {error}") from None
        except DAMAGE as error:
            raise ValueError(f"{name} is damaged ({error}); copy or save it again.") from None


class Archive:
    """Reads nothing whose size it has not first checked against that of the file."""

    def __init__(self, members: zipfile.ZipFile, size: int) -> None:
        self._members = members
        self._names = set(members.namelist())
        if "header" not in self:
            raise Unreadable("is not a saved fsopt result: it has no header.")
        listed = members.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in listed):
            raise Unreadable("is compressed, so fsopt did not save it; give the original file.")
        if sum(member.file_size for member in listed) > size:
            raise ValueError("its arrays claim more bytes than it has")
        if members.getinfo("header.npy").file_size > MAX_HEADER_BYTES + 2**10:
            raise Unreadable(f"has a header beyond the limit of {MAX_HEADER_BYTES} bytes.")
        self.header = json.loads(self.array("header", 1, dtype=BYTE).tobytes())
        if not isinstance(self.header, dict) or self.header.get("format") != FORMAT:
            raise Unreadable("is not a saved fsopt result: its header names another format.")
        version = self.header.get("version")
        if type(version) is not int or version < 1:
            raise ValueError("it has no version")
        if version > VERSION:
            raise Unreadable(
                f"is in format version {version}, and this fsopt reads up to version {VERSION}; "
                "upgrade fsopt."
            )
        # No checksum covers a zip's directory, so an optional array could vanish unnoticed.
        names = self.header.get("arrays")
        if not isinstance(names, list) or not all(name in self for name in names):
            raise ValueError("an array that its header lists is missing")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._names

    def array(self, name: str, *dimensions: int, dtype: str = REAL) -> NDArray[Any]:
        """The array `name`, which must have one of these numbers of dimensions."""
        if name not in self:
            raise ValueError(f"the array {name} is missing")
        listed = self._members.getinfo(f"{name}.npy")
        with self._members.open(listed) as member:
            if np.lib.format.read_magic(member) != (1, 0):
                raise ValueError(f"the array {name} is not in .npy format 1.0")
            shape, _, found = np.lib.format.read_array_header_1_0(member)
            if found != dtype or len(shape) not in dimensions:
                raise ValueError(f"the array {name} has the wrong type or shape")
            if math.prod(shape) * found.itemsize != listed.file_size - member.tell():
                raise ValueError(f"the array {name} does not have the size that it claims")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)
