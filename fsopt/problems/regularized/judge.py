"""A regularised problem's primal and dual values, from compiled passes."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.partitioned.recipe import Recipe
from fsopt.data.stack import Meter, RowVector, SlopeSums
from fsopt.problems.allowances import STRICTNESS, VANISHING
from fsopt.problems.base import Assessment, Problem, Proof
from fsopt.problems.risks.judge import DualPoint, RiskJudge
from fsopt.problems.risks.program import Certificate, RiskProgram
from fsopt.problems.risks.round_off import escapes
from fsopt.problems.risks.separation import describe_separation
from fsopt.terms.domains import WholeSpace


class RegularizedJudge(RiskJudge):
    """A stack of one risk. A method's dual point is the `DualPoint` from `dual_point`.

    A slope is the derivative of a row's loss in its score, without the row's weight.
    """

    def __init__(self, problem: Problem, program: RiskProgram, threads: int, meter: Meter) -> None:
        program, shifts = program.centred()
        super().__init__(problem, program, threads, meter)
        self.shifts = shifts

    def reweighted(self, program: RiskProgram) -> "RegularizedJudge":
        """The judge of the same rows under other weights. It costs a pass."""
        self.meter.count()
        judge = copy.copy(self)
        judge.bind(program, self.stack.threads)
        return judge

    def repenalised(
        self, problem: Problem, program: RiskProgram, meter: Meter
    ) -> "RegularizedJudge":
        """The judge of the same risk under other penalties. It takes over this one's passes."""
        judge = copy.copy(self)
        judge.problem, judge.meter, judge.stack.meter = problem, meter, meter
        judge.bind_penalties(replace(self.program, l1=program.l1, l2=program.l2))
        return judge

    def assess(self, point: Vector) -> Assessment:
        return super().assess(self.as_reported(point))

    def caveat(self, point: Vector) -> str:
        return describe_separation(self.program, point, self.column_sizes[0])

    def objective(self, risk: float, point: Vector) -> float:
        """`risk` plus the penalties at `point`. It costs no pass."""
        return float(self.program.with_penalties(np.array([risk]), point)[0])

    def dual_point(self, slopes: RowVector | SlopeSums) -> DualPoint:
        """A valid dual point near any slopes; its `lower_bound` allows for round-off.

        Bare slopes are copied, clipped and summed in one pass. Balancing them for an intercept
        may cost one more. Sums are kept as they are, so their slopes must not change afterwards.
        """
        sums = slopes if isinstance(slopes, SlopeSums) else self.stack.combine(slopes * 1.0)
        return self.dual_of_sums(np.ones(1), sums)

    def trivial_dual(self, risk: int) -> DualPoint:
        program, zero = self.program, np.zeros(1)
        is_free = isinstance(program.domain, WholeSpace)
        if not (is_free and program.is_nonnegative[0]) or program.scales.noise.any():
            return super().trivial_dual(risk)
        sums = SlopeSums(self.stack.zeros(), np.zeros_like(self.column_sizes), zero, zero, zero)
        return DualPoint(np.ones(1), sums, 0.0)

    def slopes_of(self, certificate: Any) -> Vector | None:
        """A copy of the slopes of an earlier result's certificate, if they fit these rows."""
        if not isinstance(certificate, Certificate) or self.program.is_partitioned:
            return None
        if isinstance(certificate.slopes, Recipe) or len(certificate.slopes) != 1:
            return None
        slopes = np.array(certificate.slopes[0], dtype=float)
        if slopes.shape != (self.stack.n_rows,) or not np.isfinite(slopes).all():
            return None
        program = self.program
        limits = program.losses[0].slope_limits(program.samples[0].targets)
        return np.clip(slopes, *limits)

    def dual_of_sums(self, weights: Vector, sums: SlopeSums, final: bool = False) -> DualPoint:
        """Also tries the slopes scaled down until the l1 term absorbs their sums."""
        program, n, of_sums = self.program, self.program.n_features, super().dual_of_sums
        if program.is_linear[0] or not (program.l1 or program.may_lack_bound):
            return of_sums(weights, sums, final)
        if program.intercept:
            sums = self._balance(weights, sums)[1]
        sizes, l1 = np.abs(u := sums.products[0, :n]), program.l1
        if not program.is_open:
            plain = of_sums(weights, sums, final)
            if not sizes.max() > l1:
                return plain
            scaled = of_sums(weights, self._scaled(sums, float(l1 / sizes.max())), final)
            return scaled if scaled.value > plain.value else plain
        term_sizes = STRICTNESS * math.sqrt(sums.squares[0]) * self.column_sizes[0, :n]
        excessive = escapes(program, u, term_sizes)
        if not excessive.any():
            return of_sums(weights, sums, final)
        if not l1:
            return of_sums(weights, sums, final)._replace(value=-math.inf)
        # Each sum then lands within its room, although the room shrinks with the slopes.
        room = STRICTNESS * VANISHING * term_sizes[excessive]
        factor = float(l1 / (sizes[excessive] - room).max())
        return of_sums(weights, self._scaled(sums, factor), final)

    def _scaled(self, sums: SlopeSums, factor: float) -> SlopeSums:
        """A conjugate that is 0 at 0 has at least the inverse smoothness as its curvature."""
        loss = self.program.losses[0]
        if not loss.is_nonnegative:
            return self.stack.combine(factor * sums.slopes)
        bend = loss.inverse_smoothness * sums.squares / 2
        return SlopeSums(
            factor * sums.slopes,
            factor * sums.products,
            factor * (sums.conjugates - (1 - factor) * bend),
            factor * sums.sizes,
            factor**2 * sums.squares,
        )

    def prove_for_point(self, dual: DualPoint | None, point: Vector) -> Proof:
        """Nearly equal columns take huge coefficients, which magnify what is left of each sum."""
        program, n = self.program, self.program.n_features
        if dual is None or not program.is_open:
            return self.prove(dual)
        final, found = self.refined(dual)
        sums = final.sums.products[0] if found.precise_sums is None else found.precise_sums
        left, net = sums.copy(), program.domain._absorb_l1(sums[:n], program.l1)
        left[:n] = net * program.domain._open_directions(net)
        if found.precise_sums is None:
            errors = EPSILON * math.sqrt(final.sums.squares[0]) * self.column_sizes[0]
            owed = float((np.abs(left) + errors) @ np.abs(point))
        else:
            owed = abs(float(left @ point))
        return self._proof(final._replace(value=final.value - 2 * owed))

    def residual(self, point: Vector, dual: DualPoint | None) -> float:
        if dual is None or not self.program.may_lack_bound:
            return math.inf
        sums, point = self.stack.combine(dual.sums.slopes), self.as_reported(point)
        return self.program.residual(point, self.stack.values(point), sums)
