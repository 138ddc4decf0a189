"""Checks for data that lies at cells of a matrix: observed entries, and stacks of matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fsopt.data.checks import (
    LARGEST_MAGNITUDE,
    Vector,
    as_count,
    as_real_array,
    as_vector,
    describe_unusable,
)
from fsopt.data.limits import check_sides
from fsopt.data.matrix import DataMatrix, as_matrix

Indices = NDArray[np.intp]

# Up to this many entries, a dense matrix is quicker to build and multiply than a sparse one.
_DENSE_ENTRIES = 1 << 13


@dataclass(frozen=True, eq=False)
class Cells:
    """Distinct positions in a matrix, in the order of its rows."""

    rows: Indices
    cols: Indices
    shape: tuple[int, int]

    def matrix(self, values: Vector) -> Any:
        """The dense or sparse matrix with `values` at the cells and zero elsewhere."""
        if self.shape[0] * self.shape[1] > _DENSE_ENTRIES:
            kept = values != 0
            return sparse.csr_array((values[kept], (self.rows[kept], self.cols[kept])), self.shape)
        dense = np.zeros(self.shape)
        dense[self.rows, self.cols] = values
        return dense


def distinct_cells(rows: Indices, cols: Indices, shape: tuple[int, int]) -> tuple[Cells, Indices]:
    """The cells, and the place of each given position among them."""
    keys, places = np.unique(rows.astype(np.int64) * shape[1] + cols, return_inverse=True)
    return Cells(keys // shape[1], keys % shape[1], shape), places


def as_shape(shape: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise TypeError(f"shape is {shape!r}; give a pair, the numbers of rows and of columns.")
    height, width = (as_count(side, f"shape[{i}]", at_least=1) for i, side in enumerate(shape))
    check_sides((height, width))
    return height, width


def as_indices(values: ArrayLike, name: str, length: int, size: int) -> Indices:
    if as_real_array(values, name).dtype.kind == "b":
        raise TypeError(f"{name} holds booleans; give indices, such as those of np.nonzero(mask).")
    indices = as_vector(values, name, length=length, per="entry of values")
    usable = (indices >= 0) & (indices < size) & (indices == np.floor(indices))
    if not usable.all():
        place = int(np.argmin(usable))
        raise ValueError(
            f"{name}[{place}] is {indices[place]:.15g}; give a whole number from 0 to {size - 1}, "
            "or correct shape."
        )
    return indices.astype(np.intp)


def as_flattened(matrices: Any) -> tuple[DataMatrix, tuple[int, int], Cells | None]:
    """A row for each matrix, their shape, and for sparse ones the cells that the columns mean."""
    if sparse.issparse(matrices):
        raise TypeError("matrices is one sparse array; give a list with a matrix per sample.")
    if isinstance(matrices, Sequence) and any(map(sparse.issparse, matrices)):
        return _flattened_sparse(matrices)
    array = as_real_array(matrices, "matrices")
    if array.ndim != 3 or not array.size:
        raise ValueError(
            f"matrices has shape {array.shape}; give a non-empty array of shape (samples, rows, "
            "columns), or a list of matrices of one shape."
        )
    for i in () if _is_usable(array) else range(len(array)):
        for row, column in np.argwhere(~(np.abs(array[i].astype(float)) <= LARGEST_MAGNITUDE))[:1]:
            where = f"matrices[{i}][{row}, {column}]"
            raise ValueError(describe_unusable(where, float(array[i, row, column])))
    shape = array.shape[1], array.shape[2]
    return as_matrix(array.reshape(len(array), -1), "matrices"), shape, None


def _is_usable(array: NDArray[Any]) -> bool:
    return float(array.min()) >= -LARGEST_MAGNITUDE and float(array.max()) <= LARGEST_MAGNITUDE


def _flattened_sparse(matrices: Sequence[Any]) -> tuple[DataMatrix, tuple[int, int], Cells]:
    parts = [
        sparse.coo_array(as_matrix(each, f"matrices[{i}]").array) for i, each in enumerate(matrices)
    ]
    shape = as_shape(parts[0].shape)
    for i, part in enumerate(parts):
        if part.shape != shape:
            raise ValueError(f"matrices[{i}] has shape {part.shape}; give each the shape {shape}.")
    # The corner is always a cell, so that matrices of zeros still have a column.
    rows = np.concatenate([*(part.row for part in parts), [0]])
    cols = np.concatenate([*(part.col for part in parts), [0]])
    cells, places = distinct_cells(rows, cols, shape)
    pointers = np.cumsum([0, *(part.nnz for part in parts)])
    entries = np.concatenate([part.data for part in parts]), places[:-1], pointers
    return as_matrix(sparse.csr_array(entries, (len(parts), len(cells.rows)))), shape, cells
