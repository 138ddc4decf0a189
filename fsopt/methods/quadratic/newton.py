"""Newton's method for a quadratic problem: a direct solve, or steps behind a barrier."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import Stack
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.newton import STEPS_FOR_ZEROS
from fsopt.methods.second_order.damping import Damping
from fsopt.methods.second_order.float_range import within_range
from fsopt.methods.second_order.hessian import HessianSource
from fsopt.methods.second_order.line_search import search
from fsopt.methods.second_order.quadratic import Model, Solution
from fsopt.methods.second_order.region import Region
from fsopt.problems.quadratic import QuadraticDual, QuadraticJudge, QuadraticProblem
from fsopt.terms.domains import WholeSpace

TIGHTENING = 0.2
# Steps in a row that may leave the gap as it is, or gain nothing beyond rounding.
FRUITLESS_STEPS, IDLE_STEPS = 100, 8
DIRECT_ROUNDS = 3
FORMED_FOR_GAIN = 700
ONE = np.ones(1)


class QuadraticNewton(Method):
    takes = (QuadraticProblem,)

    def run(self, judge: QuadraticJudge, settings: Settings) -> Run:
        best = _Incumbent(judge, settings)
        yield best.progress()
        statement = judge.statement
        if statement.is_open and isinstance(statement.domain, WholeSpace):
            for _ in range(DIRECT_ROUNDS):
                dual = judge.balanced(judge.slopes_at(best.point), best.point)
                best.take(dual.point, judge.objective(dual.point), dual)
                yield best.progress()
        else:
            if settings.warm:
                best.take(best.point, best.objective, judge.dual_point(best.point))
                yield best.progress()
            yield from _follow_path(_Path(judge, settings), best)
        yield best.progress()
        return Stall()


class _Incumbent:
    def __init__(self, judge: QuadraticJudge, settings: Settings) -> None:
        self.settings, self.dual = settings, judge.trivial_dual()
        self.point, self.objective = settings.start, judge.objective(settings.start)

    def take(self, point: Vector, objective: float, dual: QuadraticDual) -> None:
        if objective < self.objective:
            self.point, self.objective = point, objective
        if dual.lower_bound > self.dual.lower_bound:
            self.dual = dual

    def closes_gap(self, objective: float) -> bool:
        return objective - self.dual.lower_bound <= self.settings.allowed_gap(objective)

    def progress(self) -> Progress:
        return Progress(self.point, self.objective, 0.0, self.dual.lower_bound, self.dual)


def _follow_path(path: "_Path", best: _Incumbent) -> Iterator[Progress]:
    steps_closed = fruitless = 0
    while path.idle < IDLE_STEPS and fruitless < FRUITLESS_STEPS:
        before = best.objective, best.dual
        if (found := within_range(path.step)) is None:
            return
        for point, objective, dual in found:
            best.take(point, objective, dual)
        for corner, objective, _ in found[1:]:
            if best.closes_gap(objective):
                yield Progress(corner, objective, 0.0, best.dual.lower_bound, best.dual)
        fruitless = fruitless + 1 if before == (best.objective, best.dual) else 0
        steps_closed += best.closes_gap(best.objective)
        if path.barrier is None or not 0 < steps_closed <= STEPS_FOR_ZEROS:
            yield best.progress()


class _Curvature:
    """The part of a stack that `HessianSource` uses, for the terms rather than the raw rows."""

    def __init__(self, judge: QuadraticJudge) -> None:
        self.judge, self.stack = judge, judge.stack
        self.size, self.n_rows = self.stack.size, self.stack.n_rows
        self.n_entries = self.stack.n_entries
        statement = judge.statement
        self.weights = np.array([2 * statement.factor * statement.total_share])
        raw = statement.total_share * self.stack.column_squares[0]
        spread = np.maximum(raw - (statement.centres**2).sum(axis=0), 1e-14 * raw)
        self.centring = np.divide(spread, raw, out=np.ones(self.size), where=raw > 0)
        self.diagonal = 2 * statement.factor * spread

    def gram(self, curvatures: Vector, _: Vector) -> Vector:
        return self.judge.hessian.copy()

    def hessian_products(self, curvatures: Vector, _: Vector, vectors: Vector) -> Vector:
        return np.array([self.judge.bend(vector) for vector in vectors])

    def hessian_diagonal(self, curvatures: Vector, _: Vector) -> Vector:
        if curvatures.all():
            return self.diagonal
        return self.centring * self.stack.hessian_diagonal(curvatures, self.weights)

    def heaviest_rows(self, curvatures: Vector, _: Vector, count: int) -> tuple[Any, Vector]:
        return self.stack.heaviest_rows(curvatures, self.weights, count)


class _Path:
    """Damped Newton steps along the central path of the domain's barrier, if it has one."""

    def __init__(self, judge: QuadraticJudge, settings: Settings) -> None:
        self.judge, self.settings, self.statement = judge, settings, judge.statement
        curvature = _Curvature(judge)
        self.hessians = HessianSource(cast(Stack, curvature))
        self.damping = Damping(curvature.diagonal)
        sizes = judge.column_sizes
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        share = 0.01 if settings.warm else 0.5
        push = share / (sizes * math.sqrt(max(1.0, curvature.n_entries / curvature.n_rows)))
        self.region = Region(self.statement.domain, settings.start, push, share)
        self.barrier = self.region.barrier
        if self.barrier is not None and self.statement.has_gain:
            # A gain pulls along flat directions, where rough steps run into the barrier.
            self.hessians.forms |= curvature.size <= FORMED_FOR_GAIN
            self.hessians.accuracy = 1e-3
        self.damping.factor = 1e-8 if self.hessians.forms else 1e-3
        self._arrive(self.region.start)
        if self.barrier is not None:
            swing = float(np.abs(self.gradient) @ push)
            if self.statement.has_gain and self.statement.domain._bounded:
                # Unlike the squares, the gain has no natural size but the most that it can be.
                swing = max(swing, -judge.trivial_dual().lower_bound)
            self.barrier.begin(share * (max(swing, abs(self.objective)) or 1.0))
        self.least_gap = 1e-24 * (abs(self.objective) or 1.0)
        self.multiplier, self.idle = 0.0, 0

    def _arrive(self, point: Vector) -> None:
        judge, statement = self.judge, self.statement
        terms, gain = judge.terms(point)
        self.point, self.objective = point, statement.objective(terms, gain, point)
        self.noise = statement.objective_rounding(terms, point, judge.column_sizes)
        self.slopes = 2 * (terms - statement.targets)
        self.gradient = judge.sums(self.slopes) + statement.l2 * point

    def step(self) -> list[tuple[Vector, float, QuadraticDual]]:
        """The new point with its value and a dual point; near the end, also those of a corner."""
        judge, region, barrier = self.judge, self.region, self.barrier
        self.hessian = self.hessians.hessian(np.ones(judge.stack.n_rows), ONE)
        diagonal = self.damping.diagonal + self.statement.l2
        model = region.model(self.point, np.zeros(1), self.gradient[None], diagonal)
        solution = self.hessian.minimise(model, ONE, self.multiplier)
        if not math.isfinite(solution.energy):
            raise FloatingPointError("The step is beyond the range of floating point.")
        direction, self.multiplier = solution.direction, solution.multiplier
        direction[region.fixed] = 0
        changes = judge.terms(direction)[0]
        # The slopes that the step predicts are free of the rounding error of the point itself.
        dual = self._dual(self.slopes + 2 * changes, self.point + direction, barrier is None)
        allowed = max(self.settings.allowed_gap(self.objective), self.noise)
        corners = []
        if barrier is not None and barrier.gap + solution.energy < 30 * allowed:
            corners.append(self._corner(model, diagonal))

        length, longest, gain = self._search(solution, changes)
        self.damping.adapt(direction, solution.energy, length, length / longest)
        advanced = length > 0 and gain > 10 * self.noise
        if barrier is not None and barrier.gap > max(self.noise / 100, self.least_gap):
            centred = solution.energy <= (0.5 if length >= 0.3 else 1e-3) * barrier.gap
            if centred or not advanced:
                barrier.tighten(TIGHTENING)
                advanced = True
        self.idle = 0 if advanced else self.idle + 1
        self._arrive(region.within(self.point + length * direction))
        # The slacks keep the point inside only up to rounding.
        point = self.point if barrier is None else judge.admit(self.point)
        objective = self.objective if (point == self.point).all() else judge.objective(point)
        return [(point, objective, dual), *corners]

    def _dual(self, slopes: Vector, point: Vector, on_face: bool) -> QuadraticDual:
        if self.statement.is_open and on_face:
            return self.judge.balanced(slopes, point)
        return self.judge.dual_of_slopes(slopes, point)

    def _search(self, solution: Solution, changes: Vector) -> tuple[float, float, float]:
        """The step's length, the longest that the barrier allows, and the gain promised."""
        barrier, direction = self.barrier, solution.direction
        slope, longest = float(self.gradient @ direction), 1.0
        bend = 2 * float(self.statement.masses @ changes**2)
        bend += self.statement.l2 * float(direction @ direction)
        if barrier is not None:
            slack_changes = barrier.slack_changes(direction, solution.multiplier)
            longest = barrier.longest_step(slack_changes)

        def change(step: float) -> tuple[float, float]:
            rise, rate = barrier.along(slack_changes, step) if barrier else (0.0, 0.0)
            return rise + step * (slope + step * bend / 2), rate + slope + step * bend

        first_rate = change(0.0)[1]
        length = search(change, first_rate, longest, self.noise)
        if barrier is not None:
            barrier.advance(slack_changes, length)
        return length, longest, -first_rate

    def _corner(self, model: Model, diagonal: Vector) -> tuple[Vector, float, QuadraticDual]:
        """The optimum of the face that the barrier approaches, which has exact zeros."""
        judge, hessian = self.judge, self.hessian
        corner, held, face = self.region.model_on_face(
            self.point, model, diagonal, hessian.diagonal + diagonal
        )
        shift = corner - self.point
        face.linear[:] += judge.bend(shift) + self.statement.l2 * shift
        direction = hessian.minimise(face, ONE, self.multiplier).direction
        direction[held] = 0
        point = judge.admit(corner + direction)
        slopes = judge.slopes_at(corner) + 2 * judge.terms(direction)[0]
        return point, judge.objective(point), self._dual(slopes, point, True)
