"""Cuts with their multipliers, which start each auxiliary problem from the last."""

from collections.abc import Sequence

import numpy as np

from fsopt._core.bundle import Outcome, project_on_level
from fsopt.data.checks import Vector
from fsopt.problems.bilinear.cuts import Cut, aggregate
from fsopt.problems.bilinear.setups import Setup

# Inexact projections cost speed, never validity.
LEVEL_TOLERANCE = 1e-2
NEWTON_STEPS = 60


class Bundle:
    def __init__(self, setup: Setup, cuts: Sequence[Cut]) -> None:
        self.kernel = setup.kernel()
        self.cuts = list(cuts)
        self.multipliers = np.zeros(len(cuts))

    def add(self, cut: Cut) -> None:
        self.cuts.append(cut)
        self.multipliers = np.append(self.multipliers, 0.0)

    def keep(self, places: Sequence[int]) -> None:
        self.cuts = [self.cuts[j] for j in places]
        self.multipliers = self.multipliers[list(places)]

    def project(self, z: Vector, level: float, threshold: float) -> tuple[Vector, bool]:
        """Minimises omega(y) - <z, y> where every cut reaches `level`.

        It stops early, and says so, once the aggregate has a resolution below `threshold`.
        """
        slopes = np.array([cut.slope for cut in self.cuts])
        bounds = np.array([cut.constant for cut in self.cuts]) - level
        margin = threshold - level
        tolerance = LEVEL_TOLERANCE * min(level, margin)
        y, outcome = project_on_level(
            self.kernel, z, slopes, bounds, self.multipliers, tolerance, margin, NEWTON_STEPS
        )
        return y, outcome == Outcome.SEPARATED

    def aggregate(self) -> Cut:
        return aggregate(self.cuts, self.multipliers)

    def compress(self, memory: int) -> None:
        """Makes room for one cut: drops the oldest idle one, or else merges the two oldest.

        Either way the last projection stays optimal, as it would with the aggregate of all.
        """
        if len(self.cuts) <= memory:
            return
        idle = np.flatnonzero(self.multipliers == 0)
        if len(idle):
            self.keep([j for j in range(len(self.cuts)) if j != idle[0]])
            return
        first, second = self.cuts[:2]
        self.cuts[:2] = [aggregate([first, second], self.multipliers[:2])]
        self.multipliers = np.append(self.multipliers[:2].sum(), self.multipliers[2:])
