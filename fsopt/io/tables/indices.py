"""Recognises the columns of numbers that label a table's rows: dates, times and counters."""

import re
from collections.abc import Mapping

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.tables.spelling import fold

INDEX_NAME = re.compile(
    r"(.*(?<![ _.]per)[ _.])?"  # "hours per week" is an amount
    r"(date|time|datetime|timestamp|year|quarter|month|week|day|period|index|id)"
    r"|y{2,4}(mm)?(dd)?|unnamed: \d+"
)
FIRST_YEAR, LAST_YEAR = 1800, 2200
# Fewer rows than this may be in order by chance.
ORDERED_FROM = 10
# A column that is never below LARGE, and is APART times the size of the rest, has another unit.
LARGE, APART = 1000, 100


def is_index(name: str, values: Vector) -> bool:
    """Whether the column's own name and values mark it as dates or a counter."""
    if not _is_whole(values) or values.min() == values.max():
        return False
    if values.min() >= 0 and INDEX_NAME.fullmatch(fold(name)):
        return True
    return _are_dates(values) or _counts(values)


def indices_among_returns(columns: Mapping[str, Vector]) -> list[str]:
    """The names of the columns that cannot be measurements of the same kind as the others.

    Where all columns are of one kind, as returns are, contrast shows what `is_index` cannot:
    shuffled counters, fractional times, months and days in columns of their own.
    """
    sizes = {name: float(np.abs(values).mean()) for name, values in columns.items()}
    signed = [name for name, values in columns.items() if values.min() < 0]
    # Gross returns have no losses to be known by.
    size = (
        max(sizes[name] for name in signed)
        if signed
        else min(filter(None, sizes.values()), default=0)
    )
    fractional = [_has_fractions(columns[name]) for name in signed or columns]
    has_fractions = 2 * sum(fractional) >= len(fractional)

    def stands_apart(name: str, values: Vector) -> bool:
        if values.min() >= LARGE and sizes[name] > APART * size:
            return True
        if _is_whole(values) and values.min() >= 0 and has_fractions and sizes[name] > size:
            is_telling = len(values) >= ORDERED_FROM or bool((np.diff(values) == 1).all())
            return is_telling and len(np.unique(values)) > 2
        return _is_evenly_spaced(values)

    found = [name for name, v in columns.items() if is_index(name, v) or stands_apart(name, v)]
    return found if len(found) < len(columns) else []


def _is_whole(values: Vector) -> bool:
    return bool((values == np.floor(values)).all())


def _has_fractions(values: Vector) -> bool:
    """Beyond the round-off that a change of unit leaves in whole numbers."""
    return not np.allclose(values, np.round(values), rtol=1e-12, atol=0)


def _are_dates(values: Vector) -> bool:
    """Whether they all read as YYYY, as YYYYMM or as YYYYMMDD."""

    def within(parts: Vector, first: int, last: int) -> bool:
        return bool(first <= parts.min() and parts.max() <= last)

    if within(values, 10_000 * FIRST_YEAR, 10_000 * LAST_YEAR) and within(values % 100, 1, 31):
        values = values // 100
    if within(values, 100 * FIRST_YEAR, 100 * LAST_YEAR) and within(values % 100, 1, 12):
        values = values // 100
    return within(values, FIRST_YEAR, LAST_YEAR)


def _counts(values: Vector) -> bool:
    steps = np.diff(values)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return bool(len(values) >= ORDERED_FROM and is_ordered and values.min() >= 0)


def _is_evenly_spaced(values: Vector) -> bool:
    """Written to few digits, equal steps may differ by half."""
    steps = np.diff(values)
    if len(values) < ORDERED_FROM or not (step := steps.mean()):
        return False
    return bool((np.abs(steps - step) <= abs(step) / 2).all())
