import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

_Vector = NDArray[np.float64]

class RobustEpochs:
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
    def run(self, goal: float, budget: int) -> int: ...
