"""The true rates that a fairness constraint compares between groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.thresholds import falling_cuts

# Each rate is the share that is called positive: of all rows, or of those with this label.
RATES = {"selection rate": None, "true-positive rate": True, "false-positive rate": False}
CONSTRAINTS = {
    "demographic_parity": ("selection rate",),
    "equalized_odds": ("true-positive rate", "false-positive rate"),
    "true_positive_rate": ("true-positive rate",),
    "false_positive_rate": ("false-positive rate",),
}
# A gap is inside its bound by this much, so that it holds however the rates are summed.
MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class Cells:
    """A *cell* is the rows behind one rate of one group. Only those with weight are listed."""

    names: list[tuple[str, Any]]  # the rate and the group of each
    codes: NDArray[np.intp]  # each row's cell, or their number if it is in none
    weights: Vector

    @classmethod
    def of(
        cls, constraint: str, y: Any, groups: list[Any], group_codes: Any, weights: Vector
    ) -> "Cells":
        names: list[tuple[str, Any]] = []
        codes = np.full(len(y), -1)
        for rate in CONSTRAINTS[constraint]:
            is_counted = (weights > 0) & (True if RATES[rate] is None else y == RATES[rate])
            present, places = np.unique(group_codes[is_counted], return_inverse=True)
            codes[is_counted] = len(names) + places
            names += [(rate, groups[place]) for place in present]
        return cls(names, np.where(codes < 0, len(names), codes), weights)

    @cached_property
    def families(self) -> list[NDArray[np.intp]]:
        """The cells of each rate."""
        rates = np.array([rate for rate, _ in self.names])
        return [np.flatnonzero(rates == rate) for rate in dict.fromkeys(rates)]

    @cached_property
    def shares(self) -> Vector:
        """Each row's share of its cell's weight."""
        return self.weights / np.append(self.sums(self.weights), np.inf)[self.codes]

    def sums(self, values: Any) -> Vector:
        return np.bincount(self.codes, values, len(self.names) + 1)[:-1].astype(float)

    def rates(self, is_called: NDArray[np.bool_]) -> Vector:
        return self.sums(self.weights * is_called) / self.sums(self.weights)

    def gap(self, lows: Vector, highs: Vector | None = None) -> float:
        """The largest difference between two groups, whose rates may be known only in intervals."""
        highs = lows if highs is None else highs
        return float(max((highs[a] - lows[b] for a, b in self.pairs()), default=0.0))

    def pairs(self) -> Iterator[tuple[int, int]]:
        """Both orders of each two cells that are compared."""
        return ((a, b) for family in self.families for a in family for b in family if a != b)

    def best_cut(
        self, scores: Vector, y: Any, costs: Vector, bound: float, round_off: float
    ) -> tuple[float, float, bool]:
        """Of the cuts within the bound, that with the least cost of errors.

        Also that cost, and whether the cut gives all rows one label, which is always within it.
        """
        order, cuts, is_clear = falling_cuts(scores, self.weights, round_off)
        gaps = self._gaps_along(np.zeros(len(self.names)), order, np.ones(len(order)))
        is_within = is_clear & (gaps <= bound - MARGIN - len(order) * np.finfo(float).eps)
        is_within[[0, -1]] = True
        changes = np.where(y[order], -costs[order], costs[order])
        errors = np.where(is_within, costs[y].sum() + np.append(0.0, np.cumsum(changes)), np.inf)
        # Of equal cuts, that nearest to the model's own.
        ties = np.flatnonzero(errors <= errors.min() + 1e-9 * costs.mean())
        best = ties[np.argmin(np.abs(cuts[ties]))]
        return float(cuts[best]), float(errors[best]), best in (0, len(order))

    def best_move(
        self, scores: Vector, changes: Vector, y: Any, costs: Vector, bound: float, price: float
    ) -> float:
        """The t from 0 to 1 at which scores + t changes has the least errors and excess gap.

        A unit of excess costs `price` times the cost of all rows.
        """
        is_called = scores > 0
        flipping = np.flatnonzero((is_called != (scores + changes > 0)) & (self.weights > 0))
        order = flipping[np.argsort(-scores[flipping] / changes[flipping], kind="stable")]
        edges = np.r_[0, -scores[order] / changes[order], 1]
        signs = np.where(is_called[order], -1.0, 1.0)
        errors = np.append(0.0, np.cumsum(signs * np.where(y[order], -costs[order], costs[order])))
        excesses = np.maximum(self._gaps_along(self.rates(is_called), order, signs) - bound, 0)
        merits = np.where(np.diff(edges) > 1e-9, errors + price * costs.sum() * excesses, np.inf)
        best = int(np.argmin(merits))
        return float(edges[best : best + 2].mean()) if best else 0.0

    def _gaps_along(self, rates: Vector, order: NDArray[np.intp], signs: Vector) -> Vector:
        """The gap at these rates, and after each row in turn joins the positives or leaves them."""
        codes, moves, gaps = self.codes[order], signs * self.shares[order], np.zeros(len(order) + 1)
        for family in self.families:
            lowest, highest = np.full(len(gaps), np.inf), np.full(len(gaps), -np.inf)
            for cell in family:
                own = rates[cell] + np.append(0.0, np.cumsum(moves * (codes == cell)))
                lowest, highest = np.minimum(lowest, own), np.maximum(highest, own)
            gaps = np.maximum(gaps, highest - lowest)
        return gaps
