"""The smooth model of a quadratic problem, and the method "newton" for one."""

import math
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods import tuning
from fsopt.methods.base import Method, Run, Settings, Stall
from fsopt.methods.best import Best
from fsopt.methods.newton.damping import Damping
from fsopt.methods.newton.engine import Engine
from fsopt.methods.newton.hessian import Curvature, HessianSource
from fsopt.methods.newton.minimise import minimise
from fsopt.methods.newton.region import Region
from fsopt.methods.newton.smooth_model import Candidate, Expansion, Line, SmoothModel, Step, System
from fsopt.problems.quadratic import QuadraticDual, QuadraticJudge, QuadraticProblem
from fsopt.terms.domains import WholeSpace


class QuadraticNewton(Method):
    takes = (QuadraticProblem,)

    def run(self, judge: QuadraticJudge, settings: Settings) -> Run:
        floor = judge.trivial_dual()
        best = Best(settings.start, floor.lower_bound, floor)
        best.offer_point(settings.start, judge.objective(settings.start))
        yield best.progress
        if judge.program.is_open and isinstance(judge.program.domain, WholeSpace):
            # A direct solve, refined. It copes with a singular Hessian, as damped steps do not.
            for _ in range(tuning.DIRECT_ROUNDS):
                dual = judge.balanced(judge.slopes_at(best.point), best.point)
                best.offer_point(dual.point, judge.objective(dual.point))
                best.offer_dual(dual.lower_bound, dual)
                yield best.progress
            return Stall()
        if settings.warm:
            dual = judge.dual_point(best.point)
            best.offer_dual(dual.lower_bound, dual)
            yield best.progress
        return (yield from minimise(Engine(QuadraticModel(judge, settings)), best))


class CentredCurvature(Curvature):
    """The Hessian of the centred terms. The raw rows still serve the preconditioner."""

    def __init__(self, judge: QuadraticJudge) -> None:
        program, stack = judge.program, judge.stack
        weight = 2 * program.factor * program.total_share
        super().__init__(stack, np.ones(stack.n_rows), np.array([weight]))
        raw = program.total_share * stack.column_squares[0]
        spread = np.maximum(raw - (program.centres**2).sum(axis=0), 1e-14 * raw)
        self.judge, self._diagonal = judge, 2 * program.factor * spread
        self._centring = np.divide(spread, raw, out=np.ones(stack.size), where=raw > 0)

    def matrix(self) -> Vector:
        return self.judge.hessian.copy()

    def times(self, vectors: Vector) -> Vector:
        return np.array([self.judge.bend(vector) for vector in vectors]).reshape(vectors.shape)

    def diagonal(self) -> Vector:
        return self._diagonal

    def split(self, count: int) -> tuple[Any, Vector]:
        rows, rest = super().split(count)
        return rows, self._centring * rest


class QuadraticLine(Line):
    def __init__(self, model: "QuadraticModel", system: System) -> None:
        program, direction = model.program, system.solution.direction
        changes = model.judge.terms(direction)[0]
        # The slopes that the step predicts are free of the round-off of the point itself.
        self.slopes = model.slopes + 2 * changes
        self.bend = float(2 * program.masses @ changes**2 + program.l2 * direction @ direction)
        self.derivative = float(model.gradient @ direction)
        self.decrement = system.solution.decrement
        self.round_off = model.round_off

    def change(self, length: float) -> tuple[float, float]:
        rise = length * (self.derivative + length * self.bend / 2)
        return rise, self.derivative + length * self.bend


class QuadraticModel(SmoothModel):
    def __init__(self, judge: QuadraticJudge, settings: Settings) -> None:
        self.judge, self.settings, self.program = judge, settings, judge.program
        stack, program = judge.stack, judge.program
        self.stack = stack
        self.curvature, self.hessians = CentredCurvature(judge), HessianSource(stack)
        self.damping = Damping(self.curvature.diagonal())
        sizes = np.where(judge.column_sizes > 0, judge.column_sizes, judge.column_sizes.max() or 1)
        depth = tuning.WARM_DEPTH if settings.warm else tuning.COLD_DEPTH
        push = depth / (sizes * math.sqrt(max(1.0, stack.n_entries / stack.n_rows)))
        self.region = Region(program.domain, settings.start, push, depth)
        if self.region.barrier is not None and program.has_gain:
            # A gain pulls along flat directions, where rough steps run into the barrier.
            self.hessians.forms |= stack.size <= tuning.FORMED_FOR_GAIN
            self.hessians.accuracy = 1e-3
        self.damping.factor = 1e-8 if self.hessians.forms else 1e-3
        self._settle(self.region.start)
        self.least_error = 1e-24 * (abs(self.objective) or 1.0)
        if self.region.barrier is not None:
            swing = float(np.abs(self.gradient) @ push)
            if program.has_gain and program.domain._bounded:
                # Unlike the squares, the gain has no natural size but the most that it can be.
                swing = max(swing, -judge.trivial_dual().lower_bound)
            self.region.barrier.begin(depth * (max(swing, abs(self.objective)) or 1.0))

    def _settle(self, point: Vector) -> None:
        judge, program = self.judge, self.program
        terms, gain = judge.terms(point)
        self.point, self.objective = point, program.objective(terms, gain, point)
        self.round_off = program.objective_round_off(terms, point, judge.column_sizes)
        self.slopes = 2 * (terms - program.targets)
        self.gradient = judge.sums(self.slopes) + program.l2 * point

    def expand(self) -> Expansion:
        hessian = self.hessians.hessian(self.curvature)
        return Expansion(self.gradient[None], hessian, self.program.l2)

    def restrict(self, system: System) -> QuadraticLine:
        return QuadraticLine(self, system)

    def advance(self, system: System, line: Line, length: float, share: float) -> None:
        self._settle(self.region.within(self.point + length * system.solution.direction))

    def candidates(self, step: Step) -> list[Candidate]:
        # The slacks keep the point inside only up to round-off.
        points = [self.point if self.region.barrier is None else self.judge.project(self.point)]
        if step.face is not None:
            points.append(self.judge.project(step.face.corner + step.face.direction))
        return [Candidate(point, np.array([self._objective_at(point)])) for point in points]

    def _objective_at(self, point: Vector) -> float:
        return self.objective if (point == self.point).all() else self.judge.objective(point)

    def dual_estimates(self, step: Step) -> list[QuadraticDual]:
        judge, full_step = self.judge, step.system.point + step.system.solution.direction
        on_face = judge.balanced if self.program.is_open else judge.dual_of_slopes
        inside = on_face if self.region.barrier is None else judge.dual_of_slopes
        duals = [inside(step.line.slopes, full_step)]
        if step.face is not None:
            corner, direction = step.face
            slopes = judge.slopes_at(corner) + 2 * judge.terms(direction)[0]
            duals.append(on_face(slopes, judge.project(corner + direction)))
        return duals
