"""Holds a column, a chunk of rows at a time, as float64 or as codes rather than as text.

Only the whole file shows whether "007" is a number or a category, and whether "1.234" has a
decimal point. So spellings that codes cannot hold go to a temporary file, to be read if needed.
The numbers wait there too, since many arrays that grow side by side would fragment the heap.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.extras import require
from fsopt.io.tables.cells import Cells, Origin
from fsopt.io.tables.numerals import GRAMMARS, MISSING, plain_numbers, spell
from fsopt.io.tables.spelling import tidy
from fsopt.io.tables.troubles import Flag, Trouble

# The start and the size of some bytes in the temporary file.
Span = tuple[int, int]
# Codes save memory once a text is repeated this often, on average.
CODED_FROM = 4
USUAL_GAPS = frozenset(form for mark in MISSING for form in (mark, mark.upper(), mark.title()))
USUAL_GAPS |= {"NaN"}


@dataclass(slots=True)
class Chunk:
    """Some rows of a column.

    `converted` says that each cell is among the column's numbers, or missing. `mark` is the
    decimal mark assumed for that, if any cell has one, and `certain` that no other mark fits.
    """

    rows: slice
    converted: bool = False
    mark: str = ""
    certain: bool = False
    coded: tuple[list[str], NDArray[Any]] | None = None
    spooled_texts: Span | None = None
    spooled_numbers: Span | None = None


class StoredColumn:
    """`fault` says why the column cannot be used, if so."""

    def __init__(self, origin: Origin, name: str, spool: IO[bytes]) -> None:
        self.origin, self.name = origin, name
        self.chunks: list[Chunk] = []
        self.lines: NDArray[np.int64] = np.empty(0, np.int64)
        self.fault: str | None = None
        self._spool = spool

    def add_texts(self, texts: list[str]) -> None:
        chunk = self._add_chunk(len(texts))
        joined = "\0".join(texts)
        mark = "," if "," in joined else "." if "." in joined else ""
        numbers = plain_numbers(texts, mark or ".")
        if numbers is None:
            distinct, codes = _factorize(texts)
            if CODED_FROM * len(distinct) <= len(texts) or joined.count("\0") >= len(texts):
                chunk.coded = distinct, codes
                return
            filled = [text for text in texts if text not in USUAL_GAPS]
            if filled and (present := plain_numbers(filled, mark or ".")) is not None:
                numbers = np.full(len(texts), np.nan)
                numbers[np.array([text not in USUAL_GAPS for text in texts])] = present
            texts = filled
        chunk.spooled_texts = self._put(joined.encode())
        if numbers is not None:
            chunk.spooled_numbers = self._put(numbers.tobytes())
            chunk.converted, chunk.mark = True, mark
            fits_other = GRAMMARS["." if mark == "," else ","].fullmatch
            chunk.certain = bool(mark) and not all(map(fits_other, texts))

    def add_numbers(self, numbers: Vector, texts: list[str] | None = None) -> None:
        """Numbers that the file stores in binary, with NaN for other cells.

        `texts` spells every cell, and is needed unless `numbers` tell all.
        """
        if texts is None and np.isinf(numbers).any():
            texts = list(map(spell, numbers.tolist()))
        chunk = self._add_chunk(len(numbers))
        finite = np.isfinite(numbers)
        chunk.spooled_numbers = self._put(np.where(finite, numbers, np.nan).tobytes())
        chunk.converted = texts is None or bool(finite.all())
        if texts is not None:
            chunk.spooled_texts = self._put("\0".join(texts).encode())

    @cached_property
    def numbers(self) -> Vector:
        """What was converted while reading, and NaN elsewhere."""
        if not any(chunk.spooled_numbers for chunk in self.chunks):
            return np.broadcast_to(np.nan, len(self.lines))
        numbers = np.full(len(self.lines), np.nan)
        for chunk in self.chunks:
            if chunk.spooled_numbers:
                numbers[chunk.rows] = np.frombuffer(self._get(chunk.spooled_numbers))
        return numbers

    def is_empty(self) -> bool:
        return bool(np.isnan(self.numbers).all()) and not any(
            any(self.cells_of(chunk).texts) for chunk in self.chunks
        )

    def cells(self) -> Cells:
        places: dict[str, int] = {}
        codes = np.empty(len(self.lines), np.intp)
        for chunk in self.chunks:
            texts, local = self._coded(chunk)
            codes[chunk.rows] = np.array([places.setdefault(t, len(places)) for t in texts])[local]
        return Cells(self.origin, self.name, list(map(tidy, places)), codes, self.lines)

    def cells_of(self, chunk: Chunk) -> Cells:
        texts, codes = self._coded(chunk)
        tidied = list(map(tidy, texts))
        return Cells(self.origin, self.name, tidied, codes.astype(np.intp), self.lines[chunk.rows])

    def unconverted(self, mark: str | None = None) -> Iterator[tuple[NDArray[np.intp], Cells]]:
        """The rows that are still text, or that assumed another mark than `mark`, by chunks."""
        numbers = self.numbers
        for chunk in self.chunks:
            rows = np.arange(chunk.rows.start, chunk.rows.stop)
            if mark and chunk.mark not in ("", mark):
                yield rows, self.cells_of(chunk)
            elif not chunk.converted:
                is_text = np.isnan(numbers[chunk.rows])
                yield rows[is_text], self.cells_of(chunk).keep(is_text)

    def spellings(self) -> Iterator[str]:
        """Every cell, untidied."""
        for chunk in self.chunks:
            texts, codes = self._coded(chunk)
            yield from map(texts.__getitem__, codes.tolist())

    def error(self, faulty: NDArray[np.bool_], complaint: str, *flags: Flag) -> Trouble:
        """An error about the first of the faulty rows."""
        row = int(np.argmax(faulty))
        chunk = next(chunk for chunk in self.chunks if row < chunk.rows.stop)
        return self.cells_of(chunk).error(faulty[chunk.rows], complaint, *flags)

    def _add_chunk(self, n_rows: int) -> Chunk:
        start = self.chunks[-1].rows.stop if self.chunks else 0
        self.chunks.append(Chunk(slice(start, start + n_rows)))
        return self.chunks[-1]

    def _put(self, content: bytes) -> Span:
        return self._spool.tell(), write_temporary(self._spool, content)

    def _get(self, span: Span) -> bytes:
        self._spool.seek(span[0])
        return self._spool.read(span[1])

    def _coded(self, chunk: Chunk) -> tuple[list[str], NDArray[Any]]:
        if chunk.coded:
            return chunk.coded
        if not chunk.spooled_texts:
            return _factorize(list(map(spell, self.numbers[chunk.rows].tolist())))
        return _factorize(self._get(chunk.spooled_texts).decode().split("\0"))


def write_temporary(file: IO[bytes], content: bytes) -> int:
    try:
        file.write(content)
        file.flush()
    except OSError as error:
        raise Trouble(
            f"A large table needs a temporary file, which cannot be written ({error.strerror}); "
            "set TMPDIR to a folder with room for twice the unpacked table."
        ) from None
    return len(content)


def _factorize(texts: list[str]) -> tuple[list[str], NDArray[Any]]:
    codes, distinct = require("pandas", extra="tables").factorize(np.array(texts, object))
    return distinct.tolist(), codes.astype(np.min_scalar_type(len(distinct)))
