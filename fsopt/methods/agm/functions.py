"""A user's own functions as f + Psi."""

import math

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.methods.agm.forms import Form
from fsopt.methods.agm.iteration import Iterate, Point, Slope, Smooth
from fsopt.methods.base import Progress
from fsopt.methods.best import Best
from fsopt.problems.composite import CompositeJudge, CompositeProblem, Landing, ProxStep
from fsopt.terms.proximal import Term

# Entropic steps multiply, so an entry that starts at zero would take very long to grow.
_LEAST_SHARE = 1e-12


class Functions(Form):
    def __init__(self, judge: CompositeJudge, start: Vector) -> None:
        self.judge, self.problem, self.best = judge, judge.problem, Best(start)
        self.previous: Landing | None = None

    def begin(self, start: Vector, warm: bool) -> tuple[Vector, float]:
        self.best.offer_point(start, self.judge.assess(start).objective)
        if self.problem._is_entropic and start.min() < _LEAST_SHARE / len(start):
            start = self.judge.project(np.maximum(start, _LEAST_SHARE / len(start)))
        return start, 0.0

    def split(self, mu: float) -> tuple[Smooth, Term]:
        return _Smooth(self.judge), _Penalty(self.problem)

    def lipschitz(self, mu: float, rough: bool) -> float:
        if self.problem._lipschitz is not None:
            return self.problem._lipschitz
        # The first trial step is then about as long as the start, or 1.
        start = self.best.progress.point
        steepness = np.abs(self.judge.evaluate(start)[1]).max() or 1.0
        return float(1e3 * steepness / max(np.abs(start).max(), 1.0))

    def inspect(self, iterate: Iterate, mu: float) -> float:
        length = 1 / iterate.curvature
        # The mixture u nears a boundary slowly, and there the gradient of d magnifies its lag.
        for origin in (iterate.u,) if self.problem._is_euclidean else (iterate.u, iterate.z):
            mirrored = self.problem._d.gradient(origin.vector)
            self._offer(ProxStep(mirrored - length * iterate.at_u.gradient, length))
        return 0.0

    def _offer(self, step: ProxStep) -> None:
        at = self.judge.land(step)
        if at.objective < math.inf:
            check_convexity(self.problem, self.previous, at, 1 / step.step)
            self.previous = at
            pair = Progress(at.point, at.objective, 0.0, at.lower_bound, step, at.residual)
            self.best.offer_pair(pair)


def check_convexity(
    problem: CompositeProblem, before: Landing | None, at: Landing, steepest: float
) -> None:
    """Refuses a declared strong convexity that two subgradients contradict.

    `steepest` is about the largest curvature, which sets the round-off of a gradient.
    """
    if before is None or not problem._convexity:
        return
    move = at.point - before.point
    if np.abs(move).max() <= 1e-4 * np.abs(at.point).max() + 1e-8:
        return  # round-off could decide
    bend = float((at.subgradient - before.subgradient) @ move)
    least = problem._d.symmetric_divergence(at.point, before.point)
    if least < 0.99 * float(move @ move):
        raise ValueError(
            f"prox_function has curvature {least / (move @ move):.3g} between two points, and the "
            "bound needs at least 1; multiply it by a constant, and change prox to match."
        )
    seen = bend / least
    noise = 64 * EPSILON * steepest * float(np.abs(at.point).sum() * np.abs(move).sum()) / least
    if seen + noise < 0.99 * problem._convexity:
        raise ValueError(
            f"The objective has curvature {seen:.3g} between two points, but its declared strong "
            f"convexity would promise {problem._convexity:g}; lower that, or check the gradient "
            "and the prox."
        )


class _Smooth(Smooth):
    def __init__(self, judge: CompositeJudge) -> None:
        self.judge, self.convexity = judge, judge.problem._smooth_convexity
        self.latest: tuple[Point, Slope] | None = None

    def value(self, point: Point) -> float:
        return self.slope(point).value

    def slope(self, point: Point) -> Slope:
        if self.latest is None or self.latest[0] is not point:
            self.latest = point, Slope(*self.judge.evaluate(point.vector))
        return self.latest[1]


class _Penalty(Term):
    def __init__(self, problem: CompositeProblem) -> None:
        self.problem, self.d, self.convexity = problem, problem._d, problem._penalty_convexity

    def value(self, x: Vector) -> float:
        return self.problem._penalise(x)

    def minimiser(self, linear: Vector, pull: float) -> Vector:
        return self.problem._shrink(linear / -pull, 1 / pull)
