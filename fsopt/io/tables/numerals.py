"""How numbers and missing values are spelt, under either decimal mark."""

import re
from collections.abc import Sequence

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.libsvm import NOT_FINITE
from fsopt.io.tables.amounts import as_amount

SPREADSHEET_ERRORS = [
    "#div/0!",
    "#value!",
    "#ref!",
    "#name?",
    "#num!",
    "#null!",
    "#spill!",
    "#calc!",
]
UNKNOWN = frozenset(["", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", *SPREADSHEET_ERRORS])
MISSING = UNKNOWN | {"none", "-", "--", ".", "\u2013", "\u2014", "\\n"}


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}(?:(?:[{s}][0-9]{{3}})+|(?:[{s}][0-9]{{2}})+[{s}][0-9]{{3}})"
        if s == ","
        else rf"[1-9][0-9]{{0,2}}(?:[{s}][0-9]{{3}})+"
        for s in (separator, " ", "'\u2019")
    )
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+\u2212-]?[0-9]+)?"
    return re.compile(rf"[+\u2212-]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)")


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
AS_PYTHON = {
    mark: str.maketrans(f"{mark}\u2212", ".-", f"{separator} '\u2019")
    for mark, separator in (".,", ",.")
}
DATE = re.compile(
    r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}([ T][0-9].*)?|[0-9]{1,2}(:[0-9]{2}){1,2}"
)
# Amounts, well formed or not, which nobody means as categories by default.
DRESSED = re.compile(r"[-+(]?[$€£¥]? ?-?[0-9][0-9., ]*[%$€£¥)-]?")
PLAIN = {mark: re.compile(rf"[0-9eE+{mark}-]*") for mark in ".,"}


def plain_numbers(texts: Sequence[str], mark: str) -> Vector | None:
    """A shortcut for the usual cells, which are all finite numbers without grouping."""
    if not PLAIN[mark].fullmatch("".join(texts)):
        return None
    if mark != ".":
        texts = "\n".join(texts).replace(mark, ".").split("\n")
    try:
        numbers = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def as_number(numeral: str, mark: str, *, percent: bool = False) -> float | None:
    if not GRAMMARS[mark].fullmatch(numeral):
        return None
    # Dividing by 100 would round twice, and miss the number that a spreadsheet stores.
    return float(numeral.translate(AS_PYTHON[mark]) + ("e-2" if percent else ""))


def is_like_number(text: str) -> bool:
    patterns = GRAMMARS["."], GRAMMARS[","], DRESSED, DATE, NOT_FINITE
    return any(pattern.fullmatch(text) for pattern in patterns) or as_amount(text) is not None


def spell(number: float) -> str:
    """The shortest text that reads back as `number`; empty for NaN."""
    return repr(number).removesuffix(".0") if number == number else ""
