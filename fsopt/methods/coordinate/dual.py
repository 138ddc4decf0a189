"""Dual coordinate ascent: rounds of one scoring pass, and then epochs on the rows that can move."""

from collections.abc import Generator

import numpy as np

from fsopt._core.dual_ascent import Epochs, row_squares
from fsopt.data.checks import Vector
from fsopt.methods.base import Progress, Settings
from fsopt.methods.coordinate.costs import ROW_COST
from fsopt.methods.coordinate.incumbent import Incumbent
from fsopt.problems.regularized.judge import RegularizedJudge

REDUCTION = 0.02  # of the gap, at which a round aims
ROUND_PASSES = 4  # after which a round ends anyway, since shrinking may have erred
SMALL_ROUND = 400_000  # entries that outweigh the Python in a round
LARGE_ROUND = 50_000_000  # entries that take a fraction of a second
LONGEST_STEP = 1e100  # for a row that is empty or has no weight
INTERCEPT_SHARE = 0.1  # of the mean squared row, as the square of the intercept's column


def ascend(judge: RegularizedJudge, settings: Settings) -> Generator[Progress, None, None]:
    """Ends only when rounding prevents progress."""
    stack, meter, statement = judge.stack, judge.meter, judge.statement
    best = Incumbent(judge, settings.start)
    if settings.warm:
        best.offer_point(settings.start, stack.values(settings.start)[0])
        yield best.progress()
    epochs, slopes, x = _prepare(judge, settings)
    entries = stack.n_entries + ROW_COST * stack.n_rows
    next_proof = 16.0
    while True:
        point = np.append(x, epochs.intercept) if statement.intercept else x.copy()
        risk, gap = epochs.select(stack.scores(point) if point.any() else stack.zeros())
        lag = best.offer_point(point, risk) - best.objective
        allowed = settings.allowed_gap(best.objective)
        # The epochs' own gap only says when a proof is worth its pass.
        if gap - lag <= max(allowed, 1e3 * best.rounding) or meter.passes >= next_proof:
            best.offer_dual(judge.dual_point(slopes))
            next_proof = 2 * meter.passes
        yield best.progress()
        if best.has_stalled:
            return
        goal = max(REDUCTION * gap, 0.5 * min(allowed, gap))
        budget = max(ROUND_PASSES * entries, min(meter.passes * entries / 2, SMALL_ROUND))
        meter.charge(epochs.run(goal, int(min(budget, LARGE_ROUND))) / entries)


def _prepare(judge: RegularizedJudge, settings: Settings) -> tuple[Epochs, Vector, Vector]:
    """The compiled epochs, and the slopes and coefficients that they change."""
    stack, statement = judge.stack, judge.statement
    sample, l2, n = statement.samples[0], statement.l2, statement.n_features
    weights, squares = sample.weights_of(slice(None)), row_squares(stack.matrices[0])
    # The method of multipliers for w.a = 0 acts like one more column, of this square.
    constant = INTERCEPT_SHARE * (sample.mean(squares) or l2) if statement.intercept else 0.0
    table = np.zeros((stack.n_rows, 4))
    table[:, 1], table[:, 2] = sample.targets, weights
    table[:, 3] = 1 / np.maximum(weights * (squares + constant) / l2, 1 / LONGEST_STEP)
    products = np.zeros(stack.size)
    if settings.warm:
        slopes = judge.slopes_of(settings.certificate)
        if slopes is None:
            slopes = stack.linearise(settings.start, np.zeros(1)).slopes
        known = stack.combine(slopes)
        # Slopes that suit another problem can be far worse than none.
        if judge.dual_point(known).lower_bound > 0:
            table[:, 0], products = known.slopes, known.products[0]
    sums, level = -products[:n] / l2, statement.l1 / l2
    x = sums - np.clip(sums, -level, level) if level else sums
    seed = int(settings.rng.integers(1 << 63))
    epochs = Epochs(stack.matrices[0], stack.losses[0], table, sums, x, l2, level, seed)
    if statement.intercept:
        epochs.free_intercept(
            settings.start[n], products[n], constant / l2, statement.kink_sizes[0]
        )
    return epochs, table[:, 0], x
