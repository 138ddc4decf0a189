"""The triangular factor of a tall matrix, which unlike a Gram matrix keeps its condition."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from fsopt.data.checks import Vector
from fsopt.data.sample import CHUNK_ENTRIES, Sample


def triangle_of(blocks: Iterable[Vector], width: int) -> Vector:
    """The R of the QR factorisation of blocks of rows, one below another. It may lack last rows."""
    triangle = np.empty((0, width))
    for block in blocks:
        if len(block):  # SciPy 1.13 cannot factorise a matrix without rows
            triangle = linalg.qr(np.vstack([triangle, block]), mode="raw", check_finite=False)[1]
    return triangle


def dense_rows(
    sample: Sample, is_wanted: NDArray[np.bool_], intercept: bool
) -> Iterator[tuple[NDArray[np.int64], Vector]]:
    """The places of some rows, a few at a time, and dense copies of them."""
    places, width = np.flatnonzero(is_wanted), sample.matrix.shape[1]
    count = max(CHUNK_ENTRIES // width, 4 * width)
    for first in range(0, len(places), count):
        rows = sample.rows(chosen := places[first : first + count], intercept)
        yield chosen, rows.toarray() if sparse.issparse(rows) else rows


def dependent_columns(triangle: Vector, share: float) -> NDArray[np.intp]:
    """Columns that the others give to within this share of their length."""
    lengths = linalg.norm(triangle, axis=0)
    scaled = triangle / np.where(lengths > 0, lengths, 1.0)
    factor, order = linalg.qr(scaled, mode="r", pivoting=True, check_finite=False)
    return order[np.count_nonzero(np.abs(factor.diagonal()) > share) :].astype(np.intp)
