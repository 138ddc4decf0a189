"""The smooth model of a robust problem, and the method "newton" for one.

Its variables are the point and the worst case's threshold, which each Newton system eliminates.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import Stack
from fsopt.data.triangle import dense_rows, triangle_of
from fsopt.methods import tuning
from fsopt.methods.base import Method, Run, Settings
from fsopt.methods.best import Best
from fsopt.methods.newton.damping import Damping
from fsopt.methods.newton.engine import Engine
from fsopt.methods.newton.hessian import Curvature, HessianSource
from fsopt.methods.newton.minimise import minimise
from fsopt.methods.newton.polishing import polished
from fsopt.methods.newton.refinement import correction_of
from fsopt.methods.newton.region import Region
from fsopt.methods.newton.robust_rows import Response, RobustSmoothing
from fsopt.methods.newton.smooth_model import Candidate, Expansion, Line, SmoothModel, Step, System
from fsopt.problems.robust import RobustDual, RobustJudge, RobustProblem


class RobustNewton(Method):
    takes = (RobustProblem,)

    def run(self, judge: RobustJudge, settings: Settings) -> Run:
        model = RobustModel(judge, settings)
        best = Best(model.point)
        best.offer_point(model.point, model.objective)
        for dual in filter(None, (judge.trivial_dual(), judge.dual_of(settings.certificate))):
            best.offer_dual(dual.lower_bound, dual)
        yield best.progress
        return (yield from minimise(Engine(model), best, lambda: RobustModel(judge, settings)))


class CoupledCurvature(Curvature):
    """The rows' Hessian, less the outer product that eliminating the threshold takes from it."""

    def __init__(self, stack: Stack, response: Response) -> None:
        self.response, pulls = response, response.gives * response.rows.slopes
        super().__init__(stack, response.bends + pulls * response.rows.slopes, np.ones(1))
        # The factor keeps the Hessian's diagonal positive despite cancellation.
        self.coupling = stack.transposed(pulls)[0] * math.sqrt((1 - 1e-13) / response.stiffness)

    def root(self) -> Vector:
        """With the threshold as a first column, the rest of the factor has it eliminated."""
        stack, response = self.stack, self.response
        stack.meter.count()
        roots, slopes = np.sqrt(response.base * response.gives), response.rows.slopes
        coupled = (
            roots[places, None] * np.insert(slopes[places, None] * rows, 0, -1.0, axis=1)
            for places, rows in dense_rows(
                stack.samples[0], roots > 0, stack.size > stack.n_columns
            )
        )
        bent = (np.insert(rows, 0, 0.0, axis=1) for rows in self.scaled_rows(response.bends))
        return triangle_of(chain(coupled, bent), stack.size + 1)[1:, 1:]

    def matrix(self) -> Vector:
        return super().matrix() - np.outer(self.coupling, self.coupling)

    def times(self, vectors: Vector) -> Vector:
        return super().times(vectors) - np.outer(vectors @ self.coupling, self.coupling)


class RobustLine(Line):
    def __init__(self, model: "RobustModel", system: System) -> None:
        self.model, self.response, direction = model, model.response, system.solution.direction
        rows, n, l2 = self.response.rows, model.program.n_features, model.program.l2
        self.changes = model.stack.scores(direction)
        missing = 1 - float(model.base @ rows.ratios)
        # What the step predicts for the threshold, the ratios, and their products with the slopes.
        self.rise, self.ratios, products = self.response.predict(self.changes, rows.ratios, missing)
        self.products = products + rows.ratios * rows.slopes
        x, p = system.point[:n], direction[:n]
        self.ridge_tilt, self.ridge_bend = l2 * float(x @ p), l2 * float(p @ p)
        of_threshold = missing**2 / self.response.stiffness
        self.decrement = system.solution.decrement + of_threshold
        self.derivative = float(system.subproblem.gradients[0] @ direction) - of_threshold
        size = np.array([model.objective + abs(model.threshold)])
        self.round_off = (
            float(model.judge.plain.value_round_off(size, system.point)[0]) + 4 * EPSILON
        )

    def change(self, length: float) -> tuple[float, float]:
        model, scores = self.model, self.model.scores + length * self.changes
        rows = model.smoothing.at(scores, model.threshold + length * self.rise)
        ridge = length * (self.ridge_tilt + length * self.ridge_bend / 2)
        rate = float((model.base * self.changes) @ (rows.ratios * rows.slopes))
        rate += self.rise * (1 - float(model.base @ rows.ratios))
        rise = rows.value - self.response.rows.value + ridge
        return rise, rate + self.ridge_tilt + length * self.ridge_bend


class RobustModel(SmoothModel):
    """It keeps primal-dual estimates of each row's ratio and slope."""

    is_smoothed = True

    def __init__(self, judge: RobustJudge, settings: Settings) -> None:
        self.judge, self.settings, self.program = judge, settings, judge.program
        self.stack, self.base = judge.stack, judge.adversary.base
        self.hessians = HessianSource(self.stack)
        self.damping = Damping(self.stack.column_squares[0] / 2)
        self.point, self.scores = settings.start, self.stack.scores(settings.start)
        self.objective, worst = judge.evaluate(self.point, self.scores)
        threshold, error = worst.threshold, 0.01
        at_origin = float(judge.losses(self.stack.zeros())[0])
        # A start that is worse than the origin may have huge losses, which take many steps to shed.
        if not self.objective < at_origin * (1 - 1e-9):
            self.point, self.scores = np.zeros_like(self.point), self.stack.zeros()
            self.objective, threshold, error = at_origin, at_origin, 1.0
        self.smoothing = RobustSmoothing(judge, error)
        push = np.zeros(self.program.n_features)
        self.region = Region(self.program.domain, self.point, push, 0.0, self.program.l1)
        if self.region.barrier is not None:
            self.region.barrier.begin(error / 2)
        self.threshold, self.rows = self.smoothing.centred(self.scores, threshold)
        self.ratios, self.slopes = self.rows.ratios, self.rows.slopes
        self.gap, self.lower_bound, self.next_proof = math.inf, 0.0, 0.0

    def expand(self) -> Expansion:
        stack, rows, l2 = self.stack, self.rows, self.program.l2
        self.response = response = self.smoothing.response(rows, self.ratios, self.slopes)
        pulls = response.gives * rows.slopes
        curvature = CoupledCurvature(stack, response)
        pulls *= (1 - float(self.base @ rows.ratios)) / response.stiffness
        gradients = stack.transposed(rows.ratios * rows.slopes + pulls)
        gradients[0] += l2 * self.region.penalised * self.point
        return Expansion(gradients, self.hessians.hessian(curvature), l2)

    def restrict(self, system: System) -> RobustLine:
        return RobustLine(self, system)

    def smoothing_errors(self, system: System) -> Vector:
        """Those of the smoothed hinge, and of the barrier on the ratios."""
        rows, kink = self.rows, 0.0
        if self.smoothing.width:
            kink = float((self.base * rows.ratios) @ (rows.losses - self.judge.losses(self.scores)))
        return np.array([kink, self.smoothing.outer.width])

    def sharpen(self, errors: Vector, goal: float) -> None:
        kink, barrier = np.maximum(goal / np.maximum(errors, goal), tuning.TIGHTENING).tolist()
        self.smoothing.width *= kink
        self.smoothing.outer.width *= barrier

    def advance(self, system: System, line: RobustLine, length: float, share: float) -> None:
        self.point = self.point + length * system.solution.direction
        self.threshold += length * line.rise
        self.scores = self.stack.scores(self.point)
        self.objective = self.judge.evaluate(self.point, self.scores)[0]
        if self.smoothing.width:
            slopes = self.rows.slopes + line.response.bends / self.ratios * line.changes
            self.slopes = np.clip(slopes, *self.smoothing.slope_limits)
        self.rows = self.smoothing.at(self.scores, self.threshold)
        self.ratios = np.maximum(line.ratios, 0.1 * np.minimum(self.ratios, self.rows.ratios))

    def candidates(self, step: Step) -> list[Candidate]:
        found = [Candidate(self.point, np.array([self.objective]))]
        if step.face is not None:
            point = step.face.corner + step.face.direction
            found.append(Candidate(point, np.array([self.judge.evaluate(point)[0]])))
        return found

    def dual_estimates(self, step: Step) -> list[RobustDual]:
        """One costs two or three passes, so they are rare until the end is near."""
        is_near, duals = self._is_near(step), []
        if is_near or self.judge.meter.passes >= self.next_proof:
            duals.append(self._dual_point(step.line.ratios, step.line.products))
            error = step.error + step.line.decrement
            if is_near and self.objective - self.lower_bound > 10 * error:
                duals.insert(0, self._refined(step.system, step.line.response, duals[0]))
            self.next_proof = 1.5 * self.judge.meter.passes + 10
        self.gap = self.objective - self.lower_bound
        return duals

    def residual(self, step: Step, here: Candidate, dual: RobustDual) -> float:
        return self.judge.residual(here.point, dual) if self._is_near(step) else math.inf

    def polished_duals(self, point: Vector, gap: float) -> Iterator[RobustDual]:
        """Only the slopes change, and not the distribution."""
        weights = self.judge.adversary.distribution(self.estimate[0])
        judge = self.judge.under(weights)
        sums = judge.stack.combine(self.estimate[1].copy())
        for found in polished(judge, np.ones(1), sums, point, gap):
            bound = self.judge.adversary.bound(found.lower_bound, weights)
            yield RobustDual(weights, found.sums.slopes, bound, needs_refinement=True)

    def _is_near(self, step: Step) -> bool:
        needed = max(self.needed_gap(step.system), 100 * step.line.round_off)
        return step.error + step.line.decrement < tuning.PROOF_REACH * needed

    def _dual_point(self, ratios: Vector, products: Vector) -> RobustDual:
        """Predictions are stationary by construction, so the products are kept where possible."""
        ratios = np.maximum(ratios, np.abs(products) / self.program.scales.slope[0])
        slopes = np.divide(products, ratios, out=np.zeros_like(ratios), where=ratios > 0)
        self.estimate = self.base * ratios, slopes
        dual = self.judge.dual_point(*self.estimate)
        self.lower_bound = max(self.lower_bound, dual.lower_bound)
        return dual

    def _refined(self, system: System, response: Response, dual: RobustDual) -> RobustDual:
        """Removes what clipping and round-off added to the sums, which a small ridge magnifies."""
        ratios = dual.weights / np.where(self.base > 0, self.base, 1.0)
        products, subproblem = ratios * dual.slopes, system.subproblem
        ridge = self.program.l2 * self.region.penalised
        error = self.stack.transposed(products) + ridge * system.point + subproblem.linear
        error += (subproblem.diagonal - system.diagonal + ridge) * system.solution.direction
        direction = correction_of(system.hessian, error, subproblem.diagonal, ridge)
        _, ratios, shifts = response.predict(self.stack.scores(direction), ratios, 0.0)
        return self._dual_point(ratios, products + shifts)
