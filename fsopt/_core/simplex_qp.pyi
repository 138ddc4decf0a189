import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def solve_simplex_qp(
    vectors: _Array, offsets: _Array, weights: _Array, mixture: _Array
) -> None: ...

class ResumableSimplexQP:
    def __init__(
        self,
        vectors: NDArray[np.float64],
        offsets: NDArray[np.float64],
        weights: NDArray[np.float64],
        mixture: NDArray[np.float64],
    ) -> None: ...
    def solve(self, count: int, afresh: bool) -> None: ...
