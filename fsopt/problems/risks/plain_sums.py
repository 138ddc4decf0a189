"""The sums over rows that a bound needs, in plain NumPy."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.partitioned.plain import PlainRows
from fsopt.data.partitioned.recipe import Recipe
from fsopt.data.partitioned.table import sweep
from fsopt.data.precise import precise_sums
from fsopt.data.sample import Sample
from fsopt.data.stack import SlopeSums
from fsopt.problems.risks.program import RiskProgram
from fsopt.terms.losses import Loss


def plain_sums(
    program: RiskProgram,
    point: Vector,
    slopes: list[Vector] | Recipe,
    least: Vector | None = None,
    *,
    exactly: bool = False,
) -> tuple[Vector, SlopeSums, Vector]:
    """The risks at `point`, the sums of `slopes`, and each column's root mean square.

    With `least`, the columns' sums and sizes leave out each row whose slope, times the root of
    its weight, is not above its risk's entry. With `exactly`, a block's sums are rounded once.
    """
    work = partial(_block_sums, program.losses, point, slopes, least, exactly)
    if program.is_partitioned:
        terms = sweep(program.samples, work)
    else:
        samples = dict(enumerate(program.samples))
        terms = work(samples, dict.fromkeys(samples, 1.0))
    risks, products, column_squares, conjugates, sizes, squares = terms
    sums = SlopeSums(np.empty(0), products, conjugates, sizes, squares)
    return risks, sums, np.sqrt(column_squares)


@np.errstate(all="ignore")
def _block_sums(
    losses: Sequence[Loss],
    point: Vector,
    slopes: Any,
    least: Vector | None,
    exactly: bool,
    samples: dict[int, Sample],
    shares: dict[int, float],
) -> tuple[Vector, ...]:
    """The terms of `_sums` for every risk, from rows that have these shares of its weight."""
    if isinstance(slopes, Recipe) and samples:
        rows = PlainRows(samples, losses)
        rebuilt = slopes.follow(rows.apply)
        slopes = {risk: rebuilt[span] for risk, span in rows.spans.items()}
    risks, conjugates, sizes, squares = np.zeros((4, len(losses)))
    products, column_squares = np.zeros((2, len(losses), len(point)))
    terms = risks, products, column_squares, conjugates, sizes, squares
    for risk, sample in samples.items():
        floor = None if least is None else least[risk] / math.sqrt(shares[risk])
        means: Any = _sums(sample, losses[risk], point, slopes[risk], floor)
        if exactly:
            term_sizes = np.sqrt(means[5] * means[2])
            means[1][:] = precise_sums([sample], np.ones(1), [slopes[risk]], term_sizes)
        for term, mean in zip(terms, means, strict=True):
            term[risk] = shares[risk] * mean
    return terms


def _sums(
    sample: Sample, loss: Loss, point: Vector, slopes: Vector, least: float | None
) -> tuple[float, Vector, Vector, float, float, float]:
    n_features = sample.matrix.shape[1]
    x, intercept = point[:n_features], point[n_features:].sum()
    scores = np.empty(len(sample))
    products, column_squares = np.zeros(len(point)), np.zeros(len(point))
    for span, rows in sample.chunks():
        weights = sample.weights_of(span)
        if least is not None:
            weights = weights * (np.abs(slopes[span]) * np.sqrt(weights) > least)
        scores[span] = rows @ x + intercept
        products[:n_features] += rows.T @ (weights * slopes[span])
        column_squares[:n_features] += (rows * rows).T @ weights
    products[n_features:], column_squares[n_features:] = sample.mean(slopes), 1.0
    conjugates = loss.conjugate_or_infinity(sample.targets, slopes)
    if sample.offsets is not None:
        conjugates = conjugates - slopes * sample.offsets
    return (
        sample.mean(loss.value(sample.targets, sample.with_offsets(scores))),
        products,
        column_squares,
        sample.mean(conjugates) if np.isfinite(conjugates).all() else math.inf,
        sample.mean(np.abs(slopes)),
        sample.mean(slopes * slopes),
    )
