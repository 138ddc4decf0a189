"""Newton's method on a chain's likelihood, or on its hinge softened ever less."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from fsopt.data.checks import EPSILON, Vector
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.best import Best
from fsopt.methods.newton.subproblem import factorise
from fsopt.problems.chain import ChainJudge, ChainM3N, ChainProblem
from fsopt.problems.chain.judge import Softening
from fsopt.problems.chain.program import ChainProgram

# The Hessian is written out up to this order, if that takes few operations or if large columns
# would make methods without it crawl.
DENSE_ORDER, DENSE_WORK, STIFFNESS = 1000, 5e8, 1e3
CG_STEPS = 250
COOLING = 0.3
COLDEST = 1e-13
IDLE_STEPS = 6


def affords_hessian(program: ChainProgram) -> bool:
    order = program.n_coefficients
    work = len(program.rows) * order * (order / 2 + 4 * program.n_labels**2)
    stiffness = program.column_sizes.max() ** 2 / (program.l2 * len(program.weights))
    return order <= DENSE_ORDER and (work <= DENSE_WORK or stiffness > STIFFNESS)


def fastest_for_margins(problem: ChainM3N) -> str:
    """Conjugate gradients crawl at a low temperature, so Newton needs the Hessian itself."""
    return "newton" if affords_hessian(problem._program) else "coordinate"


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Vector
    at: Softening
    value: float
    gradient: Vector


class ChainNewton(Method):
    """Damped Newton steps, by Cholesky on small problems and conjugate gradients on the rest."""

    takes = (ChainProblem,)

    def run(self, judge: ChainJudge, settings: Settings) -> Run:
        best, x = Best(settings.start, lower_bound=0.0), settings.start
        if not judge.program.max_margin:
            yield from _minimise(judge, best, x, 1.0, 0.0, settings.allowed_gap(0.0))
            return Stall()
        temperature, previous = 1.0, None
        while temperature > COLDEST:
            centre = yield from _minimise(judge, best, x, temperature, temperature, 0.0)
            x = centre
            if previous is not None:
                # The minimiser is nearly linear in the temperature: follow that line to zero for
                # a primal point, and to the next temperature for a start.
                limit = centre + COOLING / (1 - COOLING) * (centre - previous)
                best.offer_point(*judge.penalised(limit, judge.worst(limit)[0]))
                yield best.progress
                x = centre + COOLING * (centre - previous)
            temperature, previous = COOLING * temperature, centre
        return Stall()


def _minimise(
    judge: ChainJudge, best: Best, x: Vector, temperature: float, enough: float, goal: float
) -> Generator[Progress, None, Vector]:
    """Ends when the softened problem's gap is well below `enough`, or at round-off."""
    program = judge.program
    now = _evaluate(judge, x, temperature)
    least_value, least_gap, idle = math.inf, math.inf, 0
    while True:
        best.offer_point(
            *judge.penalised(now.x, judge.worst(now.x)[0] if program.max_margin else now.at.risk)
        )
        best.offer_dual(*judge.bound(now.at.tangent))
        yield best.progress
        gap = float(now.gradient @ now.gradient) / (2 * program.l2)
        noise = program.objective_round_off(now.x) * EPSILON / program.precision
        idle = 0 if now.value < least_value - noise or gap < least_gap / 2 else idle + 1
        least_value, least_gap = min(least_value, now.value), min(least_gap, gap)
        if gap <= max(1e-3 * enough * min(enough, best.gap), EPSILON**2) or idle >= IDLE_STEPS:
            return now.x
        try:
            direction = _direction(judge, now, gap, goal)
        except FloatingPointError:  # a huge entry has left the Hessian no correct digit
            return now.x
        following = _search(judge, now, direction, noise)
        if following is None:
            return now.x
        now = following


def _evaluate(judge: ChainJudge, x: Vector, temperature: float) -> Iterate:
    at = judge.soften(x, temperature)
    value = at.risk + judge.regulariser.value(x)
    return Iterate(x, at, value, at.tangent.gradient + judge.program.l2 * x)


def _direction(judge: ChainJudge, now: Iterate, gap: float, goal: float) -> Vector:
    """The step need not take the gap far below `goal`."""
    from scipy.sparse.linalg import LinearOperator, cg  # slow to import

    l2 = judge.program.l2
    if affords_hessian(judge.program):
        hessian = judge.hessian(now.at)
        # Round-off can leave a negative diagonal where the labelling is all but certain.
        factor = factorise(hessian, l2 + 2 * np.maximum(-hessian.diagonal(), 0))
        return cho_solve((factor, True), -now.gradient, check_finite=False)
    # Adding one vector to every label's emissions changes no probability. The curvature there is
    # l2 alone, far below the diagonal, so that part of the step is taken apart.
    scales = 1 / np.sqrt(judge.hessian_diagonal(now.at) + l2)

    def centred(v: Vector) -> Vector:
        emissions, transitions = judge.program.split(v)
        return np.append(emissions - emissions.mean(axis=0), transitions)

    def turned(v: Vector, back: bool) -> Vector:
        if (axes := judge.principal_axes) is None:
            return v
        emissions, transitions = judge.program.split(v)
        return np.append(emissions @ (axes.T if back else axes), transitions)

    def step_of(v: Vector) -> Vector:
        return centred(turned(scales * v, back=True))

    def scaled(gradient: Vector) -> Vector:
        return scales * turned(centred(gradient), back=False)

    def product(v: Vector) -> Vector:
        step = step_of(v)
        return scaled(judge.hessian_product(now.at, step) + l2 * step)

    operator = LinearOperator((len(scales),) * 2, product, dtype=float)
    forcing = min(0.2, max(gap**0.25, 0.01, 0.4 * math.sqrt(goal / gap)))
    solution, _ = cg(operator, -scaled(now.gradient), rtol=forcing, maxiter=CG_STEPS)
    return step_of(solution) + (centred(now.x) - now.x)


def _search(judge: ChainJudge, now: Iterate, direction: Vector, noise: float) -> Iterate | None:
    """Brackets the minimum by slopes, which stay accurate after values have ceased to differ."""
    descent = -float(now.gradient @ direction)
    if not descent > 0:
        return None
    short, long, step, found = 0.0, math.inf, 1.0, None
    for _ in range(60):
        trial = _evaluate(judge, now.x + step * direction, now.at.temperature)
        slope = float(trial.gradient @ direction)
        if slope <= descent / 2 and trial.value <= now.value + noise:
            if step == 1 or slope >= -descent / 2:
                return trial
            short, found = step, trial
        else:
            long = step
        if short > 0.95 * long:
            break
        step = math.sqrt(short * long) if short else step / 4
    return found
