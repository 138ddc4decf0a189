from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

_Array = NDArray[np.float64]

def gather_columns(
    values: NDArray[Any],
    indices: NDArray[Any],
    indptr: NDArray[Any],
    slots: NDArray[np.int32],
    n_slots: int,
    factors: _Array,
) -> tuple[_Array, NDArray[Any], NDArray[Any]]: ...
def sweep(
    columns: Matrix,
    support_only: bool,
    gradient: _Array,
    curvatures: _Array,
    means: _Array,
    l1: float,
    l2: float,
    shift: float,
    x: _Array,
    image: _Array,
) -> tuple[float, int, float]: ...
