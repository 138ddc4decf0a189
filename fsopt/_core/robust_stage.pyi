from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fsopt._core.lazy_simplex import LazySimplex
from fsopt._core.matrix import Matrix

class RobustStage:
    simplex: LazySimplex
    def __init__(
        self,
        matrix: Matrix,
        loss: Mapping[str, float],
        targets: NDArray[np.float64],
        masses: NDArray[np.float64],
        chances: NDArray[np.float64],
        start: NDArray[np.float64],
        ratios: NDArray[np.float64],
        *,
        penalty: float,
        l2: float,
        l1: float,
        unit: float,
        primal_step: float,
        dual_step: float,
        radius: float = ...,
        dual_radius: float = ...,
        slowing: float = ...,
    ) -> None: ...
    def run(self, draws: NDArray[np.int64], budget: int) -> int: ...
    def average(self) -> NDArray[np.float64]: ...
    def dual_average(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
