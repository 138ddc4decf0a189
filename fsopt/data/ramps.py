"""Replaces columns by ramps, on which a linear model is piecewise linear in each column.

A column with knots q_0 < ... < q_k becomes the k ramps clip((x - q_i) / (q_(i+1) - q_i), 0, 1). A
ramp's coefficient is the effect's rise between its two knots.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.checks import Vector
from fsopt.data.limits import check_fits


@dataclass(frozen=True, eq=False)
class Ramps:
    """The features follow the order of the columns. A column without knots stays as it is."""

    n_columns: int
    knots: Mapping[int, Vector]

    @property
    def owners(self) -> NDArray[np.intp]:
        """The column of each feature."""
        counts = np.ones(self.n_columns, np.intp)
        counts[list(self.knots)] = [len(knots) - 1 for knots in self.knots.values()]
        return np.repeat(np.arange(self.n_columns), counts)

    def apply(self, X: Any) -> Any:
        """The features of an array or a CSR matrix, in the same form."""
        if not self.knots:
            return X
        if sparse.issparse(X):
            return sparse.csr_array(sparse.hstack(list(self._sparse_blocks(X.tocsc())), "csc"))
        owners = self.owners
        cause = f"{len(owners):,} ramps on {X.shape[0]:,} rows"
        check_fits(X.shape[0] * len(owners), cause, "give fewer knots, or knots for fewer columns")
        features = np.take(X, owners, axis=1).astype(np.float64, copy=False)
        for column, knots in self.knots.items():
            first = int(np.searchsorted(owners, column))
            features[:, first : first + len(knots) - 1] = _ramps(X[:, column], knots)
        return features

    def _sparse_blocks(self, X: Any) -> Iterator[Any]:
        done = 0
        for column, knots in sorted(self.knots.items()):
            if done < column:
                yield X[:, done:column]
            done = column + 1
            rows, values = stored_entries(X, column)
            if knots[0] < 0:  # a zero then lies part of the way up
                rows, values = np.arange(X.shape[0]), X[:, [column]].toarray().ravel()
            block = sparse.csc_array(_ramps(values, knots))
            parts = block.data, rows[block.indices], block.indptr
            yield sparse.csc_array(parts, (X.shape[0], len(knots) - 1))
        if done < self.n_columns:
            yield X[:, done:]


def stored_entries(X: Any, column: int) -> tuple[NDArray[np.intp], Vector]:
    """The rows and values in a column of a CSC matrix."""
    span = slice(X.indptr[column], X.indptr[column + 1])
    return X.indices[span], X.data[span]


def distinct_values(X: Any, column: int, weights: Vector) -> tuple[Vector, Vector]:
    """Those with weight in a column of an array or a CSC matrix, in order, and their weights."""
    if sparse.issparse(X):
        rows, stored = stored_entries(X, column)
        is_counted = weights > 0
        has_zero = np.count_nonzero(is_counted[rows]) < np.count_nonzero(is_counted)
        rest = max(weights.sum() - weights[rows].sum(), weights[is_counted].min()) * has_zero
        entries, weights = np.append(stored, 0.0), np.append(weights[rows], rest)
    else:
        entries = X[:, column]
    values, codes = np.unique(entries[weights > 0], return_inverse=True)
    return values.astype(np.float64), np.bincount(codes, weights[weights > 0]).astype(float)


def quantile_knots(values: Vector, masses: Vector, n_pieces: int) -> Vector:
    """The ends of at most so many pieces, which hold about equal weight.

    No value counts for more than one piece, or a column that is mostly zero would get few knots.
    """
    if len(values) <= n_pieces + 1:
        return values
    heaviest = np.sort(masses)[::-1][: n_pieces - 1]
    rests = masses.sum() - np.append(0.0, np.cumsum(heaviest))
    counted = np.cumsum(np.minimum(masses, (rests / (n_pieces - np.arange(n_pieces))).min()))
    # The small excess puts a level that falls between two values at the upper one, whatever rounds.
    levels = counted[-1] * (np.arange(1, n_pieces) / n_pieces + 1e-9)
    return np.unique(values[np.r_[0, np.searchsorted(counted, levels), -1]])


@np.errstate(over="ignore")
def _ramps(values: Vector, knots: Vector) -> Vector:
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0.0, 1.0)
