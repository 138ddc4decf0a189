"""How far round-off can move a risk's value or a dual value. The constants have their own file."""

import math
from typing import NamedTuple

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import SlopeSums
from fsopt.problems.allowances import (
    DECISIVE,
    NEGLIGIBLE,
    SCORE_REACH,
    SLACK,
    SLIGHT,
    SQUARED_SCORE_REACH,
    SUM_ERROR,
    TINY_WEIGHT,
    UNCOMPENSATED_TERMS,
    VALUE_ERROR,
    VANISHING,
)
from fsopt.problems.risks.program import RiskProgram
from fsopt.terms.minima import SMALLEST_NORMAL


class Totals(NamedTuple):
    """The columns' sums over all risks, with their weights. The intercept's comes last."""

    sums: Vector
    errors: Vector
    term_sizes: Vector  # by Cauchy-Schwarz, these bound the sums of the sizes of the terms
    is_precise: bool = False


def totals_of(weights: Vector, sums: SlopeSums, column_sizes: Vector) -> Totals:
    term_sizes = (weights * np.sqrt(sums.squares)).dot(column_sizes)  # @ is slow on one row
    return Totals(weights.dot(sums.products), SUM_ERROR * term_sizes, term_sizes)


def value_round_off(
    program: RiskProgram, values: Vector, point: Vector, column_sizes: Vector
) -> Vector:
    """How far two ways of summing the risks at `point` can differ."""
    scales = program.scales
    errors = VALUE_ERROR * (column_sizes @ np.abs(point) + scales.score)  # of the scores
    heights = np.abs(values) + errors**2
    by_value = np.sqrt(2 * heights * scales.curvature) + scales.growth * heights
    slopes = np.where(scales.curvature > 0, np.minimum(by_value, scales.slope), scales.slope)
    return VALUE_ERROR * np.abs(values) + slopes * errors + scales.noise


def longest_sum(program: RiskProgram) -> int:
    """A bound on the number of terms that any pass adds up without compensation."""
    return min(max(map(len, program.samples)), UNCOMPENSATED_TERMS + program.n_features)


def is_unbalanced(program: RiskProgram, weights: Vector, sums: SlopeSums) -> bool:
    """Whether the intercept can lower the slopes' linear model without end."""
    imbalance = abs(weights @ sums.products[:, -1])
    return program.intercept and bool(imbalance > VANISHING * (weights @ sums.sizes))


def escapes(program: RiskProgram, u: Vector, term_sizes: Vector) -> np.ndarray:
    """The coordinates along which <u, x> + l1 |x|_1 falls without end."""
    u = program.domain._absorb_l1(u, program.l1)
    return program.domain._open_directions(u) & ~(np.abs(u) <= VANISHING * term_sizes)


def residue_of(program: RiskProgram, weights: Vector, totals: Totals, net: Vector) -> Vector | None:
    """The entries of `net` that must be zero and nearly are. None where none must be."""
    if weights[0] * program.l2 > 0 or program.domain._bounded:
        return None
    is_small = np.abs(net) <= VANISHING * totals.term_sizes[: len(net)]
    return net * (program.domain._open_directions(net) & is_small)


def dual_allowance(
    program: RiskProgram,
    weights: Vector,
    sums: SlopeSums,
    totals: Totals,
    column_sizes: Vector,
    lowest: float,
    residue: Vector | None,
) -> float:
    """The error of a dual value whose minimum over the domain came out as `lowest`."""
    n, domain, scales = program.n_features, program.domain, program.scales
    u, errors, slope_sizes = totals.sums[:n], totals.errors[:n], np.sqrt(sums.squares)
    imbalance, l1 = float(np.abs(totals.sums[n:]).sum()), weights[0] * program.l1
    if residue is None:
        # The intercept cancels the columns' means, and so passes its imbalance on to them.
        doubt = imbalance + float(totals.errors[n:].sum())
        worst = domain._worst_case(u, errors + doubt * column_sizes.max(axis=0)[:n])
        ridge = weights[0] * program.l2
        allowance = max(lowest - domain._lowest(domain._absorb_l1(worst, l1), ridge), 0.0)
    else:
        value = lowest - float(weights @ (sums.conjugates + program.levels))
        allowance = _residue_error(program, weights, totals, column_sizes, residue, value)
        allowance += domain._at_finite_ends(u, errors, l1)
    allowance += SCORE_REACH * float(scales.score.max()) * imbalance
    offset_sizes = np.abs(sums.conjugates) + np.abs(program.levels) + slope_sizes * scales.score
    size = abs(lowest) + float(weights @ offset_sizes)
    allowance += VALUE_ERROR * size + float(weights @ scales.noise)
    # Equal terms all round the same way. Dividing by a negligible weight would turn that into
    # a false bound, or a false proof of infeasibility, so there the worst case is assumed.
    shares = weights * (offset_sizes + slope_sizes * column_sizes.max(axis=1))
    if shares[0] <= NEGLIGIBLE * shares.sum():
        allowance *= longest_sum(program)
    if weights[0] == 0 and (program.intercept or not domain._bounded):
        allowance += DECISIVE * size
    if 0 < weights[0] < TINY_WEIGHT:
        allowance += TINY_WEIGHT**2
    return float(allowance)


def _residue_error(
    program: RiskProgram,
    weights: Vector,
    totals: Totals,
    column_sizes: Vector,
    residue: Vector,
    value: float,
) -> float:
    """What `value` may owe to the sums that should be zero, and to their round-off."""
    n, l1, risks = program.n_features, weights[0] * program.l1, np.flatnonzero(weights)
    term_sizes, domain = totals.term_sizes, program.domain
    if program.is_linear[risks].all() or not term_sizes.any():
        return 0.0
    u, imbalance = np.split(totals.sums, [n])
    errors, slack = totals.errors, SLACK * term_sizes[:n] + SMALLEST_NORMAL
    above, below = (domain._open_directions(domain._absorb_l1(u + s, l1)) for s in (slack, -slack))
    tight, by_scaling = np.flatnonzero(above | below), math.inf
    if l1:
        # Slopes scaled down by this share need no help, and slopes of zero prove at least 0.
        doubt = errors[:n] + (np.abs(imbalance) + errors[n:]).sum() * column_sizes[0, :n]
        share = float((np.abs(residue) + doubt)[tight].max(initial=0.0)) / l1
        by_scaling = share * abs(value) if program.losses[0].is_nonnegative else math.inf
        if share <= SLIGHT and by_scaling < math.inf:
            return by_scaling
    reach = program.conditioning.reach(
        risks, tight, np.append(residue[tight], imbalance), np.append(errors[tight], errors[n:])
    )
    is_least_squares = weights[0] and program.losses[0].is_quadratic
    scores = (SQUARED_SCORE_REACH if is_least_squares else SCORE_REACH) * program.scales.score.max()
    return min(by_scaling, float(scores) * reach) if math.isfinite(reach) else by_scaling
