from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fsopt._core.projections import Projector

_Array = NDArray[np.float64]

def entropic_prox(y: _Array, gradient: _Array, step: float) -> _Array: ...

class DualProx:
    def __init__(
        self,
        losses: Sequence[Mapping[str, float]],
        starts: Sequence[int],
        targets: _Array,
        shares: _Array,
        scales: _Array,
    ) -> None: ...
    def step(
        self,
        log_weights: _Array,
        slopes: _Array,
        scores: _Array,
        offsets: _Array,
        slope_steps: _Array,
        weight_step: float,
        pull: float = ...,
        anchor: tuple[_Array, _Array] | None = ...,
    ) -> tuple[_Array, _Array]: ...

class PrimalProx:
    def __init__(self, projector: Projector, metric: _Array) -> None: ...
    def step(
        self,
        point: _Array,
        gradient: _Array,
        step: float,
        ridge: float,
        pull: float = ...,
        anchor: _Array | None = ...,
    ) -> _Array: ...
