"""A robust problem's primal and dual values again, in plain NumPy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.precise import precise_scores
from fsopt.problems.base import Assessment, CertificateError, Recheck
from fsopt.problems.plain import NOTHING, claimed_vector, product
from fsopt.problems.risks.program import Certificate, RiskProgram
from fsopt.problems.risks.recheck import recheck as recheck_weighted
from fsopt.problems.risks.refinement import needs_precision
from fsopt.problems.robust.adversary import Adversary


@dataclass(frozen=True, eq=False)
class RobustCertificate:
    """A dual point: a distribution over the rows, and a slope of each row's loss."""

    weights: Vector
    slopes: Vector


def reweighted(program: RiskProgram, weights: Vector) -> RiskProgram:
    sample = replace(program.samples[0], weights=weights)
    return replace(program, samples=(sample,), base=program)


@np.errstate(over="ignore", invalid="ignore")
def recheck(
    adversary: Adversary, program: RiskProgram, x: Any, intercept: float, certificate: Any
) -> Recheck:
    sample, loss = program.samples[0], program.losses[0]
    weights = _as_distribution(adversary, certificate)
    slopes = Certificate(np.ones(1), (certificate.slopes,))
    weighted = recheck_weighted(reweighted(program, weights), x, intercept, slopes)

    x = np.asarray(x, dtype=float)
    scores, errors = product(sample, x)
    scores += intercept
    if needs_precision(float(errors.max()), 1.0):
        scores = precise_scores(sample, np.append(x, intercept))
    errors += 4 * EPSILON * (np.abs(scores) + abs(intercept) + 1)
    losses = loss.value(sample.targets, scores)
    if not np.isfinite(losses).all():
        raise CertificateError("The losses overflow at this point.")
    # A margin loss falls with the margin, and is steepest on the low side.
    errors = loss.value(sample.targets, scores - 2 * sample.targets * errors) - losses
    errors = np.abs(errors) + 8 * EPSILON * (losses + 1)
    worst = adversary.worst_case(losses)
    objective = float(program.with_penalties(np.array([worst.risk]), x)[0])
    round_off = adversary.worst_case(losses + errors).risk - worst.risk
    round_off = abs(round_off) + 64 * EPSILON * (
        objective + float(losses[adversary.base > 0].max())
    )
    largest_error = float(errors[adversary.base > 0].max())
    weight_round_off = adversary.base * (4 * largest_error / adversary.penalty + 1e-12)

    regret = objective - (weighted.assessment.objective - adversary.cost(weights))
    return Recheck(
        Assessment(objective, NOTHING, 0.0, {"worst_case_weights": worst.weights}),
        adversary.bound(weighted.lower_bound, weights),
        NOTHING,
        round_off,
        NOTHING,
        weighted.bound_round_off,
        weighted.residual + regret - round_off,
        {"worst_case_weights": weight_round_off + 1e-12 * worst.weights},
    )


def _as_distribution(adversary: Adversary, certificate: Any) -> Vector:
    if not isinstance(certificate, RobustCertificate):
        raise CertificateError("The certificate is not one of this kind of problem.")
    name = "The certificate's distribution"
    weights = claimed_vector(certificate.weights, name, len(adversary.base), 0, 1)
    if abs(weights.sum() - 1) > 1e-12:
        raise CertificateError(f"{name} adds up to {weights.sum():.15g}, not 1.")
    if weights[adversary.base == 0].any():
        raise CertificateError(f"{name} gives mass to a row of weight zero.")
    return weights
