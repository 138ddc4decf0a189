import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def solve_simplex_qp(
    vectors: _Array, offsets: _Array, weights: _Array, mixture: _Array
) -> None: ...
