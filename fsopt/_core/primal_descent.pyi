from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Singles = NDArray[np.float32]
_Indices = NDArray[np.integer[Any]]

def count_columns(indices: _Indices, n_columns: int) -> NDArray[np.int64]: ...
def gather_columns(
    values: NDArray[np.floating[Any]],
    indices: _Indices,
    indptr: _Indices,
    is_wanted: NDArray[np.uint8],
    cursors: _Indices,
    factors: _Array,
    new_values: _Singles,
    new_rows: _Indices,
) -> None: ...
def weigh_block(
    array: NDArray[np.floating[Any]],
    rows: _Indices,
    columns: _Indices,
    centres: _Array,
    roots: _Array,
) -> _Array: ...
def weigh_columns(
    values: _Singles,
    rows: _Indices,
    starts: _Indices,
    roots: _Array,
    indptr: _Indices,
    new_values: _Singles,
    new_rows: _Indices,
) -> _Array: ...
def sweep(
    values: _Singles,
    rows: _Indices | None,
    starts: _Indices,
    coordinates: _Array,
    order: _Indices,
    epochs: int,
    image: _Singles,
    shift: float,
    seed: int,
) -> None: ...
