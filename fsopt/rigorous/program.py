"""The one program that the check knows, and its dual points. Every number is an exact rational.

    minimise    F_0(x) + sum_j (l2_j x_j^2 / 2 + l1_j |x_j|)
    subject to  F_i(x) <= level_i,   A x in row_limits,   x in box,   and x within the budget.

Each F_i is a sum of terms. An intercept is one more entry of x, with a column of ones.
"""

from typing import NamedTuple

from flint import fmpq

from fsopt.rigorous.exact import ZERO, Interval, Matrix
from fsopt.rigorous.losses import Loss


class Term(NamedTuple):
    """`factor` times the largest value of sum_r p_r loss_r - cost(p) over distributions p.

    With the shares q, a mean allows only p = q. A CVaR allows p <= q / tail. A chi-square worst
    case allows any p that is 0 where q is, at the cost (penalty / 2) sum_r (p_r - q_r)^2 / q_r.
    """

    function: int  # the i of the F_i that it is part of
    loss: Loss
    rows: Matrix
    targets: list[fmpq]
    offsets: list[fmpq]
    shares: list[fmpq]
    factor: fmpq
    tail: fmpq | None = None
    penalty: fmpq | None = None

    def masses_allowed(self, whole: fmpq) -> list[Interval]:
        """The interval of each row's `whole * p`."""
        if self.penalty is not None:
            return [(ZERO, None if share else ZERO) for share in self.shares]
        if self.tail is not None:
            return [(ZERO, whole * share / self.tail) for share in self.shares]
        return [(mass := whole * share, mass) for share in self.shares]


class Budget(NamedTuple):
    """sum_{j < width} (square x_j^2 / 2 + absolute |x_j| + linear x_j) <= limit, or = limit.

    Each ball and the simplex is a box with one such constraint.
    """

    width: int = 0
    square: fmpq = ZERO
    absolute: fmpq = ZERO
    linear: fmpq = ZERO
    limit: fmpq = ZERO
    is_equality: bool = False


class Program(NamedTuple):
    terms: list[Term]
    levels: list[fmpq]  # the objective's is 0
    l2: list[fmpq]
    l1: list[fmpq]
    box: list[Interval]
    budget: Budget
    rows: Matrix
    row_limits: list[Interval]


class Dual(NamedTuple):
    """Multipliers of the program's parts. A row's pull is its mass times a slope of its loss."""

    weights: list[fmpq]  # of the functions
    masses: list[list[fmpq]]  # of each term's rows
    pulls: list[list[fmpq]]
    row_multipliers: list[fmpq]
    budget_multiplier: fmpq = ZERO
