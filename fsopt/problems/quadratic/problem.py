"""The quadratic problems, with the raw data that stochastic methods sample."""

import math
import sys
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.matrix import DataMatrix, as_matrix
from fsopt.data.sample import Sample
from fsopt.data.stack import Meter
from fsopt.problems.allowances import FORGIVEN, LEEWAY
from fsopt.problems.base import CertificateError, Problem, Recheck
from fsopt.problems.plain import NOTHING, claimed_point, claimed_vector, unconstrained
from fsopt.problems.quadratic.inverse import Inverse
from fsopt.problems.quadratic.judge import QuadraticJudge
from fsopt.problems.quadratic.program import QuadraticCertificate, QuadraticProgram
from fsopt.problems.quadratic.rays import find_ray, is_ray
from fsopt.terms.domains import Domain, WholeSpace


class QuadraticProblem(Problem):
    """A weighted sum of squared terms that are affine in x, less a gain, plus a ridge."""

    _has_intercept = False
    _has_gradients = True

    def __init__(self, program: QuadraticProgram) -> None:
        self._program = program
        self._n_features = program.n_features
        self._columns = (program.source or program.sample).matrix.columns

    def __repr__(self) -> str:
        program = self._program
        domain = None if isinstance(program.domain, WholeSpace) else program.domain
        return (
            f"<{type(self).__name__}: {len(program.sample)} x {self._n_features}, "
            f"l2={program.l2:g}, domain={domain!r}>"
        )

    def _judge(self, threads: int, meter: Meter) -> QuadraticJudge:
        return QuadraticJudge(self, threads, meter)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._program)

    @cached_property
    def _ray(self) -> Vector | None:
        program = self._program
        if not (program.has_gain and program.is_open):
            return None
        return find_ray(program, self._inverse)

    def _falls_without_end(self) -> bool:
        return self._ray is not None

    @np.errstate(over="ignore", invalid="ignore")
    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        program = self._program
        # Tiny columns take huge coefficients. An overflow shows in the objective.
        x = claimed_point(x, intercept, self._n_features, sys.float_info.max)
        if not program.domain._contains(x):
            raise CertificateError(f"x lies outside the domain, {program.domain!r}.")
        if not isinstance(certificate, QuadraticCertificate):
            raise CertificateError("The certificate is not one of this kind of problem.")
        slopes = claimed_vector(certificate.slopes, "certificate.slopes", len(program.masses))
        if certificate.ray is not None or self._ray is not None:
            ray = claimed_vector(certificate.ray, "certificate.ray", self._n_features)
            if not is_ray(program, ray):
                raise CertificateError("The objective does not fall without end along the ray.")
        sizes = program.plain_column_sizes
        terms, gain = program.terms(program.plain_scores(x))
        objective = program.objective(terms, gain, x)
        objective_round_off = LEEWAY * program.objective_round_off(terms, x, sizes)
        if not math.isfinite(objective + objective_round_off):
            raise CertificateError("The objective overflows at this point.")
        sums = program.plain_sums(program.row_slopes(slopes))
        value, round_off = program.dual_value(slopes, sums, sizes)
        # A certificate can inflate its own round-off at will, which must not buy it any leeway.
        leeway = min(LEEWAY * round_off, 0.75 * round_off + FORGIVEN * (1 + abs(objective)))
        bound = value - round_off if self._ray is None else -math.inf
        return Recheck(
            unconstrained(objective), bound, NOTHING, objective_round_off, NOTHING, leeway
        )


class AUCProblem(QuadraticProblem):
    """The mean over pairs: each class's variance of the score, plus (1 - their means' gap)^2."""

    def __init__(
        self, matrix: DataMatrix, signs: Vector, weights: Vector | None, domain: Domain
    ) -> None:
        self._signs, self._weights = signs, weights
        groups = np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)
        zeros, shares = np.zeros(len(signs)), np.empty(len(signs))
        for group, name in zip(groups, ("positive", "negative"), strict=True):
            members = Sample.select(matrix, zeros, weights, group, f"the {name} class")
            shares[group] = members.weights_of(slice(None)) / 2
        super().__init__(QuadraticProgram(Sample(matrix, None, zeros, shares), groups, domain))


class MeanVarianceProblem(QuadraticProblem):
    """`risk_aversion` times the variance of the return, less its mean."""

    def __init__(
        self,
        returns: DataMatrix,
        weights: Vector | None,
        risk_aversion: float,
        l2: float,
        domain: Domain,
    ) -> None:
        sample = Sample.select(returns, np.zeros(returns.shape[0]), weights, None, "the returns")
        self._returns, self._weights = returns, sample.weights  # which sum to 1
        super().__init__(QuadraticProgram(sample, (slice(None),), domain, l2, risk_aversion, True))


class PolicyEvaluationProblem(QuadraticProblem):
    """Least squares on the rows features - discount * transitions @ features."""

    def __init__(
        self,
        features: DataMatrix,
        transitions: DataMatrix,
        expected_rewards: Vector,
        discount: float,
        l2: float,
    ) -> None:
        self._features, self._transitions = features, transitions
        self._expected_rewards, self._discount = expected_rewards, discount
        rows = as_matrix(_bellman_rows(features.array, transitions.array, discount), "features")
        sample = Sample.select(rows, expected_rewards, None)
        errors = _bellman_errors(features.array, transitions.array, discount)
        source = replace(sample, matrix=features)
        super().__init__(
            QuadraticProgram(sample, (), WholeSpace(), l2, entry_errors=errors, source=source)
        )


def _bellman_errors(features: Any, transitions: Any, discount: float) -> Vector:
    """The rows can be far smaller than the features, whose round-off they inherit."""
    subtracted = discount * (transitions @ abs(features.astype(np.float64, copy=False)))
    return 2 * EPSILON * np.sqrt((subtracted * subtracted).sum(axis=0) / features.shape[0])


def _bellman_rows(features: Any, transitions: Any, discount: float) -> Any:
    features = features.astype(np.float64, copy=False)
    rows = features - discount * (transitions @ features)
    # A column that cancels, as a constant does without discount, leaves only round-off to fit.
    kept = abs(rows).sum(axis=0) > 16 * EPSILON * abs(features).sum(axis=0)
    return rows @ sparse.diags_array(kept * 1.0) if sparse.issparse(rows) else rows * kept
