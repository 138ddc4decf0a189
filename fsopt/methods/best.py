"""The best primal and dual points of a run, which need not come from the same step."""

import math
from typing import Any

from fsopt.methods.base import Progress
from fsopt.problems.base import Point


class Best:
    """For a problem without constraints. No array that it is offered may change afterwards."""

    def __init__(self, start: Point, lower_bound: float = -math.inf, dual: Any = None) -> None:
        self.point, self.objective = start, math.inf
        self.lower_bound, self.dual = lower_bound, dual
        self.residual = math.inf  # where it is finite, it belongs to both points

    @property
    def gap(self) -> float:
        return self.objective - self.lower_bound

    @property
    def error(self) -> float:
        return min(self.gap, self.residual)

    @property
    def progress(self) -> Progress:
        return Progress(self.point, self.objective, 0.0, self.lower_bound, self.dual, self.residual)

    def offer_point(self, point: Point, objective: float) -> None:
        if objective <= self.objective and self.residual == math.inf:
            self.point, self.objective = point, objective

    def offer_dual(self, lower_bound: float, dual: Any) -> None:
        if lower_bound > self.lower_bound and self.residual == math.inf:
            self.lower_bound, self.dual = lower_bound, dual

    def offer_pair(self, pair: Progress) -> None:
        """Takes both points or neither, if they have a residual."""
        if pair.residual == self.residual == math.inf:
            self.offer_point(pair.point, pair.objective)
            self.offer_dual(pair.lower_bound, pair.dual)
        elif min(pair.objective - pair.lower_bound, pair.residual) < self.error:
            self.point, self.objective, _, self.lower_bound, self.dual, self.residual = pair
        else:
            self.offer_point(pair.point, pair.objective)
