import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix
from fsopt._core.projections import Projector

class AucStage:
    alpha: float
    def __init__(
        self,
        matrix: Matrix,
        projector: Projector,
        targets: NDArray[np.float64],
        start: NDArray[np.float64],
        alpha: float,
        *,
        share: float,
        unit: float,
        largest_score: float,
        primal_step: float,
        dual_step: float,
        radius: float = ...,
        dual_radius: float = ...,
        slowing: float = ...,
    ) -> None: ...
    def run(self, draws: NDArray[np.int64], budget: int) -> int: ...
    def average(self) -> NDArray[np.float64]: ...
