"""Polishes a dual point until its precise sums are those that make a given point optimal.

Each slope moves in proportion to its room, so that no clipping undoes the correction.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import SlopeSums
from fsopt.methods import tuning
from fsopt.methods.newton.engine import within_range
from fsopt.methods.newton.hessian import Curvature, HessianSource
from fsopt.methods.newton.refinement import correction_of, ridge_of
from fsopt.methods.newton.region import RIGID
from fsopt.methods.newton.roots import RootHessians, can_take_roots
from fsopt.problems.risks.judge import DualPoint, RiskJudge
from fsopt.problems.risks.refinement import precise_totals
from fsopt.problems.risks.round_off import Totals
from fsopt.terms.domains import Box, L2Ball, WholeSpace
from fsopt.terms.minima import SMALLEST_NORMAL


class Schedule:
    """Polishing is dear, so it waits for some steps whose bound lags, and then twice as many."""

    def __init__(self, stack: Any) -> None:
        self.stack, self.lagging, self.next = stack, 0, tuning.LAGGING_STEPS

    def is_due(self, bound_lags: bool) -> bool:
        self.lagging += bound_lags
        if self.lagging < self.next or not can_take_roots(self.stack):
            return False
        self.next = 2 * self.lagging
        return True


def polished(
    judge: RiskJudge, weights: Vector, sums: SlopeSums, point: Vector, gap: float
) -> Iterator[DualPoint]:
    """A dual point for each round, with its final value. `point` is about `gap` from optimal."""
    program = judge.program
    is_simple = isinstance(program.domain, WholeSpace | Box | L2Ball)
    if program.is_partitioned or program.is_linear.all() or not (is_simple and weights[0]):
        return
    polisher = within_range(Polisher, judge, weights, sums, point, gap)
    if polisher is None:
        return
    for _ in range(tuning.POLISHING_ROUNDS):
        if (found := within_range(polisher.corrected)) is None:
            return
        yield found
        if polisher.idle_rounds >= 2:
            return


class Polisher:
    """Each sum has a target, and may also lie in an interval where its coefficient is at a corner.

    A barrier keeps off the corners, so a sum is *pinned* to its target only once it costs the bound
    too much or leaves its interval. The dearest go first, since the others' noise follows theirs.
    """

    def __init__(
        self, judge: RiskJudge, weights: Vector, sums: SlopeSums, point: Vector, gap: float
    ) -> None:
        self.judge, self.weights, self.sums, self.point = judge, weights, sums, point
        program, stack = judge.program, judge.stack
        self.hessians = RootHessians() if can_take_roots(stack) else HessianSource(stack)
        pairs = zip(program.losses, program.samples, strict=True)
        self.limits = np.hstack([loss.slope_limits(sample.targets) for loss, sample in pairs])
        self.slight_cost = 3 * weights[0] * gap / len(point)
        self.totals = self._totals()
        self.ridge = self._ridge(self.totals.sums)
        self._find_corners()
        self.error, self.idle_rounds = math.inf, 0

    def corrected(self) -> DualPoint:
        stack, slopes = self.judge.stack, self.sums.slopes
        has_new_pins = self._pin()
        is_pinned = self.low == self.high
        errors = np.where(is_pinned, self.totals.sums - self.targets, 0.0)
        error = float((np.abs(errors) / (self.totals.term_sizes + SMALLEST_NORMAL)).max())
        self.idle_rounds = 0 if has_new_pins or error < self.error / 3 else self.idle_rounds + 1
        self.error = error
        sizes = np.repeat(np.sqrt(self.sums.squares), list(map(len, stack.samples)))
        room = np.clip(np.minimum(slopes - self.limits[0], self.limits[1] - slopes), 0, sizes)
        hessian = self.hessians.hessian(Curvature(stack, room, self.weights))
        held = np.where(is_pinned, 0.0, RIGID * hessian.diagonal)
        direction = correction_of(hessian, errors[None], held, self.ridge)
        self.sums = stack.combine(slopes + room * stack.scores(direction))
        self.totals = self._totals()
        return self.judge.refined(DualPoint(self.weights, self.sums, -math.inf))[0]

    def _pin(self) -> bool:
        sums, is_loose = self.totals.sums, self.low < self.high
        costs = is_loose * self.distances * np.abs(sums - self.targets)
        if costs.max() > self.slight_cost:
            new = costs > max(self.slight_cost, 1e-3 * costs.max())
        else:
            inside = np.clip(sums, self.low, self.high)
            new = is_loose & (inside != sums)
            self.targets[new] = inside[new]
        self.low[new] = self.high[new] = self.targets[new]
        return bool(new.any())

    def _totals(self) -> Totals:
        judge, slopes = self.judge, self.judge.stack.split(self.sums.slopes)
        judge.meter.count()
        return precise_totals(judge.program, self.weights, slopes, self.sums, judge.column_sizes)

    def _ridge(self, sums: Vector) -> Vector:
        """A ball acts as the ridge that is its multiplier."""
        program, n = self.judge.program, self.judge.program.n_features
        x, l2 = self.point[:n], self.weights[0] * program.l2
        if isinstance(program.domain, L2Ball) and x.any():
            pull = sums[:n] @ x + self.weights[0] * program.l1 * np.abs(x).sum()
            l2 = max(l2, -pull / (x @ x))
        return ridge_of(self.judge.stack, l2)

    def _find_corners(self) -> None:
        """Sets each sum's target, its interval at the nearest corner, and the distance to that."""
        program, n = self.judge.program, self.judge.program.n_features
        x, l1 = self.point[:n], self.weights[0] * program.l1
        self.targets, self.distances = -self.ridge * self.point, np.zeros(len(self.point))
        self.low, self.high = self.targets.copy(), self.targets.copy()
        low, high, distances = self.low[:n], self.high[:n], self.distances[:n]
        # Within l1 a sum costs nothing, so the aim is inside it by the slopes' own round-off.
        inside = np.maximum(l1 - EPSILON * self.totals.term_sizes[:n] * program.is_open, 0.0)
        self.targets[:n] -= inside * np.sign(x)
        low -= inside
        high += inside
        distances[:] = np.abs(x) if l1 else math.inf
        if isinstance(box := program.domain, Box):
            above, below = x - box.lower, box.upper - x
            high[np.isfinite(above) & (above <= np.minimum(below, distances))] = math.inf
            low[np.isfinite(below) & (below <= np.minimum(above, distances))] = -math.inf
            distances[:] = np.minimum(np.minimum(above, below), distances)
        distances[np.isinf(distances)] = 0
