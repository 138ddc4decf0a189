import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

class Ascent:
    def __init__(
        self,
        matrix: Matrix,
        offsets: NDArray[np.int64],
        truth: NDArray[np.int32],
        rates: NDArray[np.float64],
        labellings: NDArray[np.int32],
        shares: NDArray[np.float64],
        x: NDArray[np.float64],
        n_labels: int,
    ) -> None: ...
    def sweep(
        self, order: NDArray[np.int64], candidates: NDArray[np.int32]
    ) -> tuple[float, int]: ...
