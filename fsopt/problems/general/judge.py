"""A general program's primal and dual values, from compiled passes."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsopt._core.allowances import ValueRoundOff
from fsopt._core.level_function import weighted_shift
from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.problems.allowances import STRICTNESS, VANISHING
from fsopt.problems.base import Assessment, Judge, Problem, Proof, Sizes
from fsopt.problems.general.bound import dual_value
from fsopt.problems.general.functions import Functions
from fsopt.problems.general.program import GeneralCertificate, GeneralProgram
from fsopt.problems.risks.bound import implied_bound
from fsopt.problems.risks.judge import comparable_scales, steepnesses
from fsopt.problems.risks.sizes import loss_sizes

# A slope may count as zero if it is below this share of the others.
SLIGHT_SLOPE = 1e-8


class GeneralDual(NamedTuple):
    """A dual point, which proves H(r) >= value - weights[0] r at every level r."""

    certificate: GeneralCertificate
    value: float
    residue: Vector  # of the sums that should be zero
    excess: float  # its largest share of what is forgiven
    point: Vector  # at which it was estimated

    @property
    def weights(self) -> Vector:
        return self.certificate.weights

    @property
    def lower_bound(self) -> float:
        return implied_bound(self.weights[0], self.value)

    def value_at(self, levels: Vector, stated_levels: Vector) -> float:
        return self.value - weighted_shift(self.weights, levels, stated_levels)


class GeneralJudge(Judge):
    def __init__(
        self, problem: Problem, program: GeneralProgram, threads: int, meter: Meter
    ) -> None:
        super().__init__(problem, meter)
        self.program, self.threads = program, threads
        self.functions = functions = Functions(program, meter, threads)
        self.stack, self.column_sizes = functions.stack, functions.column_sizes
        self.projector = program.domain._projector(program.n_features)
        self.first_intercept = functions.losses[0].first_intercept(functions.samples[0])
        self._of_terms = ValueRoundOff(program.by_term.scales, self.column_sizes)

    @cached_property
    def steepnesses(self) -> Vector:
        return self.program.factors @ steepnesses(self.program.by_term, self.column_sizes)

    @cached_property
    def scales(self) -> Vector:
        return comparable_scales(self.steepnesses.tolist())

    @property
    def is_constant(self) -> NDArray[np.bool_]:
        return self.steepnesses == 0

    def sizes(self) -> Sizes:
        program = self.program
        typical, least, _ = loss_sizes(program.by_term, self.column_sizes)
        # Linear rows tell the coefficients' size, where no loss does.
        unit = np.where(program.by_term.is_linear, min(program.rows.typical_end, 1.0), 1.0)
        # Without targets, a size is a guess from the columns, which must not loosen the tolerance.
        most = np.where(program.by_term.scales.score > 0, math.inf, 1.0)
        typical, least = np.minimum(unit * typical, most), np.minimum(unit * least, most)
        # A linear constraint that holds with equality is no nearly exact fit.
        of_caps = np.where(program.by_term.is_linear, typical, least)
        levels = np.abs(program.levels[1:])
        return Sizes(
            objective=float(program.factors[0] @ typical) or 1.0,
            least_objective=float(program.factors[0] @ least) or 1.0,
            constraints=np.maximum(program.factors[1:] @ typical, levels),
            least_constraints=np.maximum(program.factors[1:] @ of_caps, levels),
        )

    def close(self) -> None:
        self.stack.close()

    def project(self, point: Vector) -> Vector:
        """Onto the domain alone. The linear rows are left to the method."""
        projected = point.copy()
        if not self.program.domain._is_projected(x := projected[: self.program.n_features]):
            x[:] = self.projector.project(x)
        return projected

    def meets_rows(self, point: Vector) -> bool:
        x = point[: self.program.n_features]
        return not self.program.rows.miss(x, self.functions.widest_columns, share=0.01)

    def may_mix(self, latest: Vector, anchor: Vector) -> bool:
        """Whether their mean is as sparse as `latest`, where l1 asks for that."""
        n = self.program.n_features
        return not ((latest[:n] == 0) & (anchor[:n] != 0) & (self.program.l1 > 0)).any()

    def values(self, point: Vector) -> Vector:
        return self.functions.values(point)

    def value_round_off(self, values: Vector, point: Vector) -> Vector:
        return self.functions.round_off(self._of_terms, values, point)

    def assess(self, point: Vector) -> Assessment:
        return self.functions.assessment(point)

    def dual_point(self, guess: GeneralCertificate, point: Vector) -> GeneralDual:
        """A valid dual point near any guess. It costs a pass."""
        functions, weights = self.functions, np.maximum(guess.weights, 0.0)
        total = float((weights / self.scales).sum()) or 1.0
        slopes = [
            np.clip(a, *ends) for a, ends in zip(guess.slopes, functions.slope_limits, strict=True)
        ]
        # Along an open direction a fitted row's slope only tends to zero, and its sum must be zero.
        least = min(self.negligible, SLIGHT_SLOPE) * (not self.program.is_closed)
        for loss, each in zip(functions.losses, slopes, strict=True):
            if least and loss.is_nonnegative and not loss.is_residual:
                each[np.abs(each) < least * np.abs(each).mean()] = 0
        pairs = zip(functions.envelopes, guess.ratios, strict=True)
        certificate = GeneralCertificate(
            weights / total,
            self.program.rows.admissible(guess.row_multipliers) / total,
            tuple(slopes),
            tuple(envelope.balanced(each) if envelope else np.empty(0) for envelope, each in pairs),
            guess.centre,
        )
        sums = functions.sums(certificate)
        found = dual_value(functions, certificate, sums, point, STRICTNESS * VANISHING)
        return GeneralDual(
            certificate, found.value - found.allowance, found.residue, found.excess, point
        )

    def resting_guess(self) -> GeneralCertificate:
        """One without any weight, whose slopes are nearest to zero and whose ratios are 1."""
        functions, program = self.functions, self.program
        zeros = tuple(np.zeros(len(sample)) for sample in functions.samples)
        ones = tuple(np.ones(len(sample)) for sample in functions.samples)
        no_weights, no_multipliers = np.zeros(len(program.levels)), np.zeros(len(program.rows))
        return GeneralCertificate(
            no_weights, no_multipliers, zeros, ones, np.zeros(program.n_features)
        )

    def trivial_dual(self, function: int) -> GeneralDual:
        """Proves that a sum of losses that are never negative is not either."""
        guess = self.resting_guess()
        guess.weights[function] = self.scales[function]
        with self.meter.paused():
            return self.dual_point(guess, np.zeros(self.stack.size))

    def prove(self, dual: GeneralDual | None) -> Proof:
        dual = dual or self.trivial_dual(0)
        return self.prove_for_point(dual, dual.point)

    def prove_for_point(self, dual: GeneralDual | None, point: Vector) -> Proof:
        return self._proof(dual, point, allowances=1)

    def bound_to_show(self, dual: GeneralDual, point: Vector) -> float:
        """The allowance grows with the point, which may yet move."""
        return self._proof(dual, point, allowances=2).lower_bound

    def _proof(self, dual: GeneralDual | None, point: Vector, allowances: int) -> Proof:
        certificate, functions = (dual or self.trivial_dual(0)).certificate, self.functions
        sums = functions.sums(certificate)
        found = dual_value(functions, certificate, sums, point, STRICTNESS * VANISHING, final=True)
        bound = implied_bound(certificate.weights[0], found.value - allowances * found.allowance)
        if bound == -math.inf and dual is not None and self.program.is_nonnegative[0]:
            return self._proof(None, point, allowances)
        rows, x = self.program.rows, point[: self.program.n_features]
        if (
            math.isfinite(bound)
            and rows.excesses(x).any()
            and not rows.miss(x, functions.widest_columns)
        ):
            # Within the rows' tolerance a point can beat the optimum. That error counts as a gap.
            objective = float(self.values(point)[0])
            bound = min(bound, 2 * objective - bound)
        return Proof(bound, self.program.multipliers(certificate), certificate)

    def needs_refinement(self, dual: GeneralDual) -> bool:
        return True
