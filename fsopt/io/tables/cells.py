"""One column of a file, as text."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fsopt.io.tables.spelling import Key, key
from fsopt.io.tables.troubles import Flag, Trouble
from fsopt.io.tables.wording import show

# Of a column, or of its labels.
MAX_CATEGORIES = 10_000


@dataclass(frozen=True)
class Origin:
    """A file's name, and the word for its rows."""

    file: str
    unit: str = "line"

    def column(self, name: str) -> str:
        return f"{self.file}, column {show(name)}"


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts, and each row's place among them."""

    origin: Origin
    name: str
    texts: list[str]
    codes: NDArray[np.intp]
    lines: NDArray[np.int64]

    @property
    def where(self) -> str:
        return self.origin.column(self.name)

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
        return replace(
            self, texts=[self.texts[i] for i in used], codes=codes, lines=self.lines[kept]
        )

    def error(self, faulty: NDArray[np.bool_], complaint: str, *flags: Flag) -> Trouble:
        """An error about the first of the faulty rows."""
        row = int(np.argmax(faulty))
        text = self.texts[self.codes[row]]
        return Trouble(
            f"{self.origin.file}, {self.origin.unit} {self.lines[row]}, column {show(self.name)}: "
            f"{show(text) if text else 'the empty cell'} {complaint}",
            *flags,
            kind=complaint,
            column=self.name,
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
