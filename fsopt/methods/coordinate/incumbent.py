"""The best primal and dual points of a run."""

import math

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods.base import Progress
from fsopt.problems.constrained.judge import Minorant
from fsopt.problems.regularized.judge import RegularizedJudge

# A run has stalled after so many dual points in a row that leave the gap as it was.
MOST_IDLE_PROOFS = 8


class Incumbent:
    def __init__(self, judge: RegularizedJudge, start: Vector) -> None:
        self.judge = judge
        self.point, self.objective = start, math.inf
        self.dual = judge.trivial_minorant(0)
        self.idle_proofs = 0
        self.gap_to_beat = math.inf

    @property
    def gap(self) -> float:
        return self.objective - self.dual.lower_bound

    @property
    def rounding(self) -> float:
        """Of the objective."""
        return float(self.judge.value_rounding(np.array([self.objective]), self.point)[0])

    @property
    def has_stalled(self) -> bool:
        return self.idle_proofs >= MOST_IDLE_PROOFS

    def offer_point(self, point: Vector, risk: float) -> float:
        """Returns the objective at `point`, which must not change afterwards."""
        objective = self.judge.objective(risk, point)
        if objective <= self.objective:
            self.point, self.objective = point, objective
        return objective

    def offer_dual(self, dual: Minorant) -> None:
        if dual.lower_bound > self.dual.lower_bound:
            self.dual = dual
        if self.gap < self.gap_to_beat:
            self.idle_proofs, self.gap_to_beat = 0, self.gap - self.rounding
        else:
            self.idle_proofs += 1

    def progress(self) -> Progress:
        return Progress(self.point, self.objective, 0.0, self.dual.lower_bound, self.dual)
