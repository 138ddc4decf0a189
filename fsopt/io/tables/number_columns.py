"""Tells columns of numbers from columns of text, and reads them with their signs and units."""

import re
from dataclasses import dataclass, field

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.libsvm import NOT_FINITE
from fsopt.io.tables.amounts import as_amount
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.numerals import DATE, MISSING, as_number, is_like_number, plain_numbers
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.troubles import Trouble
from fsopt.io.tables.wording import counted, listing, show

# A column such as 2, 3, 4, "5more" is a scale: a few small whole numbers, and an open end.
SCALE_VALUES = 12
OPEN_END = re.compile(r"([0-9]{1,2} ?)?(\+|(or )?more|plus)|[<>≤≥]=? ?[0-9]{1,2}", re.IGNORECASE)


@dataclass
class Numbers:
    """A column's values, NaN where missing, and the units and parentheses taken off them."""

    column: StoredColumn
    values: Vector
    units: dict[str, str] = field(default_factory=dict)
    has_parentheses: bool = False


def holds_numbers(column: StoredColumn) -> bool:
    """Whether half of the filled cells, or most of the distinct values, are like numbers."""
    n_numeric = n_filled = int(np.count_nonzero(~np.isnan(column.numbers)))
    for _, cells in column.unconverted():
        if 2 * n_numeric >= len(column.lines):
            return True
        numeric, filled = _kinds(cells)
        n_numeric += cells.counts[numeric].sum()
        n_filled += cells.counts[filled].sum()
    if not n_numeric or 2 * n_numeric >= n_filled:
        return bool(n_numeric)
    numeric, filled = _kinds(column.cells())
    return bool(2 * numeric.sum() > filled.sum())


def _kinds(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    filled = np.array([text.casefold() not in MISSING for text in cells.texts], bool)
    return np.array(list(map(is_like_number, cells.texts)), bool) & filled, filled


def read_numbers(column: StoredColumn, mark: str, *, flag: str = "") -> Numbers:
    """Any text but a number or a missing mark is a trouble.

    `flag` is the one that chose the column, or "--ignore" if it can be done without.
    """
    numbers = Numbers(column, column.numbers)
    for count, (rows, cells) in enumerate(column.unconverted(mark)):
        if not count:
            numbers.values = numbers.values.copy()
        values = plain_numbers(cells.texts, mark)
        if values is None:
            values = np.array([_value(text, mark, numbers) for text in cells.texts])
        numbers.values[rows] = values[cells.codes]
    if np.isinf(numbers.values).any():
        raise _not_numbers(numbers, mark, flag)
    _check_units(numbers, flag)
    return numbers


def note_units(columns: list[Numbers], notes: list[str]) -> None:
    if names := [each.column.name for each in columns if "%" in each.units]:
        notes.append(f"Divided the percentages in {listing(names)} by 100: 12% is 0.12.")
    if names := [each.column.name for each in columns if each.units.keys() - {"%"}]:
        notes.append(f"Read the amounts in {listing(names)} without their currency signs.")
    if names := [each.column.name for each in columns if each.has_parentheses]:
        notes.append(f"Read the amounts in parentheses in {listing(names)} as negative.")


def _value(text: str, mark: str, numbers: Numbers) -> float:
    """NaN for a missing mark, and infinity for what is no number. Records the unit."""
    if (value := as_number(text, mark)) is not None:
        return value
    if text.casefold() in MISSING:
        return np.nan
    if not (amount := as_amount(text)):
        return np.inf
    if amount.unit:
        numbers.units.setdefault(amount.unit, text)
    numbers.has_parentheses |= amount.in_parentheses
    value = as_number(amount.numeral, mark, percent=amount.unit == "%")
    return np.inf if value is None else value


def _refusal(column: StoredColumn, faulty: np.ndarray, kind: str, text: str, flag: str) -> Trouble:
    if flag == "--ignore":
        complaint = f"{text}, or leave the column out with --ignore."
        trouble = column.error(faulty, complaint, (flag, column.name))
    else:
        trouble = column.error(faulty, f"{text}{f', or check {flag}' if flag else ''}.")
    trouble.kind = kind
    return trouble


def _not_numbers(numbers: Numbers, mark: str, flag: str) -> Trouble:
    column, faulty = numbers.column, np.isinf(numbers.values)
    strays = column.cells().keep(faulty)
    text = strays.texts[strays.codes[0]]
    numeral = amount.numeral if (amount := as_amount(text)) else text
    others = ""
    if len(strays.codes) > 1:
        others = f" ({counted(len(strays.codes), 'such cell')}: {listing(strays.texts, 3)})"
    if as_number(numeral, mark) is not None or NOT_FINITE.fullmatch(text):
        kind, complaint = "infinite", "is not a finite number; correct it or empty the cell"
    elif any(as_number(numeral, other) is not None for other in ".,"):
        kind = "decimal mark"
        complaint = (
            f"is not a number with the decimal mark {show(mark)}; use one mark throughout the "
            "file, check --decimal"
        )
    elif DATE.fullmatch(text):
        kind = "date"
        complaint = "is a date or a time; write it as a plain number, such as a count of days"
    elif flag == "--ignore" and _is_scale(numbers, strays):
        return column.error(
            faulty,
            "is the open end of a short scale; one-hot encode the column with --categorical.",
            ("--categorical", column.name),
        )
    else:
        kind = "word"
        complaint = (
            f"is not a number, in a column of numbers{others}; write the bare number, or empty "
            "the cell to make it a missing value"
        )
    return _refusal(column, faulty, kind, complaint, flag)


def _is_scale(numbers: Numbers, strays: Cells) -> bool:
    values = numbers.values[np.isfinite(numbers.values)]
    return bool(
        all(map(OPEN_END.fullmatch, strays.texts))
        and not numbers.units
        and len(values)
        and np.isin(values, range(SCALE_VALUES)).all()
    )


def _check_units(numbers: Numbers, flag: str) -> None:
    column = numbers.column
    if len(numbers.units) > 1:
        first, second, *_ = numbers.units.values()
        faulty = np.concatenate(
            [c.rows(t == second for t in c.texts) for c in map(column.cells_of, column.chunks)]
        )
        complaint = f"has another unit than {show(first)}; convert the column to one unit"
        raise _refusal(column, faulty, "units", complaint, flag)
    if "%" in numbers.units:
        signed = ("%" in text or "\uff05" in text for text in column.spellings())
        bare = ~np.fromiter(signed, bool) & (np.abs(numbers.values) > 0)
        if bare.any():
            complaint = (
                f"has no percent sign, unlike {show(numbers.units['%'])}, so it may be a fraction "
                "or a percentage; write the sign in every cell or in none"
            )
            raise _refusal(column, bare, "percentages", complaint, flag)
