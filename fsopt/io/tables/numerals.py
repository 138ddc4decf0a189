"""Tells columns of numbers from columns of text, and reads numbers under either decimal mark."""

import re
from collections.abc import Sequence

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.libsvm import NOT_FINITE
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.wording import show

UNKNOWN = frozenset(["", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"])
MISSING = UNKNOWN | {"none", "-", "--", ".", "\u2013", "\u2014", "\\n"}
MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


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
# Amounts, percentages, dates and times, which nobody means as categories by default.
DRESSED = re.compile(
    r"[-+(]?[$€£¥]? ?-?[0-9][0-9., ]*[%$€£¥)-]?"
    r"|[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}([ T][0-9].*)?|[0-9]{1,2}(:[0-9]{2}){1,2}"
)


def holds_numbers(cells: Cells) -> bool:
    """Whether half of the filled cells, or most of the distinct values, are like numbers."""
    if _plain_numbers(cells, ".") is not None:
        return True
    filled = np.array([text.casefold() not in MISSING for text in cells.texts])
    numeric = np.array([_is_like_number(text) for text in cells.texts]) & filled
    counts = cells.counts
    by_rows = 2 * counts[numeric].sum() >= counts[filled].sum()
    return bool(numeric.any() and (by_rows or 2 * numeric.sum() > filled.sum()))


def _plain_numbers(cells: Cells, mark: str) -> Vector | None:
    """A shortcut for the usual column, whose every text is a finite number without grouping."""
    joined = "\n".join(cells.texts)
    if not re.fullmatch(rf"[0-9eE+\n{mark}-]*", joined):
        return None
    try:
        numbers = np.array(list(map(float, joined.replace(mark, ".").split("\n"))))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _is_like_number(text: str) -> bool:
    return bool(
        GRAMMARS["."].fullmatch(text)
        or GRAMMARS[","].fullmatch(text)
        or DRESSED.fullmatch(text)
        or NOT_FINITE.fullmatch(text)
    )


def find_decimal(columns: Sequence[Cells], delimiter: str, given: str | None) -> str:
    """The file's decimal mark: the one under which more of its values are numbers."""
    if given is not None:
        if given not in MARKS:
            raise ValueError(f"--decimal is {given!r}; give '.' or ','.")
        return MARKS[given]
    if delimiter == "," and not any("," in "".join(cells.texts) for cells in columns):
        return "."
    lead = 0
    doubt = None
    for cells in columns:
        for text in cells.texts:
            if "." in text or "," in text:
                point, comma = (GRAMMARS[mark].fullmatch(text) is not None for mark in ".,")
                lead += point - comma
                if point and comma and doubt is None:
                    doubt = cells, text
    if lead == 0 and doubt:
        cells, text = doubt
        readings = [float(text.translate(AS_PYTHON[mark])) for mark in ".,"]
        raise cells.error(
            cells.rows(other == text for other in cells.texts),
            f"is {readings[0]:g} with a decimal point and {readings[1]:g} with a decimal comma, "
            "and no other value tells which; give --decimal . or --decimal ,",
        )
    return "," if lead < 0 else "."


def read_numbers(cells: Cells, mark: str, remedy: str) -> Vector:
    """Each row's number, or NaN where it is missing. Any other text is an error."""
    if (plain := _plain_numbers(cells, mark)) is not None:
        return plain[cells.codes]
    is_number, table = GRAMMARS[mark].fullmatch, AS_PYTHON[mark]
    numbers = np.array(
        [
            float(text.translate(table))
            if is_number(text)
            else np.nan
            if text.casefold() in MISSING
            else np.inf
            for text in cells.texts
        ]
    )[cells.codes]
    faulty = np.isinf(numbers)
    if not faulty.any():
        return numbers
    text = cells.texts[cells.codes[np.argmax(faulty)]]
    if is_number(text) or NOT_FINITE.fullmatch(text):
        raise cells.error(faulty, "is not a finite number; correct it, or empty the cell.")
    if any(grammar.fullmatch(text) for grammar in GRAMMARS.values()):
        raise cells.error(
            faulty,
            f"is not a number with the decimal mark {show(mark)}; use one mark throughout the "
            "file, or give --decimal.",
        )
    if DRESSED.fullmatch(text):
        raise cells.error(
            faulty,
            "is not a plain number; "
            f"write amounts, percentages and dates as plain numbers{remedy}.",
        )
    raise cells.error(faulty, f"is not a number, in a column of numbers; correct it{remedy}.")
