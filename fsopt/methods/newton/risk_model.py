"""The smooth model of a plain risk program at given levels."""

import math
from collections.abc import Iterable

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import Linearisation
from fsopt.methods import tuning
from fsopt.methods.base import Settings
from fsopt.methods.newton.damping import Damping
from fsopt.methods.newton.hessian import Curvature, HessianSource
from fsopt.methods.newton.level_model import LevelModel
from fsopt.methods.newton.polishing import polished
from fsopt.methods.newton.refinement import refined_slopes
from fsopt.methods.newton.region import Region
from fsopt.methods.newton.risk_line import RiskLine
from fsopt.methods.newton.smooth_model import Candidate, Expansion, Step, System
from fsopt.methods.newton.smoothing import Smoothing
from fsopt.problems.risks.judge import DualPoint, RiskJudge


class RiskModel(LevelModel):
    def __init__(self, judge: RiskJudge, settings: Settings, start: Candidate) -> None:
        super().__init__(judge, settings)
        stack, program = judge.stack, judge.program
        few_rows_change = not any(loss.curvature_fades for loss in program.losses)
        self.hessians = HessianSource(stack, few_rows_change)
        self.smoothing = Smoothing(program, start.values)
        curvatures = judge.scales * self.smoothing.typical_curvatures
        self.damping = Damping(curvatures @ stack.column_squares / stack.n_risks)

        depth = tuning.WARM_DEPTH if settings.warm else tuning.COLD_DEPTH
        push = depth * self._unit_moves() if program.needs_barrier else np.zeros(stack.n_columns)
        self.region = Region(program.domain, start.point, push, depth, program.l1)
        self._settle(self.region.start, stack.linearise(self.region.start, self.smoothing.widths))
        self.slope_estimates, self.first_values = self.at.slopes, self.values
        sizes = judge.scales * np.abs(self.at.values)
        # An exponential loss can start any number of times above its natural size.
        natural = np.where(program.scales.growth > 0, curvatures, math.inf)
        self.least_error = 1e-24 * (float(np.minimum(sizes, natural).sum()) or 1.0)
        if self.region.barrier is not None:
            swing = judge.scales @ np.abs(self.at.gradients[:, : len(push)]) @ push
            sizes[0] += program.l1 * np.abs(self.point[: len(push)]).sum()
            self.region.barrier.begin(depth * float(max(swing, *sizes) or 1.0))

    def _unit_moves(self) -> Vector:
        """Changes of the coefficients that together move a score by about its natural size."""
        sizes = self.judge.column_sizes.max(axis=0)[: self.program.n_features]
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        row_length = max(1.0, self.stack.n_entries / self.stack.n_rows)
        return (self.program.scales.score.max() or 1.0) / (sizes * math.sqrt(row_length))

    def _settle(self, point: Vector, at: Linearisation) -> None:
        self.point, self.at, self.is_smoothed = point, at, self.smoothing.is_active
        self.values = self.program.with_ridge(at.values, point)
        self.smoothed_values = self.program.with_ridge(at.smoothed_values, point)
        self.value_round_off = self.judge.value_round_off(self.values, point)
        self.objective = self.values[0]

    def evaluate_at(self, length: float, direction: Vector) -> tuple[Vector, Linearisation]:
        point = self.region.within(self.point + (direction if length == 1 else length * direction))
        return point, self.stack.linearise(point, self.smoothing.widths)

    def expand(self) -> Expansion:
        maximum, l2, weights = self.maximum, self.program.l2, self.take_levels()
        self.curvatures = self.stack.curvatures(
            self.at, self.slope_estimates, self.smoothing.widths
        )
        is_easy = self.region.barrier is None and not self.is_smoothed
        curvature = Curvature(self.stack, self.curvatures, weights)
        hessian = self.hessians.hessian(
            curvature, rough=is_easy and self.n_steps <= tuning.ROUGH_STEPS
        )
        gradients = self.at.gradients
        if l2 or not maximum.is_plain:
            gradients = gradients[maximum.live] * maximum.scales[:, None]
            if l2 and maximum.has_objective:
                gradients[0] += maximum.scales[0] * l2 * self.region.penalised * self.point
        offsets = maximum.excesses(self.smoothed_values)
        return Expansion(gradients, hessian, weights[0] * l2, offsets, maximum.weights)

    def restrict(self, system: System) -> RiskLine:
        self.weigh(system)
        return RiskLine(self, system)

    def gradient_change(self, system: System, shift: Vector) -> Vector | float:
        """Only a small l1 holds coefficients so far from their face that this matters."""
        return super().gradient_change(system, shift) if self.program.l1 else 0.0

    def smoothing_errors(self, system: System) -> Vector:
        return self.risk_weights * np.maximum(self.at.smoothed_values - self.at.values, 0)

    def sharpen(self, errors: Vector, goal: float) -> None:
        self.smoothing.sharpen(errors, goal, self.tightening)

    def advance(self, system: System, line: RiskLine, length: float, share: float) -> None:
        self.follow_weights(share)
        if line.trial is not None and line.trial[0] == length:
            self._settle(*line.trial[1:])
        else:
            self._settle(*self.evaluate_at(length, line.direction))

    def candidates(self, step: Step) -> list[Candidate]:
        judge, point = self.judge, self.point
        here = Candidate(point, self.values, self.value_round_off)
        # The slacks keep the point inside only up to round-off.
        if self.region.barrier is not None and ((inside := judge.project(point)) != point).any():
            here = Candidate(inside, judge.values(inside))
        elif self.program.l1:
            here = Candidate(point, self.program.with_penalties(self.at.values, point))
        if step.face is None:
            return [here]
        on_face = judge.project(step.face.corner + step.face.direction)
        return [here, Candidate(on_face, judge.values(on_face))]

    def is_early_for_bound(self, step: Step) -> bool:
        """An intercept's slopes need a pass to balance them."""
        program, line = self.program, step.line
        is_plain = program.l2 > 0 and not line.is_smoothed and self.region.barrier is None
        if not (is_plain and program.intercept) or program.domain._bounded:
            return False
        gradient = (self.at.gradients[0] + program.l2 * self.point)[:-1]
        allowed = self.settings.allowed_gap(self.objective)
        is_far = gradient @ gradient > 2 * program.l2 * tuning.BOUND_REACH * allowed
        return is_far and line.decrement > max(1e-3 * allowed, line.round_off)

    def dual_estimates(self, step: Step) -> list[DualPoint]:
        line = step.line
        if line.is_smoothed:
            # Near a sharp kink a slope magnifies the score's round-off. The step's own linear
            # prediction of the slopes does not, and it is stationary by construction.
            sums = self.stack.combine(line.at.slopes + line.curvatures * line.changes)
            self.slope_estimates = sums.slopes
            if self._bound_lags(step):
                ridge = self.risk_weights[0] * self.program.l2
                sums = refined_slopes(self.stack, step.system, line.at, sums, ridge)
        else:
            sums = self.at.sums(self.point)
        dual, self.estimated_sums = self.judge.dual_of_sums(self.risk_weights, sums), sums
        if line.is_smoothed or self.region.barrier is not None:
            excesses = self.program.with_penalties(self.at.values, self.point) - self.levels
            height = self.risk_weights[self.maximum.live] @ excesses[self.maximum.live]
            self.gap = float(height) - dual.value_at(self.levels, self.program.levels)
        return [dual]

    def _bound_lags(self, step: Step) -> bool:
        """Whether a single risk with a ridge is solved, and only its bound is still missing."""
        if self.stack.n_risks > 1 or not self.program.l2:
            return False
        is_solved = step.line.decrement < 1e-3 * self.settings.allowed_gap(self.objective)
        return is_solved and step.system.subproblem.normal is None

    def residual(self, step: Step, here: Candidate, dual: DualPoint) -> float:
        if not self.program.may_lack_bound:
            return math.inf
        return self.program.residual(here.point, here.values, dual.sums)

    def polished_duals(self, point: Vector, gap: float) -> Iterable[DualPoint]:
        return polished(self.judge, self.risk_weights, self.estimated_sums, point, gap)
