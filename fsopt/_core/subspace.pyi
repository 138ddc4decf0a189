from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class Subspace:
    n_risks: int
    capacity: int
    def __init__(self, n_risks: int, length: int, capacity: int) -> None: ...
    def minimise(
        self,
        model: Any,
        hessian: _Array | Callable[[_Array], _Array],
        diagonal: _Array,
        precondition: Callable[[_Array, float], _Array] | None,
        weights: _Array,
        multiplier: float,
        accuracy: float,
        most_products: int,
    ) -> tuple[tuple[_Array, _Array, float, float], int]: ...
