"""A constrained problem's primal and dual values, from compiled passes."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsopt._core.allowances import CautiousDual, ValueRoundOff
from fsopt._core.level_function import weighted_shift
from fsopt.data.checks import EPSILON, Vector, as_vector
from fsopt.data.columns import drop_empty_columns
from fsopt.data.stack import Meter, SlopeSums, Stack
from fsopt.problems.allowances import SCORE_REACH, VANISHING
from fsopt.problems.base import Assessment, FirstOrderJudge, Problem, Proof, Sizes
from fsopt.problems.risks.bound import dual_value, implied_bound
from fsopt.problems.risks.plain_sums import plain_sums
from fsopt.problems.risks.program import Certificate, RiskProgram
from fsopt.problems.risks.refinement import (
    Refined,
    needs_precision,
    outliers_may_matter,
    refined_value,
    refined_values,
    size_of,
)
from fsopt.problems.risks.round_off import longest_sum
from fsopt.problems.risks.sizes import natural_sizes, score_size
from fsopt.terms.domains import Box, Domain, L2Ball, Simplex, WholeSpace

# Risks whose steepness is within this factor of the objective's keep their own units.
COMPARABLE = 8.0
# The relative error allowed in a dual value that gives the objective no weight.
STEERING = 1e-6


class DualPoint(NamedTuple):
    """A dual point, which proves H(r) >= value - weights[0] r at every level r.

    `weights` apply to the risks in the user's units; divided by the judge's scales they sum to 1.
    `value` is already lowered by its round-off error. `round_off` is the part of that which was
    estimated for the typical case, and not the worst.
    """

    weights: Vector
    sums: SlopeSums
    value: float
    round_off: float = 0.0

    @property
    def lower_bound(self) -> float:
        return implied_bound(self.weights[0], self.value)

    def value_at(self, levels: Vector, stated_levels: Vector) -> float:
        """Its lower bound on H at other levels."""
        return self.value - weighted_shift(self.weights, levels, stated_levels)


class RiskJudge(FirstOrderJudge):
    def __init__(self, problem: Problem, program: RiskProgram, threads: int, meter: Meter) -> None:
        super().__init__(problem, meter)
        if not (isinstance(program.domain, Box | Simplex) or program.is_partitioned):
            # The other domains let the coefficient of an empty column rest at zero.
            narrowed = drop_empty_columns(program.samples)
            if narrowed is not None:
                program, self.features = replace(program, samples=narrowed[0]), narrowed[1]
        self.projector = program.domain._projector(program.n_features)
        self.first_intercept = program.losses[0].first_intercept(program.samples[0])
        self.bind(program, threads)

    def bind(self, program: RiskProgram, threads: int) -> None:
        """Sets all that depends on the rows and their weights."""
        kind: Any = Stack
        if program.is_partitioned:
            from fsopt.data.partitioned.stack import PartitionedStack  # rarely needed

            kind = PartitionedStack
        self.stack = kind(
            program.samples,
            program.losses,
            intercept=program.intercept,
            threads=threads,
            meter=self.meter,
        )
        self.column_sizes = np.sqrt(self.stack.column_squares)
        self.kept: dict[type, Any] = {}  # a method's work on these rows, for the next of a path
        self.bind_penalties(program)

    def bind_penalties(self, program: RiskProgram) -> None:
        self.program = program
        self.value_round_off = ValueRoundOff(program.scales, self.column_sizes)
        self._is_homogeneous = program.is_linear & ~program.has_offsets
        self._has_homogeneous = bool(self._is_homogeneous.any())
        self.cautious = _cautious_dual(program, self.column_sizes)

    @cached_property
    def scales(self) -> Vector:
        return comparable_scales(steepnesses(self.program, self.column_sizes))

    @property
    def is_constant(self) -> NDArray[np.bool_]:
        """Whether no point can change a risk."""
        return (self.program.scales.slope == 0) | ~self.column_sizes.any(axis=1)

    def may_mix(self, latest: Vector, anchor: Vector) -> bool:
        return True

    def sizes(self) -> Sizes:
        return natural_sizes(self.program, self.column_sizes)

    def obstacle(self) -> str:
        from fsopt.problems.risks.dependence import describe_dependence  # rarely needed

        names: Any = self.problem._columns or range(self.problem._n_features)
        used = names if self.features is None else [names[place] for place in self.features]
        return describe_dependence(self.program, used)

    def close(self) -> None:
        self.stack.close()

    def project(self, point: Vector) -> Vector:
        projected = point.copy()
        x = projected[: self.program.n_features]
        if not self.program.domain._is_projected(x):
            x[:] = self.projector.project(x)
        return projected

    def values(self, point: Vector) -> Vector:
        """The objective, and then each constraint's risk."""
        return self.program.with_penalties(self.stack.values(point), point)

    def assess(self, point: Vector) -> Assessment:
        program, stack, values = self.program, self.stack, self.values(point)
        if values.max() >= program.least_capped_value:
            no_slopes: Any = stack.split(stack.reproducible(stack.zeros()))
            values = program.with_penalties(plain_sums(program, point, no_slopes)[0], point)
        if needs_precision(self.value_round_off(values, point)[0], size_of(program, values[0])):
            values = refined_values(program, values, point, self.column_sizes)
        return program.assessment(values)

    def first_order(self, x: Vector, intercept: float) -> tuple[Vector, Vector, tuple[Vector, ...]]:
        at = self.stack.linearise(self.pack(x, intercept), np.zeros(self.stack.n_risks))
        values, gradients = at.values.copy(), self.widened(at.gradients)
        self.program.add_penalties(values, gradients, x)
        return values, gradients, self.stack.split(at.slopes)

    @property
    def domain(self) -> Domain | None:
        return None if isinstance(self.program.domain, WholeSpace) else self.program.domain

    def judge_proposal(
        self, point: Vector, weights: Vector, slopes: Any
    ) -> tuple[Vector, DualPoint]:
        if slopes is None:
            at = self.stack.linearise(point, np.zeros(self.stack.n_risks))
            values, sums = self.program.with_penalties(at.values, point), at.sums(point)
        else:
            values, sums = self.values(point), self.stack.combine(self.joined(slopes))
        return values, self.dual_of_sums(weights, sums)

    def joined(self, slopes: Any) -> Vector:
        samples = self.program.samples
        if len(slopes) != len(samples):
            raise ValueError(f"slopes has {len(slopes)} parts; give {len(samples)}, one per risk.")
        parts = (
            as_vector(part, f"slopes[{risk}]", length=len(sample), per="row of that risk")
            for risk, (part, sample) in enumerate(zip(slopes, samples, strict=True))
        )
        return np.concatenate(list(parts))

    def dual_of_sums(self, weights: Vector, sums: SlopeSums, final: bool = False) -> DualPoint:
        """The dual point of any weights and slopes. With an intercept it may cost a pass or two.

        Unless it is `final`, it may give away what is negligible, to save time.
        """
        weights = np.maximum(weights, 0.0)
        if self._has_homogeneous:
            # A linear risk's conjugate is zero, and its round-off would prove an equality false.
            sums = sums._replace(conjugates=np.where(self._is_homogeneous, 0.0, sums.conjugates))
        if self.program.intercept:
            weights, sums = self._balance(weights, sums)
        total = sum((weights / self.scales).tolist())
        if not total > 0:
            return DualPoint(weights, sums, -math.inf)
        if abs(total - 1) > 4 * EPSILON:  # else the division's round-off would spoil polished sums
            weights /= total
        if self.cautious is not None and not final:
            value, allowance = self.cautious.dual_value(weights, sums)
            # Without the objective, a negative value only steers the search.
            if allowance < (self.negligible * weights[0] if weights[0] else -STEERING * value):
                return DualPoint(weights, sums, value - allowance)
        value, round_off = dual_value(self.program, weights, sums, self.column_sizes)
        return DualPoint(weights, sums, value - round_off, round_off)

    def _balance(self, weights: Vector, sums: SlopeSums) -> tuple[Vector, SlopeSums]:
        """A free intercept needs slopes of mean zero: shrinks those of the heavier sign.

        That keeps them in their conjugates' domains. A linear risk has one slope only, so there
        the risk's weight shrinks.
        """
        linear = self.program.is_linear
        for _ in range(3):
            means = sums.products[:, -1]
            imbalance = weights @ means
            if abs(imbalance) <= 16 * EPSILON * (weights @ sums.sizes):
                break
            sign = math.copysign(1.0, imbalance)
            heavy = np.where(linear, sign * means, (sums.sizes + sign * means) / 2)
            heavy[heavy <= 8 * EPSILON * sums.sizes] = 0
            if not weights @ heavy > 0:
                break
            factor = 1 - float(abs(imbalance) / (weights @ heavy))
            factor = factor if factor > 1e-12 else 0.0
            # Where each heavy risk's slopes share a sign, its weight does as well, without a pass.
            if factor > 0.5 and ((heavy == 0) | (heavy >= (1 - 1e-12) * sums.sizes)).all():
                weights = np.where(heavy > 0, factor * weights, weights)
                continue
            if weights[~linear] @ heavy[~linear] > 0:
                sums = self.stack.combine(self.stack.shrink(sums.slopes, sign, factor))
            weights = np.where(linear & (heavy > 0), factor * weights, weights)
        return weights, sums

    def trivial_dual(self, risk: int) -> DualPoint:
        """The slopes nearest to zero, which prove that most losses are never negative."""
        weights = np.zeros(self.stack.n_risks)
        weights[risk] = self.scales[risk]
        if not self.program.losses[risk].is_nonnegative:
            return self.dual_of_sums(weights, self.stack.combine(self.stack.zeros()))
        products, zeros = np.zeros_like(self.column_sizes), np.zeros(self.stack.n_risks)
        return self.dual_of_sums(
            weights, SlopeSums(self.stack.zeros(), products, zeros, zeros, zeros)
        )

    def refined(self, dual: DualPoint) -> tuple[DualPoint, Refined]:
        """The same dual point with its final value, from fresh sums, and what went into that."""
        slopes = self.stack.reproducible(dual.sums.slopes)
        fresh = self.dual_of_sums(dual.weights, self.stack.combine(slopes), final=True)
        found = refined_value(
            self.program,
            fresh.weights,
            self.stack.split(fresh.sums.slopes),
            fresh.sums,
            self.column_sizes,
            fresh.value + fresh.round_off,
            fresh.round_off,
        )
        value = found.value - found.allowance
        if found.precise_sums is None:
            value = min(fresh.value, value)
        return fresh._replace(value=value, round_off=found.allowance), found

    def prove(self, dual: DualPoint | None) -> Proof:
        return self._proof(self.refined(dual or self.trivial_dual(0))[0])

    def _proof(self, final: DualPoint) -> Proof:
        certificate = Certificate(final.weights, self.stack.split(final.sums.slopes))
        return Proof(final.lower_bound, certificate.multipliers, certificate)

    def needs_refinement(self, dual: DualPoint) -> bool:
        return outliers_may_matter(self.program, dual.weights) or bool(
            dual.weights[0]
            and needs_precision(dual.round_off, size_of(self.program, dual.value, dual.weights[0]))
        )


def steepnesses(program: RiskProgram, column_sizes: Vector) -> list[float]:
    """About the length of each risk's gradient."""
    found = []
    for risk, squares in enumerate(np.square(column_sizes).sum(axis=1).tolist()):
        slope = float(program.scales.slope[risk])
        if slope == math.inf:
            slope = _typical_slope(program, risk, column_sizes)
        found.append(slope * math.sqrt(squares))
    return found


def comparable_scales(steepness: list[float]) -> Vector:
    """Factors that make each constraint about as steep as the objective.

    The level function H(r) = min_x max_i scales[i] (risk_i(x) - level_i) has the same root for any
    positive factors, but only comparable ones make it well conditioned.
    """
    first = next(filter(None, steepness), 0.0)
    return np.array([_power_of_two_near(first / each if each else 1.0) for each in steepness])


def _typical_slope(program: RiskProgram, risk: int, column_sizes: Vector) -> float:
    """Of a loss whose slopes have no limit."""
    scales, level = program.scales, abs(float(program.levels[risk]))
    score, curvature = float(scales.score[risk]), float(scales.curvature[risk])
    # Beyond a score of about 1 / growth, a loss is no longer like a parabola.
    score = min(score, 2 / scales.growth[risk]) if scales.growth[risk] else score
    slope = max(curvature * score, math.sqrt(2 * curvature * level))
    return slope or curvature * score_size(program, risk, column_sizes)


def _power_of_two_near(ratio: float) -> float:
    if 1 / COMPARABLE < ratio < COMPARABLE:
        return 1.0
    return 2.0 ** round(math.log2(min(max(ratio, 1e-300), 1e300)))


def _cautious_dual(program: RiskProgram, column_sizes: Vector) -> CautiousDual | None:
    if program.scales.noise.any():
        return None
    if isinstance(program.domain, L2Ball):
        radius = program.domain.radius
    elif isinstance(program.domain, WholeSpace) and program.l2:
        radius = math.inf
    else:
        return None
    return CautiousDual(program, column_sizes, radius, VANISHING, SCORE_REACH, longest_sum(program))
