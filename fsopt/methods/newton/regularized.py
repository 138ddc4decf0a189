"""The method "newton" for a regularised problem."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.methods.base import Method, Run, Settings, Stall
from fsopt.methods.best import Best
from fsopt.methods.newton.engine import within_range
from fsopt.methods.newton.minimise import minimise
from fsopt.methods.newton.risk_model import RiskModel
from fsopt.methods.newton.row_space import solve_in_row_space, suits_row_space
from fsopt.methods.newton.sampled_start import start_engine
from fsopt.methods.newton.smooth_model import Candidate
from fsopt.problems.regularized import RegularizedJudge, RegularizedProblem
from fsopt.terms.domains import ElasticNetBall


class RegularizedNewton(Method):
    takes = (RegularizedProblem,)

    def run(self, judge: RegularizedJudge, settings: Settings) -> Run:
        if judge.problem._general_form:
            return (yield from _run_general(judge, settings))
        program, floor = judge.program, judge.trivial_dual(0)
        best = Best(settings.start, floor.lower_bound, floor)
        best.offer_point(settings.start, float(judge.values(settings.start)[0]))
        if (slopes := judge.slopes_of(settings.certificate)) is not None:
            known = judge.dual_point(slopes)
            best.offer_dual(known.lower_bound, known)
        yield best.progress
        if program.is_linear[0] and isinstance(program.domain, ElasticNetBall):
            point = _exact_step(judge, best.point, program.domain)
            best.offer_point(point, float(judge.values(point)[0]))
            yield best.progress
        if suits_row_space(judge) and (found := solve_in_row_space(judge, settings, self.run)):
            best.offer_point(found[0], float(judge.values(found[0])[0]))
            known, settings = judge.dual_point(found[1]), replace(settings, warm=True)
            best.offer_dual(known.lower_bound, known)
            yield best.progress
        start = Candidate(best.point, np.array([best.objective]))

        def restart() -> RiskModel:
            return RiskModel(judge, replace(settings, warm=False), start)

        return (yield from minimise(start_engine(judge, settings, start)[0], best, restart))


def _run_general(judge: Any, settings: Settings) -> Run:
    from fsopt.methods.newton.working_set import general_engine  # a plain solve should not load it

    floor, start = judge.trivial_dual(0), Candidate(settings.start, judge.values(settings.start))
    best = Best(start.point, floor.lower_bound, floor)
    best.offer_point(start.point, float(start.values[0]))
    yield best.progress
    engine = within_range(general_engine, judge, settings, start)
    return Stall() if engine is None else (yield from minimise(engine, best))


def _exact_step(judge: RegularizedJudge, start: Vector, ball: ElasticNetBall) -> Vector:
    """A linear risk is its own model, so one projection minimises it where a barrier would creep.

    The damping is too small to change the objective beyond round-off.
    """
    program, point = judge.program, start.copy()
    n, l1 = program.n_features, program.l1
    gradient = judge.stack.combine(judge.stack.zeros()).products[0, :n]
    descent = np.clip(gradient, -l1, l1) - gradient
    damping = EPSILON * float(np.abs(descent).max()) / (ball.gamma + math.sqrt(ball.radius) or 1.0)
    point[:n] = descent / (max(program.l2, damping) or 1.0)
    return judge.project(point)
