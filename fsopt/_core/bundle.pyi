from enum import IntEnum
from typing import cast

import numpy as np
from numpy.typing import NDArray

from fsopt._core.mirrors import Mirror

class Outcome(IntEnum):
    UNFINISHED = cast(int, ...)
    PROJECTED = cast(int, ...)
    SEPARATED = cast(int, ...)

def project_on_level(
    mirror: Mirror,
    z: NDArray[np.float64],
    slopes: NDArray[np.float64],
    bounds: NDArray[np.float64],
    multipliers: NDArray[np.float64],
    tolerance: float,
    margin: float,
    max_steps: int,
) -> tuple[NDArray[np.float64], Outcome]: ...
