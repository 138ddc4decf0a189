from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix
from fsopt._core.projections import Projector

def draw_entries(
    chances: NDArray[Any],
    starts: NDArray[np.int64],
    peaks: NDArray[np.float64],
    rows: NDArray[np.int64],
    seed: int,
) -> NDArray[np.int64]: ...

class AffineLoop:
    def __init__(
        self,
        features: Matrix,
        partners: Matrix,
        whole: bool,
        discount: float,
        masses: NDArray[np.float64],
        linear: NDArray[np.float64],
        l2: float,
        projector: Projector,
    ) -> None: ...
    def run(
        self,
        outer: NDArray[np.int64],
        inner: NDArray[np.int64],
        partner: NDArray[np.int64],
        snapshot: NDArray[np.float64],
        means: NDArray[np.float64],
        steps: NDArray[np.float64],
        pull: float,
        x: NDArray[np.float64],
        w: NDArray[np.float64],
        U: NDArray[np.float64],
    ) -> None: ...
