"""The rows of a multiclass SVM, and its formulas in plain NumPy.

*Shares* are a distribution over the classes for each row: the dual point over the row weights.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.sample import Sample
from fsopt.data.stack import Meter


class ClassRows:
    def __init__(
        self, sample: Sample, n_classes: int, radius: float, meter: Meter, threads: int = 1
    ) -> None:
        self.threads = threads
        self.sample, self.n_classes, self.radius, self.meter = sample, n_classes, radius, meter
        self.n_columns = sample.matrix.shape[1]
        self.weights = sample.weights_of(slice(None))
        self.truth = np.arange(len(sample)), sample.targets.astype(np.intp)
        self.costs = np.ones((len(sample), n_classes))
        self.costs[self.truth] = 0

    def over(self, sample: Sample) -> "ClassRows":
        """The same problem on other rows."""
        return ClassRows(sample, self.n_classes, self.radius, self.meter, self.threads)

    def __len__(self) -> int:
        return len(self.sample)

    @cached_property
    def squared_lengths(self) -> Vector:
        return np.concatenate([(rows * rows).sum(axis=1) for _, rows in self.sample.chunks()])

    @cached_property
    def _bound_precision(self) -> float:
        """The most relative error in the sums of `bound`, which go a chunk at a time."""
        counts = [rows.shape[0] for _, rows in self.sample.chunks()]
        return (max(counts) + len(counts) + 2 * self.n_classes + 64) * EPSILON / 2

    def _blocks(self) -> Any:
        array = self.sample.matrix.array
        is_whole = array.dtype == np.float64 and self.sample.selection is None
        return [(slice(None), array)] if is_whole else self.sample.chunks()

    def scores(self, x: Vector) -> Vector:
        self.meter.count()
        columns = np.ascontiguousarray(x.T)
        parts = [rows @ columns for _, rows in self._blocks()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def gradient(self, factors: Vector, blocks: Any = None) -> Vector:
        """The transpose of `scores`, with the rows weighted."""
        self.meter.count()
        is_even = self.sample.weights is None
        factors = factors if is_even else factors * self.weights[:, None]
        total = np.zeros((self.n_classes, self.n_columns))
        for span, rows in blocks or self._blocks():
            total += (rows.T @ factors[span]).T
        return total / len(self) if is_even else total

    def margins(self, x: Vector) -> Vector:
        """Each score less that of the row's own class."""
        scores = self.scores(x)
        scores -= scores[self.truth][:, None]
        return scores

    def objective(self, x: Vector) -> float:
        return self.sample.mean((self.margins(x) + self.costs).max(axis=1))

    def objective_round_off(self, x: Vector) -> float:
        largest = np.abs(x).max(axis=0)
        size = sum(
            self.weights[span] @ (abs(rows) @ largest) for span, rows in self.sample.chunks()
        )
        return float(4 * (np.count_nonzero(largest) + 64) * EPSILON * (size + 1))

    def excess(self, shares: Vector) -> Vector:
        """The shares less the true class's indicator, from the wrong classes' shares alone."""
        excess = shares * self.costs
        excess[self.truth] = -excess.sum(axis=1)
        return excess

    def bound(self, shares: Vector) -> tuple[float, Vector]:
        """The dual value, less an allowance for round-off, and the gradient in x behind it."""
        excess = self.excess(shares)
        gradient = self.gradient(excess, self.sample.chunks())
        wrong = -self.weights * excess[self.truth]
        reward, reach = float(wrong.sum()), self.radius * float(row_norms(gradient).sum())
        size = reward + reach + 2 * self.radius * float(wrong @ np.sqrt(self.squared_lengths))
        return reward - reach - self._bound_precision * size, gradient

    def shares(self, dual: Vector) -> Vector:
        """Each row of a dual point over its sum. An empty row goes to the true class."""
        dual = np.maximum(dual.reshape(self.costs.shape), 0)
        totals = dual.sum(axis=1, keepdims=True)
        return np.divide(dual, totals, out=1 - self.costs, where=totals > 0)


def row_norms(x: Vector) -> Vector:
    """As a column. Rows are scaled first, so that no square overflows or vanishes."""
    largest = np.abs(x).max(axis=1, keepdims=True)
    scaled = np.ascontiguousarray(x / np.where(largest > 0, largest, 1))
    return largest * np.sqrt(np.square(scaled).sum(axis=1, keepdims=True))
