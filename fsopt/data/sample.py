"""The rows of one risk, with their targets and weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fsopt.data.checks import Vector
from fsopt.data.matrix import DataMatrix, Selection

# Bounds the temporary copies of the plain NumPy passes, and the length of their sums.
CHUNK_ENTRIES = 1 << 16


def evenly_ranked(values: Vector, count: int = 129) -> Vector:
    """So many of them in order, from the least to the greatest."""
    return np.sort(values)[np.linspace(0, len(values) - 1, count).round().astype(np.intp)]


def thinned_curvatures(curvatures: Vector, thinning: float) -> Vector:
    """Draws rows in proportion to their curvature, and keeps the total."""
    portion = thinning * curvatures.mean()
    if thinning == 1 or not 0 < portion < np.inf:
        return curvatures
    return portion * np.diff(np.rint(np.cumsum(curvatures) / portion), prepend=0)


def check_total_weight(total: float, description: str) -> None:
    if total == 0:
        raise ValueError(
            f"The weights of {description} are all zero; give at least one of its rows a "
            "positive weight."
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows `selection` of a matrix that other samples may share. The weights sum to one."""

    matrix: DataMatrix
    selection: Selection | None
    targets: Vector
    weights: Vector | None
    offsets: Vector | None = None  # which the loss adds to the scores

    @classmethod
    def select(
        cls,
        matrix: DataMatrix,
        targets: Vector,
        weights: Vector | None,
        selection: Selection | None = None,
        description: str = "the risk",
    ) -> "Sample":
        """`targets` and `weights` have an entry per row of `matrix`, and are copied."""
        targets = targets.copy() if selection is None else targets[selection]
        if weights is not None:
            weights = weights if selection is None else weights[selection]
            total = weights.sum()
            check_total_weight(total, description)
            weights = weights / total
        return cls(matrix, selection, targets, weights)

    def __len__(self) -> int:
        return len(self.targets)

    def mean(self, values: Vector) -> float:
        """A row without weight may have any value, even an infinite one."""
        if self.weights is None:
            return float(values.mean())
        return float((self.weights * np.where(self.weights > 0, values, 0.0)).sum())

    def least_weight(self) -> float:
        """Of the rows that have any."""
        return 1 / len(self) if self.weights is None else self.weights[self.weights > 0].min()

    @property
    def has_offsets(self) -> bool:
        return self.offsets is not None

    def with_offsets(self, scores: Vector) -> Vector:
        return scores if self.offsets is None else scores + self.offsets

    def offset_size(self) -> float:
        return 0.0 if self.offsets is None else self.mean(self.offsets**2) ** 0.5

    def typical_targets(self) -> Vector:
        return evenly_ranked(
            self.targets if self.weights is None else self.targets[self.weights > 0]
        )

    def mean_square_target(self) -> float:
        return self.mean(self.targets**2)

    def target_deviation(self) -> float:
        return self.mean((self.targets - self.mean(self.targets)) ** 2) ** 0.5

    def has_one_sign(self) -> bool:
        """Whether the targets that have weight are all positive, or all negative."""
        targets = self.targets if self.weights is None else self.targets[self.weights > 0]
        return bool(targets.min() > 0 or targets.max() < 0)

    def outline(self) -> "Sample":
        """Targets and weights with the same means as these, for functions linear on each sign."""
        return self

    def thinned(self, count: int, rng: np.random.Generator) -> "Sample":
        """One row from each of `count` stretches of equal weight."""
        if count >= len(self):
            return self
        shares = (np.arange(count) + rng.random(count)) / count
        if self.weights is None:
            places = (shares * len(self)).astype(np.int64)
        else:
            places = np.searchsorted(np.cumsum(self.weights), shares, side="right").astype(np.int64)
        places = np.minimum(places, len(self) - 1)
        selection = places if self.selection is None else self.selection[places]
        offsets = None if self.offsets is None else self.offsets[places]
        return Sample(self.matrix, selection, self.targets[places], None, offsets)

    def weights_of(self, span: slice) -> Vector:
        if self.weights is None:
            return np.full(len(self.targets[span]), 1 / len(self))
        return self.weights[span]

    def rows(self, places: Selection, intercept: bool) -> Any:
        """A float64 copy of some rows, followed by a column of ones for an intercept."""
        array = self.matrix.array
        stored = places if self.selection is None else self.selection[places]
        if self.matrix.is_sparse:
            rows = array[stored]
            rows = sparse.hstack([rows, np.ones((len(places), 1))]) if intercept else rows
            return rows.astype(np.float64, copy=False)
        # A few rows at a time, so that widening them takes no second copy.
        width = array.shape[1]
        rows, count = np.empty((len(places), width + intercept)), max(1, CHUNK_ENTRIES // width)
        rows[:, width:] = 1
        for first in range(0, len(places), count):
            rows[first : first + count, :width] = array[stored[first : first + count]]
        return rows

    def chunks(self) -> Iterator[tuple[slice, Any]]:
        """The rows in float64, a few at a time, for passes that use no compiled code of ours."""
        array = self.matrix.array
        n_rows, n_columns = self.matrix.shape
        row_length = array.nnz / n_rows if self.matrix.is_sparse else n_columns
        count = max(1, int(max(CHUNK_ENTRIES, n_columns) / max(row_length, 64)))
        for first in range(0, len(self), count):
            span = slice(first, first + count)
            rows = array[span if self.selection is None else self.selection[span]]
            yield span, rows.astype(np.float64, copy=False)
