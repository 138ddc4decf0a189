import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def sweep(gram: _Array, slopes: _Array, x: _Array, l1: float, epochs: int) -> None: ...
def solve_on_support(gram: _Array, slopes: _Array, x: _Array, l1: float) -> None: ...
