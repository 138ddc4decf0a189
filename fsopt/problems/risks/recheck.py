"""A constrained problem's primal and dual values again, in plain NumPy."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.partitioned.plain import fits
from fsopt.data.partitioned.recipe import Recipe, Step
from fsopt.data.stack import SlopeSums
from fsopt.problems.allowances import FORGIVEN, LEEWAY, REBUILT
from fsopt.problems.base import CertificateError, Recheck
from fsopt.problems.risks import round_off
from fsopt.problems.risks.bound import dual_value, implied_bound
from fsopt.problems.risks.plain_sums import plain_sums
from fsopt.problems.risks.program import Certificate, RiskProgram
from fsopt.problems.risks.refinement import refined_value, refined_values


def recheck_centred(
    check: Callable[..., Recheck], program: RiskProgram, x: Any, intercept: float, certificate: Any
) -> Recheck:
    """`check` of a single risk. Where columns lie far from zero, also with them shifted."""
    centred, shifts = program.centred()
    if shifts is None:
        return check(centred, x, intercept, certificate)
    given = check(replace(program), x, intercept, certificate)
    exact = check(centred, x, shifts.moved(intercept, np.asarray(x, dtype=float), 1), certificate)
    proof = max(exact, given, key=lambda each: each.lower_bound + each.bound_round_off)
    return replace(
        exact,
        lower_bound=proof.lower_bound,
        bound_round_off=proof.bound_round_off,
        objective_round_off=max(exact.objective_round_off, given.objective_round_off),
        field_round_off={
            name: np.maximum(allowance, given.field_round_off[name])
            for name, allowance in exact.field_round_off.items()
        },
        residual=min(exact.residual, given.residual),
    )


@np.errstate(over="ignore", invalid="ignore")
def recheck(program: RiskProgram, x: Any, intercept: float, certificate: Any) -> Recheck:
    point = claimed_coefficients(program, x, intercept)
    weights, slopes = _as_dual(program, certificate)
    risks, sums, column_sizes = plain_sums(program, point, slopes)
    if isinstance(slopes, Recipe) and round_off.is_unbalanced(program, weights, sums):
        slopes = _rebalanced(program, weights, sums, slopes)
        sums = plain_sums(program, point, slopes)[1]
    if not np.isfinite(sums.conjugates).all():
        raise CertificateError("The certificate has a slope that its row's loss never takes.")
    values = refined_values(program, program.with_penalties(risks, point), point, column_sizes)
    value_round_off = LEEWAY * round_off.value_round_off(program, values, point, column_sizes)
    if not np.isfinite(value_round_off).all():
        raise CertificateError("The risks overflow at this point.")
    value, quick = dual_value(program, weights, sums, column_sizes)
    value, allowance, _ = refined_value(program, weights, slopes, sums, column_sizes, value, quick)
    # The solver demanded the full margin of its own sums, which differ from these.
    margin = allowance / 4
    if weights[0] > 0:
        lower_bound = implied_bound(weights[0], value - allowance)
        forgiven = FORGIVEN * float(abs(values[0]) + program.scales.score[0])
        rebuilding = REBUILT * forgiven if isinstance(slopes, Recipe) else 0.0
        bound_round_off = min(
            LEEWAY * max(quick, allowance) / float(weights[0]) + rebuilding,
            (allowance - margin) / float(weights[0]) + forgiven,
        )
    else:
        lower_bound, bound_round_off = implied_bound(0, value - margin), 0.0
    residual = math.inf
    if program.may_lack_bound:
        noise = LEEWAY * EPSILON * math.sqrt(sums.squares[0]) * column_sizes.max()
        residual = program.residual(point, risks, sums) - max(noise, value_round_off[0])
    return Recheck(
        program.assessment(values),
        lower_bound,
        Certificate(weights, ()).multipliers,
        float(value_round_off[0]),
        value_round_off[1:],
        bound_round_off,
        residual,
    )


def _rebalanced(program: RiskProgram, weights: Vector, sums: SlopeSums, slopes: Recipe) -> Recipe:
    """Another machine's NumPy may rebuild other last digits, whose mean is no longer zero."""
    means = sums.products[:, -1]
    imbalance = float(weights @ means)
    sign = math.copysign(1.0, imbalance)
    heavy = float(weights @ np.where(program.is_linear, 0.0, sums.sizes + sign * means)) / 2
    if not abs(imbalance) < FORGIVEN * heavy:
        return slopes
    shrink = Step(b"shrunk", "shrink", (slopes.steps[-1].key,), np.array([sign, 1.0]))
    shrink.numbers[1] -= abs(imbalance) / heavy
    return Recipe((*slopes.steps, shrink, Step(b"clipped", "clip", (shrink.key,), np.empty(0))))


def claimed_coefficients(program: RiskProgram, x: Any, intercept: float) -> Vector:
    x = np.asarray(x, dtype=float)
    if x.shape != (program.n_features,):
        raise CertificateError(
            f"x has shape {x.shape}, but the problem has {program.n_features} coefficients."
        )
    if not (np.isfinite(x).all() and math.isfinite(intercept)):
        raise CertificateError("The point is not finite.")
    if not program.domain._contains(x):
        raise CertificateError(f"x lies outside the domain, {program.domain!r}.")
    if intercept != 0 and not program.intercept:
        raise CertificateError(f"The intercept is {intercept:g}, but the problem has none.")
    return np.append(x, intercept) if program.intercept else x


def _as_dual(program: RiskProgram, certificate: Any) -> tuple[Vector, list[Vector] | Recipe]:
    if not isinstance(certificate, Certificate):
        raise CertificateError("The certificate is not one of this kind of problem.")
    weights = np.asarray(certificate.weights, dtype=float)
    if isinstance(certificate.slopes, Recipe):
        n_risks, size = len(program.samples), program.n_features + program.intercept
        if weights.shape != (n_risks,) or not fits(certificate.slopes, size, n_risks):
            raise CertificateError("The certificate does not fit this problem's risks and columns.")
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise CertificateError("The certificate has a negative weight or a non-finite entry.")
        return weights, certificate.slopes
    if program.is_partitioned:
        raise CertificateError(
            "The certificate is for rows in memory; verify it against the problem on those rows."
        )
    slopes = [np.asarray(part, dtype=float) for part in certificate.slopes]
    shapes = [(len(sample),) for sample in program.samples]
    if weights.shape != (len(shapes),) or [part.shape for part in slopes] != shapes:
        raise CertificateError("The certificate does not fit this problem's risks and rows.")
    if not all(np.isfinite(part).all() for part in (weights, *slopes)) or (weights < 0).any():
        raise CertificateError("The certificate has a negative weight or a non-finite entry.")
    return weights, slopes
