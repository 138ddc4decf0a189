from enum import IntEnum
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

class DomainKind(IntEnum):
    WHOLE_SPACE = cast(int, ...)
    L2_BALL = cast(int, ...)
    L1_BALL = cast(int, ...)
    BOX = cast(int, ...)
    SIMPLEX = cast(int, ...)
    ELASTIC_NET_BALL = cast(int, ...)

class Projector:
    def __init__(
        self,
        kind: DomainKind,
        dimension: int,
        radius: float = ...,
        cap: float = ...,
        lower: ArrayLike = ...,
        upper: ArrayLike = ...,
        gamma: float = ...,
    ) -> None: ...
    @property
    def dimension(self) -> int: ...
    def project(self, v: ArrayLike) -> NDArray[np.float64]: ...

def box_hyperplane_projection(
    m: NDArray[np.float64],
    d: NDArray[np.float64],
    lower: NDArray[np.float64],
    upper: NDArray[np.float64],
    sigma: NDArray[np.float64],
    z: float,
) -> NDArray[np.float64]: ...
