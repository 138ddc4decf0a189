"""Scores and columns' sums in twice the precision of float64, rounded once. It is plain NumPy.

A product is split exactly into two floats (Dekker, "A floating-point technique for extending the
available precision"). The larger is split again on a coarse grid, where sums are exact (Rump, Ogita
and Oishi, "Accurate floating-point summation"). A pass costs about twenty ordinary ones.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.sample import Sample


class Pair(NamedTuple):
    """The unevaluated sum of two floats, or of two arrays."""

    high: Any
    low: Any = 0.0

    def times(self, factor: Any) -> "Pair":
        product, (a, b), (c, d) = self.high * factor, _halves(self.high), _halves(factor)
        return Pair(product, ((a * c - product) + a * d + b * c) + b * d + self.low * factor)


def precise_scores(sample: Sample, point: Vector) -> Vector:
    """`point` may end with an intercept. The scores include the offsets."""
    x, intercept = np.split(point, [sample.matrix.shape[1]])
    scores, shifts = np.empty(len(sample)), sample.with_offsets(np.zeros(len(sample)))
    for span, rows in sample.chunks():
        grids = _grids(abs(rows) @ np.abs(x) + np.abs(intercept.sum()))
        coarse, fine = _product(rows, Pair(x, np.zeros(len(x))), grids)
        head = (intercept.sum() + grids) - grids
        scores[span] = (coarse + head + shifts[span]) + (fine + (intercept.sum() - head))
    return scores


def precise_sums(
    samples: Sequence[Sample], weights: Vector, slopes: Sequence[Vector | Pair], term_sizes: Vector
) -> Vector:
    """sum_i weights[i] mean(slopes[i] * row), and then the same for an intercept's column of ones.

    `term_sizes` bound the sums of the sizes of each column's terms, and tell whether there is one.
    """
    grids, n = _grids(term_sizes), samples[0].matrix.shape[1]
    total = np.zeros((2, len(grids)))
    for sample, weight, of_rows in zip(samples, weights, slopes, strict=True):
        factors = _weighted(sample, weight, of_rows)
        for span, rows in sample.chunks() if weight else ():
            part = Pair(factors.high[span], factors.low[span])
            total[:, :n] += _product(rows.T, part, grids[:n])
            total[:, n:] += _product(np.ones((len(grids) - n, rows.shape[0])), part, grids[n:])
    return total[0] + total[1]


def precise_errors(sums: Vector, term_sizes: Vector, n_rows: int) -> Vector:
    """Of `precise_sums`: its last rounding, and the plain sum of what lies below the grid."""
    return EPSILON * np.abs(sums) + 16 * (n_rows**1.5 + 1) * EPSILON**2 * term_sizes


def _weighted(sample: Sample, weight: float, slopes: Vector | Pair) -> Pair:
    slopes = slopes if isinstance(slopes, Pair) else Pair(slopes)
    if sample.weights is not None:
        return slopes.times(sample.weights).times(weight)
    share = Fraction(weight) / len(sample)
    high, low = slopes.times(float(share))
    return Pair(high, low + float(share - Fraction(float(share))) * slopes.high)


def _product(matrix: Any, vector: Pair, grids: Vector) -> tuple[Vector, Vector]:
    """The part of matrix @ vector that lies on each row's grid, and the rest."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        terms = Pair(vector.high[entries.col], vector.low[entries.col]).times(entries.data)
        grid = grids[entries.row]
        add: Any = partial(np.bincount, entries.row, minlength=len(grids))
    else:
        terms, grid, add = vector.times(matrix), grids[:, None], partial(np.sum, axis=1)
    heads = (terms.high + grid) - grid
    return add(heads), add((terms.high - heads) + terms.low)


def _halves(values: Any) -> tuple[Any, Any]:
    """Of 26 bits each, so that their products are exact."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _grids(sizes: Vector) -> Vector:
    return np.ldexp(4.0, np.frexp(sizes)[1])
