"""Floats as rationals, exact products with a matrix, and the way back to floats.

An `fmpq` is an exact rational. An `arb` is a ball that is certain to hold the exact result, and a
comparison of balls is true only if it holds for all their members.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq
from scipy import sparse

# The bits of a ball's midpoint. Fewer would loosen the bounds, and leave them true.
PRECISION = 256
ZERO, ONE = fmpq(0), fmpq(1)

# None is an infinite end.
Interval = tuple[fmpq | None, fmpq | None]


def rational(number: float) -> fmpq:
    if not math.isfinite(number):
        raise ValueError(f"The rigorous check needs finite numbers, and the problem has {number}.")
    return fmpq(*float(number).as_integer_ratio())


def rationals(numbers: Any) -> list[fmpq]:
    return [rational(each) for each in np.asarray(numbers).tolist()]


def intervals(lower: Any, upper: Any, count: int) -> list[Interval]:
    lower, upper = (np.broadcast_to(ends, count).tolist() for ends in (lower, upper))
    return [
        (None if low == -math.inf else rational(low), None if high == math.inf else rational(high))
        for low, high in zip(lower, upper, strict=True)
    ]


def clip(value: fmpq, interval: Interval) -> fmpq:
    lower, upper = interval
    if lower is not None and value < lower:
        return lower
    return upper if upper is not None and value > upper else value


def total(values: Iterable[fmpq]) -> fmpq:
    return sum(values, ZERO)


def float_above(ball: arb) -> float:
    """A float that is no less than any member of the ball."""
    if not ball.is_finite():
        return math.inf
    number = float(ball.upper())
    while number < math.inf and not (number > -math.inf and arb(number) >= ball):
        number = math.nextafter(number, math.inf)
    return number


def float_below(ball: arb) -> float:
    return 0.0 - float_above(-ball)


class Matrix:
    """A matrix of floats whose products with rational vectors are exact."""

    def __init__(self, entries: Any) -> None:
        self.entries = sparse.csr_array(entries, dtype=np.float64)

    @cached_property
    def transposed(self) -> "Matrix":
        return Matrix(self.entries.T)

    @cached_property
    def _integers(self) -> tuple[Any, int]:
        """The stored entries as Python's unlimited integers, and their common denominator."""
        fractions, exponents = np.frexp(self.entries.data)
        least = int(exponents.min(initial=0))
        mantissas = np.ldexp(fractions, 53).astype(np.int64).astype(object)
        return mantissas << (exponents - least).astype(object), 1 << (53 - least)

    def times(self, vector: Sequence[fmpq]) -> list[fmpq]:
        if len(vector) != self.entries.shape[1]:
            raise ValueError(f"A vector has {len(vector)} entries, not {self.entries.shape[1]}.")
        (integers, scale), starts = self._integers, self.entries.indptr.tolist()
        products = [ZERO] * self.entries.shape[0]
        # For speed alone, a few very long entries do not share a denominator with the rest.
        is_long = [each.q.bit_length() > 1500 for each in vector]
        for kind in set(is_long):
            part = [v if long == kind else ZERO for v, long in zip(vector, is_long, strict=True)]
            common = math.lcm(*{int(each.q) for each in part})
            numerators = np.array([int(v.p) * (common // int(v.q)) for v in part], dtype=object)
            factors, unit = numerators[self.entries.indices], fmpq(1, scale * common)
            for row in range(len(products)):
                span = slice(starts[row], starts[row + 1])
                products[row] += (integers[span] * factors[span]).sum() * unit
        return products
