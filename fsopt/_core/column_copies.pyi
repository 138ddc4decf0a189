from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

_Array = NDArray[np.float64]
_Indices = NDArray[np.integer[Any]]

class SparseColumns:
    lengths: NDArray[np.int64]
    starts: NDArray[np.int64]
    def __init__(self, matrix: Matrix, factors: _Array, threads: int) -> None: ...
    def gather(self, columns: _Indices) -> None: ...
    def weighed(
        self, columns: _Indices, roots: _Array
    ) -> tuple[NDArray[np.void], _Indices, _Array, _Array]: ...

def weigh_block(
    array: NDArray[np.floating[Any]],
    rows: _Indices,
    columns: _Indices,
    centres: _Array,
    roots: _Array,
) -> _Array: ...
