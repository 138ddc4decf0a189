"""When two spellings are the same name, label or category."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from fsopt.io.streams import QUOTED_CHARACTERS

Key = tuple[int, Decimal | str]
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
FULL_WIDTH_NUMBER = re.compile(r"[\s\uff0b-\uff0e\uff10-\uff19]+")
# A comma before exactly three digits may group thousands, so such a label stays text.
NUMERAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*|,(?![0-9]{3}$)[0-9]+)?|\.[0-9]+)(e[+-]?[0-9]{1,3})?")


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
        if FULL_WIDTH_NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    return " ".join(text.split())


def fold(text: str) -> str:
    return tidy(text).casefold()


def key(text: str) -> Key:
    """Equal for "Yes" and " yes", and for "+1" and "1.0". Numbers sort first, by value."""
    folded = fold(text).replace("\u2212", "-")
    return (0, Decimal(folded.replace(",", "."))) if NUMERAL.fullmatch(folded) else (1, folded)


def show(text: str) -> str:
    return repr(text if len(text) <= QUOTED_CHARACTERS else f"{text[:QUOTED_CHARACTERS]}...")


def listing(texts: Iterable[str], limit: int = 8) -> str:
    shown = [show(text) for text in islice(texts, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts, and each row's place among them."""

    file: str
    name: str
    texts: list[str]
    codes: NDArray[np.intp]
    lines: NDArray[np.int64]

    @property
    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.codes, minlength=len(self.texts))

    def rows(self, marks: Iterable[bool]) -> NDArray[np.bool_]:
        """Spreads one mark for each text over the rows."""
        return np.fromiter(marks, bool, len(self.texts))[self.codes]

    def keep(self, kept: NDArray[np.bool_]) -> "Cells":
        if kept.all():
            return self
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        return Cells(self.file, self.name, [self.texts[i] for i in used], codes, self.lines[kept])

    def error(self, faulty: NDArray[np.bool_], complaint: str) -> ValueError:
        """An error about the first of the faulty rows."""
        row = int(np.argmax(faulty))
        text = self.texts[self.codes[row]]
        return ValueError(
            f"{self.file}, line {self.lines[row]}, column {show(self.name)}: "
            f"{show(text) if text else 'the empty cell'} {complaint}"
        )

    def categories(self) -> tuple[str, ...]:
        """The distinct values in order, each in its commonest spelling."""
        spellings: dict[Key, str] = {}
        for place in np.argsort(-self.counts, kind="stable"):
            spellings.setdefault(key(self.texts[place]), self.texts[place])
        return tuple(spellings[value] for value in sorted(spellings))

    def places(self, categories: tuple[str, ...]) -> NDArray[np.intp]:
        """Each row's place among `categories`, or -1."""
        known = {key(category): place for place, category in enumerate(categories)}
        return np.array([known.get(key(text), -1) for text in self.texts], np.intp)[self.codes]
