from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fsopt._core.matrix import Matrix

_Array = NDArray[np.float64]

class Workspace: ...

class Block:
    def __init__(
        self,
        matrix: Matrix,
        loss: Mapping[str, float],
        targets: _Array | None,
        weights: _Array | None,
        equal_weight: float,
        intercept: bool,
        threads: int,
        workspace: Workspace | None = ...,
    ) -> None: ...
    def scores(self, point: _Array, scores: _Array) -> None: ...
    def transposed(self, factors: _Array, out: _Array) -> None: ...
    def value(self, point: _Array) -> float: ...
    def evaluate(
        self, point: _Array, width: float, scores: _Array, slopes: _Array, out: _Array
    ) -> tuple[float, float, float, float]: ...
    def combine(self, slopes: _Array, out: _Array) -> tuple[float, float, float]: ...
    def along(
        self, scores: _Array, changes: _Array, step: float, width: float
    ) -> tuple[float, float]: ...
    def curvatures(
        self, scores: _Array, slopes: _Array, duals: _Array, width: float, curvatures: _Array
    ) -> None: ...
    def hessian_products(
        self, curvatures: _Array, vectors: _Array, scale: float, out: _Array
    ) -> None: ...
    def diagonal(self, curvatures: _Array | None, scale: float, out: _Array) -> None: ...
    def gram(self, curvatures: _Array, scale: float, out: _Array) -> None: ...
