"""The test on held-out rows by which a bound on gaps holds for the population.

This is the safety test of Thomas and others, "Preventing undesirable behavior of intelligent
machines". A classifier that breaks the bound has one pair of cells that does. It passes only if one
of those two cells' exact binomial limits fails, so each limit may fail with probability delta / 2.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fsopt.data.checks import Vector
from fsopt.estimators.parity import Cells

# A classifier is trained so far inside the bound, in standard errors, that it should pass.
CAUTION = 2.0


class SafetyTest:
    def __init__(self, cells: Cells, held: NDArray[np.bool_], delta: float) -> None:
        self.cells, self.held, self.delta = cells, held, delta
        self.counts = cells.sums(held)
        training = cells.weights * ~held
        squares = np.maximum(cells.sums(training**2), np.finfo(float).tiny)
        self.training_counts = cells.sums(training) ** 2 / squares  # Kish's effective number

    def widest_gap(self, is_called: NDArray[np.bool_]) -> float:
        """That the limits of Clopper and Pearson leave possible."""
        called, n = self.cells.sums(self.held & is_called), self.counts
        return self.cells.gap(self._lower_limits(called, n), 1 - self._lower_limits(n - called, n))

    def _lower_limits(self, hits: Vector, counts: Vector) -> Vector:
        limits = special.betaincinv(np.maximum(hits, 1), counts - hits + 1, self.delta / 2)
        return np.where(hits > 0, limits, 0.0)

    def forecast(self, rates: Vector) -> tuple[float, float]:
        """At these rates: what the limits add to a gap, and the gap's standard error."""
        rates = np.clip(rates, 0.02, 0.98)  # a rate at an end has limits all the same
        variances = rates * (1 - rates)
        held, training = (
            variances / np.maximum(n, 0.1) for n in (self.counts, self.training_counts)
        )
        spans = special.ndtri(1 - self.delta / 2) * np.sqrt(held) + 1 / np.maximum(self.counts, 0.1)
        errors = held + training
        return self.cells.gap(-spans, spans), math.sqrt(self.cells.gap(-errors, errors))

    def training_bounds(self, rates: Vector, bound: float) -> list[float]:
        """From the likeliest to pass. Testing in this order, up to a failure, spends no delta."""
        span, error = self.forecast(rates)
        wanted = (bound - span - share * CAUTION * error for share in (1.5, 1, 0.5, 0))
        return sorted({max(each, bound / 10) for each in wanted})

    def growth_needed(self, rates: Vector, bound: float) -> float:
        """The factor on the number of rows at which a test would very likely pass."""
        span, error = self.forecast(rates)
        return max(((span + CAUTION * error) / (0.9 * bound)) ** 2, 1.5)
