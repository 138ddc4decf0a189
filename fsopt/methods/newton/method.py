"""Newton's method for a regularised problem: the level-set methods' step, on a single risk."""

import math

from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.level_set.newton import NewtonOracle
from fsopt.methods.level_set.oracle import Candidate
from fsopt.problems.regularized import Minorant, RegularizedJudge, RegularizedProblem

# Steps spent, once the gap is closed, on closing it at a point with exact zeros.
STEPS_FOR_ZEROS = 12
# Steps spent on a bound that may not exist, once the first-order residual is within tolerance.
STEPS_FOR_BOUND = 25


class Newton(Method):
    """Damped Newton steps, with kinks rounded and corners behind a barrier."""

    takes = (RegularizedProblem,)

    def run(self, judge: RegularizedJudge, settings: Settings) -> Run:
        statement = judge.statement
        best = Candidate(settings.start, judge.values(settings.start))
        dual = judge.trivial_minorant(0)
        if (slopes := judge.slopes_of(settings.certificate)) is not None:
            dual = max(dual, judge.dual_point(slopes), key=_bound)
        yield _progress(best, dual)

        def closes_gap(candidate: Candidate) -> bool:
            objective = _objective(candidate)
            return objective - dual.lower_bound <= settings.allowed_gap(objective)

        oracle = NewtonOracle(judge, settings, best)
        stationary: Progress | None = None
        steps_closed = steps_stationary = 0
        while steps_stationary < STEPS_FOR_BOUND:
            step = oracle.improve(statement.levels)
            best = min((best, *step.candidates), key=_objective)
            dual = max((dual, *step.minorants), key=_bound)
            for corner in filter(closes_gap, step.candidates[1:]):
                yield _progress(corner, dual)
            steps_closed += closes_gap(best)
            if step.stalled or oracle.barrier is None or not 0 < steps_closed <= STEPS_FOR_ZEROS:
                yield _progress(best, dual)
            if statement.may_lack_bound and step.candidates:
                here, slopes_here = step.candidates[0], step.minorants[0]
                residual = statement.residual(here.point, here.values, slopes_here.sums)
                if residual <= (stationary.residual if stationary else settings.tol):
                    objective = _objective(here)
                    stationary = Progress(
                        here.point, objective, 0.0, -math.inf, slopes_here, residual
                    )
                steps_stationary += stationary is not None
            if step.stalled:
                break
        if stationary is not None:
            yield stationary
        yield _progress(best, dual)
        return Stall()


def _objective(candidate: Candidate) -> float:
    return float(candidate.values[0])


def _bound(dual: Minorant) -> float:
    return dual.lower_bound


def _progress(candidate: Candidate, dual: Minorant) -> Progress:
    return Progress(candidate.point, _objective(candidate), 0.0, dual.lower_bound, dual)
