import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

_Floats = NDArray[np.float64]

def viterbi(
    offsets: NDArray[np.int64], scores: _Floats, transitions: _Floats
) -> NDArray[np.int32]: ...

class Gibbs:
    potentials: _Floats
    transitions: _Floats
    nodes: _Floats
    edges: _Floats
    log_partitions: _Floats
    def __init__(
        self, offsets: NDArray[np.int64], weights: _Floats, scores: _Floats, transitions: _Floats
    ) -> None: ...
    def derivative(self, scores: _Floats, transitions: _Floats) -> tuple[_Floats, _Floats]: ...
    def covariance(self, matrix: Matrix) -> _Floats: ...
