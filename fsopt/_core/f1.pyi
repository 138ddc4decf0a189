import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def worst_counts(positives: _Array, negatives: _Array) -> tuple[int, int]: ...
def soft_maximum(
    positives: _Array, negatives: _Array, smoothing: float
) -> tuple[float, float, _Array, _Array]: ...
def allot_false_positives(chances: _Array, budgets: _Array) -> _Array: ...
