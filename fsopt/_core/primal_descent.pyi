from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Singles = NDArray[np.float32]
_Indices = NDArray[np.integer[Any]]

def sweep(
    values: _Singles | None,
    entries: NDArray[np.void] | None,
    starts: _Indices,
    coordinates: _Array,
    order: _Indices,
    epochs: int,
    image: _Singles,
    shift: float,
    seed: int,
) -> None: ...
