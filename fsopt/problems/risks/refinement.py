"""Further passes over the rows, for a bound on extreme data. The solver and `verify` share them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.partitioned.recipe import Recipe
from fsopt.data.precise import precise_errors, precise_scores, precise_sums
from fsopt.data.stack import SlopeSums
from fsopt.problems.allowances import FORGIVEN, RUNS, SCORE_REACH, SLIGHT, VANISHING
from fsopt.problems.risks.bound import dual_value
from fsopt.problems.risks.plain_sums import plain_sums
from fsopt.problems.risks.program import RiskProgram
from fsopt.problems.risks.repair import repaired_slopes
from fsopt.problems.risks.round_off import Totals, totals_of, value_round_off


class Refined(NamedTuple):
    value: float
    allowance: float
    precise_sums: Vector | None  # of the columns, where they were taken


def needs_precision(round_off: float, value: float) -> bool:
    """Whether an error that is estimated for the typical case could be more than is forgiven."""
    return bool(RUNS * round_off > FORGIVEN * abs(value))


def size_of(program: RiskProgram, value: float, objective_weight: float = 1.0) -> float:
    """A loss of the margin has the size 1, even where its optimum is 0."""
    return abs(value) + objective_weight * bool(program.is_margin[0])


def precise_totals(
    program: RiskProgram, weights: Vector, slopes: Any, sums: SlopeSums, column_sizes: Vector
) -> Totals:
    totals = totals_of(weights, sums, column_sizes)
    if program.is_partitioned or isinstance(slopes, Recipe):
        # Adding up the blocks still rounds, but runs of equal rows no longer matter.
        exact = plain_sums(program, np.zeros(column_sizes.shape[1]), slopes, exactly=True)[1]
        return totals._replace(sums=weights @ exact.products)
    found = precise_sums(program.samples, weights, slopes, totals.term_sizes)
    errors = precise_errors(found, totals.term_sizes, sum(map(len, program.samples)))
    return Totals(found, errors, totals.term_sizes, is_precise=True)


@np.errstate(over="ignore", invalid="ignore")
def refined_scores(
    program: RiskProgram, values: Vector, point: Vector, column_sizes: Vector
) -> Vector | None:
    """The objective's precise scores, with its offsets, if their terms cancel too much."""
    round_off = value_round_off(program, values, point, column_sizes)[0]
    if program.is_partitioned or not needs_precision(round_off, size_of(program, values[0])):
        return None
    scores = precise_scores(program.samples[0], point)
    return scores if np.isfinite(scores).all() else None


@np.errstate(over="ignore", invalid="ignore")
def refined_values(
    program: RiskProgram, values: Vector, point: Vector, column_sizes: Vector
) -> Vector:
    """`values`, with the objective again from `refined_scores`."""
    if (scores := refined_scores(program, values, point, column_sizes)) is None:
        return values
    sample = program.samples[0]
    risk = sample.mean(program.losses[0].value(sample.targets, scores))
    objective = program.with_penalties(np.array([risk]), point)
    return np.append(objective, values[1:])


def outliers_may_matter(program: RiskProgram, weights: Vector) -> bool:
    """Whether a dual value with these weights rests on sums that must vanish."""
    return not (program.domain._bounded or weights[0] * program.l2 > 0)


@np.errstate(over="ignore", invalid="ignore")
def refined_value(
    program: RiskProgram,
    weights: Vector,
    slopes: Any,
    sums: SlopeSums,
    column_sizes: Vector,
    value: float,
    allowance: float,
) -> Refined:
    """A dual value and its round-off, after the passes that only extreme data call for."""
    if value == -math.inf:
        return Refined(value, allowance, None)
    totals = None
    if weights[0] and needs_precision(allowance, size_of(program, value, weights[0])):
        totals = precise_totals(program, weights, slopes, sums, column_sizes)
        value, allowance = dual_value(program, weights, sums, column_sizes, totals)
        is_coarse = needs_precision(allowance, size_of(program, value, weights[0]))
        may_gain = totals.is_precise and (is_coarse or not program.is_open)
        if may_gain and (repair := repaired_slopes(program, weights, slopes, totals)):
            nearer = precise_totals(program, weights, repair[0], sums, column_sizes)
            found, error = dual_value(program, weights, sums, column_sizes, nearer)
            # The conjugates move too, and their derivatives are scores.
            error += SCORE_REACH * float(program.scales.score.max()) * repair[1]
            if found - error > value - allowance:
                value, allowance, totals = found, error, nearer
    allowance += _outlier_allowance(program, weights, slopes, sums, column_sizes)
    return Refined(value, allowance, totals.sums if totals and totals.is_precise else None)


def _outlier_allowance(
    program: RiskProgram, weights: Vector, slopes: Any, sums: SlopeSums, column_sizes: Vector
) -> float:
    """What a dual value may owe to huge entries in rows that have next to no slope.

    A flat tail lets such a row's score grow freely. Its entries make their columns' sums look
    as if they vanished, so the sums are measured again by the other rows alone.
    """
    n, l1 = program.n_features, weights[0] * program.l1
    if not outliers_may_matter(program, weights):
        return 0.0
    slope_sizes = np.sqrt(sums.squares)
    hidden = VANISHING * (weights * slope_sizes).dot(column_sizes)[:n].max()
    has_tail = np.array([not (loss.is_residual or loss.is_linear) for loss in program.losses])
    if hidden <= SLIGHT * l1 or not weights[has_tail].any():
        return 0.0
    least = np.where(has_tail, 2 * VANISHING * slope_sizes, -1.0)
    _, kept, sizes = plain_sums(program, np.zeros(column_sizes.shape[1]), slopes, least)
    net = program.domain._absorb_l1(weights @ kept.products[:, :n], l1)
    sizes = sizes[weights > 0, :n].max(axis=0)
    counted = program.domain._open_directions(net) & (sizes > 0)
    # Leaving out the slight slopes moves ordinary sums too, by less than this.
    moved = (
        2 * VANISHING * float(weights @ (slope_sizes * np.sqrt(list(map(len, program.samples)))))
    )
    excess = np.maximum(np.abs(net[counted]) / sizes[counted] - moved, 0.0)
    return SCORE_REACH * float(program.scales.score.max() * excess.sum())
