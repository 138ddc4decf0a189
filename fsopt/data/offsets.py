"""Columns that lie far from zero beside their spread, such as timestamps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.checks import Vector
from fsopt.data.sample import Sample

# A column counts as far if so many of the heaviest rows agree to within this share.
PROBES = 4
AGREEMENT = 0.01


def far_columns(sample: Sample) -> tuple[NDArray[np.intp], Vector]:
    """Their indices and standard deviations, in plain NumPy. Constant columns are left out."""
    weights = sample.weights_of(slice(None))
    heaviest = np.argsort(-weights, kind="stable")[: min(PROBES, np.count_nonzero(weights))]
    probes = sample.rows(heaviest, intercept=False)
    anchor = _dense(probes[:1])[0]
    far = np.flatnonzero(anchor)
    anchor = anchor[far]
    agrees = (np.abs(_dense(probes[:, far]) - anchor) <= AGREEMENT * np.abs(anchor)).all(axis=0)
    far, anchor = far[agrees], anchor[agrees]
    means, squares = np.zeros((2, len(far)))
    for span, rows in sample.chunks() if len(far) else ():
        sums, square_sums = _shifted_sums(rows[:, far], anchor, weights[span])
        means += sums
        squares += square_sums
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    varies = spreads > 0
    return far[varies], spreads[varies]


def column_moments(sample: Sample) -> tuple[Vector, Vector]:
    """Each column's mean and variance, in plain NumPy."""
    weights = sample.weights_of(slice(None))
    anchor = _dense(sample.rows(np.array([np.argmax(weights)]), intercept=False))[0]
    shifts, squares = sum(
        np.array(_shifted_sums(rows, anchor, weights[span])) for span, rows in sample.chunks()
    ) + np.zeros((2, 1))
    return anchor + shifts, np.maximum(squares - shifts**2, 0)


def _shifted_sums(rows: Any, anchor: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """The weighted sums of rows - anchor and of its squares, without filling a sparse matrix."""
    if not sparse.issparse(rows):
        return weights @ (rows - anchor), weights @ (rows - anchor) ** 2
    columns, shares = rows.indices, np.repeat(weights, np.diff(rows.indptr))
    shifted, n = rows.data - anchor[columns], len(anchor)
    is_full = np.bincount(columns[shares > 0], minlength=n) == np.count_nonzero(weights)
    absent = np.where(is_full, 0.0, weights.sum() - np.bincount(columns, shares, n))
    return (
        np.bincount(columns, shares * shifted, n) - absent * anchor,
        np.bincount(columns, shares * shifted**2, n) + absent * anchor**2,
    )


def _dense(rows: Any) -> Vector:
    return rows.toarray() if sparse.issparse(rows) else rows
