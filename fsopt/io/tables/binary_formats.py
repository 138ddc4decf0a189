"""Recognises workbooks and Parquet files by their bytes, and refuses their look-alikes by name."""

import zipfile
from collections.abc import Iterator
from typing import IO

from fsopt.io import streams
from fsopt.io.streams import StreamError

SIGNATURES = {b"PK\x03\x04": "xlsx", b"PAR1\x15": "parquet", b"PAR1\x19": "parquet"}
KINDS = {"xlsx": "an Excel workbook", "parquet": "a Parquet file"}
FOREIGN = {b"%PDF-": "a PDF document", b"ARROW1": "an Arrow (Feather) file"}
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
ENCRYPTED_PACKAGE = "EncryptedPackage".encode("utf-16-le")
SAVE_AGAIN = "save the table as .xlsx or CSV."


def binary_format(signature: bytes, chunks: Iterator[bytes]) -> str | None:
    """None for what may be text. `chunks` are read only on the way to a refusal."""
    if kind := streams.recognise(signature, FOREIGN):
        raise StreamError(f"this is {kind}; save the table as CSV, .xlsx or Parquet.")
    if signature.startswith(COMPOUND_FILE):
        text = b""
        for chunk in chunks:
            text = text[-len(ENCRYPTED_PACKAGE) :] + chunk
            if ENCRYPTED_PACKAGE in text:
                raise StreamError(
                    "this is a password-protected Excel workbook; save a copy without the password."
                )
        raise StreamError(f"this is an Excel workbook in the old .xls format; {SAVE_AGAIN}")
    return streams.recognise(signature, SIGNATURES)


def check_workbook(content: IO[bytes]) -> None:
    """Many formats are zip archives."""
    try:
        with zipfile.ZipFile(content) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise StreamError(
            "this Excel workbook or zip archive is damaged or cut short; save or download it again."
        ) from None
    if "xl/workbook.bin" in names:
        raise StreamError(f"this is an Excel workbook in the binary .xlsb format; {SAVE_AGAIN}")
    if "content.xml" in names:
        raise StreamError(f"this is an OpenDocument file, such as .ods; {SAVE_AGAIN}")
    if not any(name.startswith("xl/") for name in names):
        raise StreamError(
            "this is a zip archive, not an Excel workbook; unpack it, or use gzip, bzip2 or xz."
        )
