from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix
from fsopt._core.row_epochs import RowEpochs

_Array = NDArray[np.float64]

def row_squares(matrix: Matrix) -> _Array: ...

class Epochs(RowEpochs):
    def __init__(
        self,
        matrix: Matrix,
        loss: Mapping[str, float],
        table: _Array,
        sums: _Array,
        x: _Array,
        l2: float,
        level: float,
        seed: int,
    ) -> None: ...
    def stiffen(self, stiffness: float, curvatures: _Array, longest_step: float) -> None: ...
    def select(self, scores: _Array) -> tuple[float, float]: ...
