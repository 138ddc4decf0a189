import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def add_square(block: _Array, lower: _Array, of_rows: bool, threads: int) -> None: ...
def mirror_centred(lower: _Array, centres: _Array, mass: float) -> _Array: ...
