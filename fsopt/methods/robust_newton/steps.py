"""Damped primal-dual Newton steps on the smoothed robust objective."""

import math
from dataclasses import dataclass

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import Linearisation
from fsopt.methods.base import Settings
from fsopt.methods.level_set.newton import TIGHTENING
from fsopt.methods.robust_newton.smoothing import CoupledStack, Rows, Smoothing
from fsopt.methods.second_order.damping import Damping
from fsopt.methods.second_order.hessian import Hessian, HessianSource
from fsopt.methods.second_order.line_search import search
from fsopt.methods.second_order.quadratic import Model
from fsopt.methods.second_order.refinement import STIFFENING
from fsopt.methods.second_order.region import Region
from fsopt.problems.plain import NOTHING
from fsopt.problems.robust import RobustDual, RobustJudge

ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class System:
    """The linear system at one point, with the threshold eliminated."""

    rows: Rows
    gives: Vector  # the derivative of each ratio in its loss
    bends: Vector  # each loss's second derivative, times its ratio
    curvatures: Vector
    stiffness: float  # the second derivative in the threshold
    hessian: Hessian
    model: Model
    diagonal: Vector  # the model's, without the rounded l1 term


@dataclass(frozen=True, eq=False)
class Step:
    direction: Vector
    rise: float  # of the threshold
    changes: Vector  # of the scores
    energy: float
    # What the step predicts for the ratios, and for their products with the slopes.
    ratios: Vector
    products: Vector


class Steps:
    def __init__(self, judge: RobustJudge, settings: Settings) -> None:
        self.judge, self.statement = judge, judge.statement
        self.base = judge.adversary.base
        self.stack = CoupledStack(judge.stack)
        self.hessians = HessianSource(self.stack)
        self.damping = Damping(judge.stack.column_squares[0] / 2)
        self.point = settings.start
        self.scores = self.stack.scores(self.point)
        self.objective, worst = judge.evaluate(self.point, self.scores)
        self.threshold, size = worst.threshold, 0.01
        at_origin = float(judge.losses(self.stack.zeros())[0])
        # A start that is worse than the origin may have huge losses, which take many steps to shed.
        if not self.objective < at_origin * (1 - 1e-9):
            self.point, self.scores = np.zeros_like(self.point), self.stack.zeros()
            self.objective, self.threshold, size = at_origin, at_origin, 1.0
        self.smoothing = Smoothing(judge, size)
        push = np.zeros(self.statement.n_features)
        self.region = Region(self.statement.domain, self.point, push, 0.0, self.statement.l1)
        self.l1_term = self.region.barrier
        if self.l1_term is not None:
            self.l1_term.begin(size / 2)
        self.rows = self._centred()
        self.ratios, self.slopes = self.rows.ratios, self.rows.slopes

    def _centred(self) -> Rows:
        """Moves the threshold until the ratios' mean, which is convex in it, is about 1."""
        smoothing = self.smoothing
        for _ in range(60):
            rows = smoothing.at(self.scores, self.threshold)
            mean = float(self.base @ rows.ratios)
            if abs(mean - 1) < 0.1:
                break
            self.threshold += (mean - 1) / float(self.base @ self._gives(rows.ratios, rows))
        return smoothing.at(self.scores, self.threshold)

    def _gives(self, estimates: Vector, rows: Rows) -> Vector:
        slacks = self.smoothing.barrier / rows.ratios
        return estimates / (self.smoothing.penalty * estimates + slacks)

    def system(self) -> System:
        stack, rows = self.stack, self.rows
        at = Linearisation(NOTHING, NOTHING, NOTHING, self.scores, rows.slopes, NOTHING, NOTHING)
        bends = self.judge.stack.curvatures(at, self.slopes, np.array([self.smoothing.width]))
        bends *= self.ratios
        gives = self._gives(self.ratios, rows)
        stiffness = float(self.base @ gives)
        pulls = gives * rows.slopes
        curvatures = bends + pulls * rows.slopes
        # The factor keeps the Hessian's diagonal positive despite cancellation.
        stack.coupling = stack.transposed(pulls) * math.sqrt((1 - 1e-13) / stiffness)
        pulls *= (1 - float(self.base @ rows.ratios)) / stiffness
        ridge = self.statement.l2 * self.region.penalised
        gradient = stack.transposed(rows.ratios * rows.slopes + pulls) + ridge * self.point
        diagonal = self.damping.diagonal + ridge
        model = self.region.model(self.point, np.zeros(1), gradient[None], diagonal)
        hessian = self.hessians.hessian(curvatures, ONE)
        return System(rows, gives, bends, curvatures, stiffness, hessian, model, diagonal)

    def solve(self, system: System) -> Step:
        solution = system.hessian.minimise(system.model, ONE, 0.0)
        if not math.isfinite(solution.energy):
            raise FloatingPointError("The step is beyond the range of floating point.")
        rows, changes = system.rows, self.stack.scores(solution.direction)
        missing = 1 - float(self.base @ rows.ratios)
        rise, ratios, products = self._predict(system, changes, rows.ratios, missing)
        products += rows.ratios * rows.slopes
        energy = solution.energy + missing**2 / system.stiffness
        return Step(solution.direction, rise, changes, energy, ratios, products)

    def _predict(
        self, system: System, changes: Vector, ratios: Vector, missing: float
    ) -> tuple[float, Vector, Vector]:
        """The threshold's rise, the new ratios, and the products' change, to first order."""
        slopes = system.rows.slopes
        shifts = system.gives * slopes * changes
        rise = (float(self.base @ shifts) - missing) / system.stiffness
        shifts -= rise * system.gives
        return rise, ratios + shifts, system.bends * changes + shifts * slopes

    def dual_point(self, ratios: Vector, products: Vector) -> RobustDual:
        """Predictions are stationary by construction, so the products are kept where possible."""
        ratios = np.maximum(ratios, np.abs(products) / self.statement.steepest[0])
        slopes = np.divide(products, ratios, out=np.zeros_like(ratios), where=ratios > 0)
        return self.judge.dual_point(self.base * ratios, slopes)

    def refined(self, system: System, step: Step, dual: RobustDual) -> RobustDual:
        """Removes what clipping and rounding added to the sums, which a small ridge magnifies."""
        model = system.model
        ratios = dual.weights / np.where(self.base > 0, self.base, 1.0)
        products = ratios * dual.slopes
        ridge = self.statement.l2 * self.region.penalised
        error = self.stack.transposed(products) + ridge * self.point + model.linear
        error += (model.diagonal - self.damping.diagonal) * step.direction
        diagonal = model.diagonal + STIFFENING * ridge
        correction = Model(model.offsets, error[None], 0 * error, diagonal, None, None)
        changes = self.stack.scores(system.hessian.minimise(correction, ONE, 0.0).direction)
        _, ratios, shifts = self._predict(system, changes, ratios, 0.0)
        return self.dual_point(ratios, products + shifts)

    def corner(self, system: System) -> Vector:
        """The Newton step on the face of the l1 term that the point approaches, for exact zeros."""
        hessian, diagonal = system.hessian, system.diagonal
        corner, held, face = self.region.model_on_face(
            self.point, system.model, diagonal, hessian.diagonal + diagonal
        )
        turn = self.stack.hessian_products(system.curvatures, ONE, (corner - self.point)[None])[0]
        direction = hessian.minimise(face._replace(linear=face.linear + turn), ONE, 0.0).direction
        direction[held] = 0
        return corner + direction

    @property
    def noise(self) -> float:
        """The rounding error of the smoothed objective."""
        values = np.array([self.objective + abs(self.threshold)])
        return float(self.judge.plain.value_rounding(values, self.point)[0]) + 4 * EPSILON

    def search(self, step: Step) -> float:
        """Moves along `step`, and returns the share of it that was taken."""
        n, l2, l1_term = self.statement.n_features, self.statement.l2, self.l1_term
        x, p = self.point[:n], step.direction[:n]
        ridge_slope, ridge_bend = l2 * float(x @ p), l2 * float(p @ p)
        weighted = self.base * step.changes

        def change(length: float) -> tuple[float, float]:
            scores = self.scores + length * step.changes
            rows = self.smoothing.at(scores, self.threshold + length * step.rise)
            rise, rate = l1_term.along(p, length) if l1_term else (0.0, 0.0)
            rise += rows.value - self.rows.value + length * (ridge_slope + length * ridge_bend / 2)
            rate += float(weighted @ (rows.ratios * rows.slopes)) + ridge_slope
            rate += step.rise * (1 - float(self.base @ rows.ratios))
            return rise, rate + length * ridge_bend

        length = search(change, -step.energy, 1.0, self.noise)
        self.damping.adapt(step.direction, step.energy, length, length)
        if l1_term is not None:
            l1_term.advance(p, length)
        self.point = self.point + length * step.direction
        self.threshold += length * step.rise
        self.scores = self.stack.scores(self.point)
        self.objective = self.judge.evaluate(self.point, self.scores)[0]
        return length

    def errors(self) -> Vector:
        """What the rounded hinge, the barrier and the rounded l1 term each add to the gap."""
        rows, kink = self.rows, 0.0
        if self.smoothing.width:
            kink = float((self.base * rows.ratios) @ (rows.losses - self.judge.losses(self.scores)))
        return np.array([kink, self.smoothing.barrier, self.l1_term.gap if self.l1_term else 0.0])

    def tighten(self, errors: Vector) -> None:
        goal = TIGHTENING * errors.sum() / 2
        kink, barrier, l1 = np.maximum(goal / np.maximum(errors, goal), TIGHTENING).tolist()
        self.smoothing.width *= kink
        self.smoothing.barrier *= barrier
        if self.l1_term is not None:
            self.l1_term.tighten(l1)

    def arrive(self, system: System, step: Step) -> None:
        """Evaluates the rows at the new point, and keeps the step's estimates of the duals."""
        if self.smoothing.width:
            slopes = system.rows.slopes + system.bends / self.ratios * step.changes
            self.slopes = np.clip(slopes * self.smoothing.targets, -1, 0) * self.smoothing.targets
        self.rows = self.smoothing.at(self.scores, self.threshold)
        self.ratios = np.maximum(step.ratios, 0.1 * np.minimum(self.ratios, self.rows.ratios))
