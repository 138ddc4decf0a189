"""Drops the empty columns of very wide sparse data, such as hashed features."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.matrix import DataMatrix
from fsopt.data.sample import Sample

# With fewer columns, or more entries a column, vectors of coefficients cost little beside the data.
LEAST_COLUMNS = 2000
MOST_ENTRIES_PER_COLUMN = 2


def count_used_columns(matrix: DataMatrix) -> int:
    """Those with a stored entry, which no solve can drop."""
    return len(_used_columns([matrix])) if matrix.is_sparse else matrix.shape[1]


def _used_columns(matrices: Sequence[DataMatrix]) -> NDArray[np.intp]:
    is_used = np.zeros(matrices[0].shape[1], dtype=bool)
    for matrix in matrices:
        is_used[matrix.array.indices] = True
    return np.flatnonzero(is_used)


def drop_empty_columns(
    samples: Sequence[Sample],
) -> tuple[tuple[Sample, ...], NDArray[np.intp]] | None:
    """The samples on their used columns, and those columns; None where little is gained."""
    matrices = list(dict.fromkeys(sample.matrix for sample in samples))
    n_columns = matrices[0].shape[1]
    if n_columns < LEAST_COLUMNS or not all(matrix.is_sparse for matrix in matrices):
        return None
    if not 0 < sum(matrix.array.nnz for matrix in matrices) <= MOST_ENTRIES_PER_COLUMN * n_columns:
        return None
    used = _used_columns(matrices)
    if len(used) > 0.8 * n_columns:
        return None
    # Only the pages of the used columns are ever written.
    places = np.zeros(n_columns, np.result_type(*{each.array.indices.dtype for each in matrices}))
    places[used] = np.arange(len(used))
    narrowed = {}
    for matrix in matrices:
        wide = matrix.array
        array = sparse.csr_array((wide.shape[0], len(used)))
        array.data, array.indptr = wide.data, wide.indptr
        array.indices = places[wide.indices].astype(wide.indices.dtype, copy=False)
        narrowed[matrix] = DataMatrix(array, matrix.all_ones)
    return tuple(replace(sample, matrix=narrowed[sample.matrix]) for sample in samples), used
