from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def factorise(lower: _Array, shift: _Array) -> _Array: ...

class DenseStep:
    n_risks: int
    capacity: int
    def __init__(self, n_risks: int, capacity: int) -> None: ...
    def minimise(
        self, model: Any, hessian: _Array, weights: _Array, multiplier: float, is_root: bool = ...
    ) -> tuple[_Array, _Array, float, float]: ...
