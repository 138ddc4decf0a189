"""The best primal and dual points of a run, which need not come from the same step."""

import math

from fsopt.data.checks import Vector
from fsopt.methods.base import Progress
from fsopt.problems.chain import ChainJudge
from fsopt.problems.linear_prediction import Tangent


class Best:
    def __init__(self, judge: ChainJudge, start: Vector) -> None:
        self.judge = judge
        self.progress = Progress(start, math.inf, 0.0, 0.0, None)

    @property
    def gap(self) -> float:
        return self.progress.objective - self.progress.lower_bound

    def offer_point(self, x: Vector, risk: float) -> None:
        objective = risk + self.judge.regulariser.value(x)
        if objective < self.progress.objective:
            self.progress = self.progress._replace(point=x.copy(), objective=objective)

    def offer_dual(self, tangent: Tangent) -> None:
        bound, dual = self.judge.bound(tangent)
        if bound > self.progress.lower_bound:
            self.progress = self.progress._replace(lower_bound=bound, dual=dual)
