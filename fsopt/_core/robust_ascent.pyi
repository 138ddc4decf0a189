import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix
from fsopt._core.row_epochs import RowEpochs

_Vector = NDArray[np.float64]

class RobustEpochs(RowEpochs):
    threshold: float
    def __init__(
        self,
        matrix: Matrix,
        table: _Vector,
        sums: _Vector,
        x: _Vector,
        l2: float,
        level: float,
        penalty: float,
        seed: int,
    ) -> None: ...
    def select(self, scores: _Vector) -> None: ...
