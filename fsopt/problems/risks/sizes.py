"""The natural sizes of a problem's risks, from their targets and columns."""

import math

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.problems.base import NEARLY_EXACT, Sizes
from fsopt.problems.risks.program import RiskProgram

# Targets that vary by less than this share of their size count as varying by that much.
LEAST_SPREAD = 1e-8


def loss_sizes(program: RiskProgram, column_sizes: Vector) -> Vector:
    """Each risk's typical size, that of a nearly exact fit, and its slope. A margin loss has 1s."""
    sizes = typical, least, slopes = np.ones((3, len(program.losses)))
    for risk in np.flatnonzero(~program.is_margin).tolist():
        loss = program.losses[risk]
        score = score_size(program, risk, column_sizes)
        score = score if loss.is_residual or loss.is_linear else min(score, 1.0)
        typical[risk] = _loss_at(program, risk, score)
        least[risk] = _loss_at(program, risk, NEARLY_EXACT * score)
        slopes[risk] = typical[risk] / score if score else 0.0
    return sizes


def natural_sizes(program: RiskProgram, column_sizes: Vector) -> Sizes:
    typical, least, slopes = loss_sizes(program, column_sizes)
    if program.is_margin.all():
        return Sizes(constraints=typical[1:], least_constraints=least[1:])
    levels = np.abs(program.levels)
    # A linear constraint that holds with equality is no nearly exact fit.
    constraints = np.maximum(np.where(program.is_linear, typical, least), levels)
    gradient = 1.0 if program.is_margin[0] else slopes[0] * column_sizes[0].max()
    last_digit = EPSILON * float(program.scales.score[0])
    return Sizes(
        objective=float(typical[0]),
        least_objective=float(least[0]),
        constraints=np.maximum(typical, levels)[1:],
        least_constraints=constraints[1:],
        gradient=float(gradient),
        unresolved=_loss_at(program, 0, last_digit) if program.losses[0].is_residual else 0.0,
    )


def score_size(program: RiskProgram, risk: int, column_sizes: Vector) -> float:
    """How far the targets are from the best constant score; without targets, how large it gets."""
    size = 0.0 if program.is_linear[risk] else float(program.scales.score[risk])
    if size and program.intercept and program.losses[risk].is_residual:
        return max(program.samples[risk].target_deviation(), LEAST_SPREAD * size)
    if size:
        return size
    columns = column_sizes[risk, : program.n_features]
    reach = float(columns.max())
    if program.domain._bounded:
        reach = min(reach, -min(program.domain._lowest(each) for each in (columns, -columns)))
    return reach if math.isfinite(reach) else 1.0


def _loss_at(program: RiskProgram, risk: int, residual: float) -> float:
    loss, scales = program.losses[risk], program.scales
    if loss.is_residual:
        return float(loss.value(np.zeros(2), np.array([residual, -residual])).mean())
    per_score = scales.slope[risk] if loss.is_linear else scales.curvature[risk] * residual / 2
    return float(per_score) * residual
