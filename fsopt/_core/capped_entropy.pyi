import numpy as np
from numpy.typing import NDArray

def capped_log_softmax(logits: NDArray[np.float64], cap: float) -> NDArray[np.float64]: ...
