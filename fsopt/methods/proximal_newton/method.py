"""Damped proximal Newton steps. Each ends in a prox step, which is also its certificate."""

import math

import numpy as np

from fsopt.methods.agm.functions import check_convexity
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.best import Best
from fsopt.methods.proximal_newton.curvature import Curvature, measure
from fsopt.methods.proximal_newton.subproblem import Subproblem
from fsopt.problems.composite import CompositeJudge, CompositeProblem, Landing, ProxStep
from fsopt.problems.composition import CompositionJudge, CompositionProblem

# Beyond this, the Hessian and the prox's Jacobian take too much memory and too many calls.
MOST_VARIABLES = 2000
FIRST_DAMPING, LEAST_DAMPING = 1e-4, 1e-14
# A change of the objective below this share of it may be round-off.
RESOLUTION = 1e-12
# Trials in a row that may improve neither the objective nor the subgradient.
IDLE_TRIALS = 30
LARGEST_ITERATE = 1e50


class ProximalNewton(Method):
    takes = (CompositeProblem, CompositionProblem)

    def run(self, judge: CompositeJudge | CompositionJudge, settings: Settings) -> Run:
        if isinstance(judge, CompositeJudge) and not judge.problem._is_euclidean:
            raise ValueError(
                "'newton' needs a Euclidean prox, and this problem has another prox_function; use "
                "method='agm-1' or 'agm-inf'."
            )
        if len(settings.start) > MOST_VARIABLES:
            other = "svrpda-1" if isinstance(judge, CompositionJudge) else "agm-1"
            raise ValueError(
                f"'newton' takes your own functions of at most {MOST_VARIABLES} variables; use "
                f"method={other!r}."
            )
        judge = judge.whole if isinstance(judge, CompositionJudge) else judge
        problem, x, best = judge.problem, settings.start, Best(settings.start)
        value, gradient = judge.evaluate(x)
        objective = value + problem._penalise(x)
        best.offer_point(x, objective)
        earlier = settings.certificate
        if isinstance(earlier, ProxStep) and earlier.centre.shape == x.shape:
            _offer(best, earlier, judge.land(earlier))
        yield best.progress

        here: Landing | None = None
        curvature: Curvature | None = None
        slope, steepness, least_steepness = np.zeros_like(x), math.inf, math.inf
        damping, idle, is_stale = FIRST_DAMPING, 0, True
        while idle < IDLE_TRIALS:
            if curvature is None or is_stale:
                curvature, is_stale = measure(judge, x, value, gradient, curvature), False
            # A long prox step rounds the point, and a short one the penalty's slope.
            step = 1 / float(curvature.sizes.max() * curvature.sizes.min())
            model = Subproblem(problem, x, gradient, *curvature.damped(damping), step)
            trial = model.minimise(slope)
            known = judge.evaluate(trial.point)
            there = problem._land(trial.certificate, known)
            if there.objective < math.inf:
                check_convexity(problem, here, there, float(curvature.sizes.max()) ** 2)
                _offer(best, trial.certificate, there)
            yield best.progress

            gain, promised = objective - there.objective, objective - value - trial.value
            noise = RESOLUTION * (abs(value) + abs(objective - value))
            new_steepness = float(np.abs(there.subgradient).max())
            descends = gain > max(noise, 0.1 * promised)
            idle += 1
            if not (descends or (gain >= -noise and new_steepness < steepness)):
                damping *= 10
                continue
            if descends or new_steepness < least_steepness / 2:
                idle, least_steepness = 0, new_steepness
            if gain >= 0.7 * promised - noise:
                damping = max(damping / 100, LEAST_DAMPING)
            is_stale = new_steepness > steepness / 100
            here, x, objective, steepness = there, there.point, there.objective, new_steepness
            value, gradient = known
            slope = (trial.certificate.centre - x) / step
            if np.abs(x).max() > LARGEST_ITERATE:
                return Stall("The iterates grow without end; the problem may be unbounded.")
        return Stall()


def _offer(best: Best, step: ProxStep, at: Landing) -> None:
    best.offer_pair(Progress(at.point, at.objective, 0.0, at.lower_bound, step, at.residual))
