"""A robust problem's primal and dual values, from compiled passes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.problems.base import Assessment, FirstOrderJudge, Problem, Proof
from fsopt.problems.plain import NOTHING
from fsopt.problems.regularized import RegularizedJudge
from fsopt.problems.risks.program import RiskProgram
from fsopt.problems.risks.refinement import refined_scores
from fsopt.problems.robust.adversary import Adversary, WorstCase
from fsopt.problems.robust.recheck import RobustCertificate, reweighted


@dataclass(frozen=True, eq=False)
class RobustDual:
    """A method's dual point. A slope is a derivative of a row's loss, without the row's weight."""

    weights: Vector
    slopes: Vector
    lower_bound: float
    needs_refinement: bool


class RobustJudge(FirstOrderJudge):
    """`plain` judges the same rows under their base probabilities, and shares the meter."""

    def __init__(
        self,
        problem: Problem,
        program: RiskProgram,
        adversary: Adversary,
        threads: int,
        meter: Meter,
    ) -> None:
        super().__init__(problem, meter)
        self.adversary = adversary
        self.plain = RegularizedJudge(problem, program, threads, meter)
        self.features, self.shifts = self.plain.features, self.plain.shifts
        self.program, self.stack = self.plain.program, self.plain.stack

    def project(self, point: Vector) -> Vector:
        return point.copy()

    def caveat(self, point: Vector) -> str:
        return self.plain.caveat(point)

    def obstacle(self) -> str:
        return self.plain.obstacle()

    def losses(self, scores: Vector) -> Vector:
        return self.program.losses[0].value(self.program.samples[0].targets, scores)

    def evaluate(self, point: Vector, scores: Vector | None = None) -> tuple[float, WorstCase]:
        """The objective and the worst case. It costs a pass unless given the point's scores."""
        scores = self.stack.scores(point) if scores is None else scores
        worst = self.adversary.worst_case(self.losses(scores))
        return self.plain.objective(worst.risk, point), worst

    def assess(self, point: Vector) -> Assessment:
        objective, worst = self.evaluate(point := self.as_reported(point))
        scores = refined_scores(self.program, np.array([objective]), point, self.plain.column_sizes)
        if scores is not None:
            objective, worst = self.evaluate(point, scores)
        return Assessment(objective, NOTHING, 0.0, {"worst_case_weights": worst.weights})

    def first_order(self, x: Vector, intercept: float) -> tuple[Vector, Vector, tuple[Vector, ...]]:
        point = self.pack(x, intercept)
        worst = self.evaluate(point)[1]
        at = self.under(worst.weights).stack.linearise(point, np.zeros(1))
        values, gradients = np.array([worst.risk]), self.widened(at.gradients)
        self.program.add_penalties(values, gradients, x)
        return values, gradients, (at.slopes,)

    def judge_proposal(self, point: Vector, weights: Vector, slopes: Any) -> tuple[Vector, Any]:
        at = self.stack.linearise(point, np.zeros(1))
        objective, worst = self.evaluate(point, at.scores)
        rows = at.slopes if slopes is None else self.plain.joined(slopes)
        return np.array([objective]), self.dual_point(worst.weights, rows)

    def under(self, weights: Vector) -> RegularizedJudge:
        """The judge of the problem whose rows have this distribution. It costs a pass."""
        return self.plain.reweighted(reweighted(self.program, weights))

    def dual_point(self, weights: Vector, slopes: Vector) -> RobustDual:
        """A valid dual point near any weights and slopes, which are copied and clipped.

        It costs two passes, and maybe a third for an intercept.
        """
        weights = self.adversary.distribution(weights)
        judge = self.under(weights)
        minorant = judge.dual_point(slopes)
        bound = self.adversary.bound(minorant.lower_bound, weights)
        return RobustDual(weights, minorant.sums.slopes, bound, judge.needs_refinement(minorant))

    def trivial_dual(self) -> RobustDual:
        """Proves that the objective is never negative, without a pass."""
        base = self.adversary.base
        bound = self.adversary.bound(self.plain.trivial_dual(0).lower_bound, base)
        return RobustDual(base, self.stack.zeros(), bound, needs_refinement=False)

    def dual_of(self, certificate: Any) -> RobustDual | None:
        """The dual point of an earlier result's certificate, if it fits these rows."""
        if not isinstance(certificate, RobustCertificate):
            return None
        parts = [np.asarray(part, float) for part in (certificate.weights, certificate.slopes)]
        if all(part.shape == (self.stack.n_rows,) and np.isfinite(part).all() for part in parts):
            return self.dual_point(*parts)
        return None

    def prove(self, dual: RobustDual | None) -> Proof:
        dual = dual or self.trivial_dual()
        fresh = self.dual_point(dual.weights, dual.slopes)
        return Proof(fresh.lower_bound, NOTHING, RobustCertificate(fresh.weights, fresh.slopes))

    def prove_for_point(self, dual: RobustDual | None, point: Vector) -> Proof:
        """On extreme data, the reweighted problem's own proof allows for more."""
        if dual is None or not dual.needs_refinement:
            return self.prove(dual)
        weights = self.adversary.distribution(dual.weights)
        judge = self.under(weights)
        proof = judge.prove_for_point(judge.dual_point(dual.slopes), point)
        certificate = RobustCertificate(weights, proof.certificate.slopes[0])
        return Proof(self.adversary.bound(proof.lower_bound, weights), NOTHING, certificate)

    def needs_refinement(self, dual: RobustDual) -> bool:
        return dual.needs_refinement

    def residual(self, point: Vector, dual: RobustDual | None) -> float:
        """That of the reweighted problem, plus what the weights lack of being the worst."""
        if dual is None or not self.program.may_lack_bound:
            return math.inf
        judge, point = self.under(dual.weights), self.as_reported(point)
        sums, risks = judge.stack.combine(dual.slopes.copy()), judge.stack.values(point)
        regret = self.evaluate(point)[0] - (risks[0] - self.adversary.cost(dual.weights))
        return judge.program.residual(point, risks, sums) + float(regret)
