"""A constrained problem's primal and dual values again, in plain NumPy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.partitioned.plain import PlainRows, fits
from fsopt.data.partitioned.recipe import Recipe, Step
from fsopt.data.partitioned.table import sweep
from fsopt.data.sample import Sample
from fsopt.data.stack import SlopeSums
from fsopt.problems.base import CertificateError, Recheck
from fsopt.problems.constrained.statement import (
    SCORE_REACH,
    SLIGHT,
    VANISHING,
    Certificate,
    Statement,
    implied_bound,
)
from fsopt.terms.losses import Loss

# NumPy's sums are not compensated, so they may stray further than the solver's.
LEEWAY = 32

# The most that a claimed bound may exceed a recomputed one, as a share of the objective's size.
FORGIVEN = 1e-9

# The share of that which a recipe gets outright, since its last digits depend on the machine.
REBUILT = 1e-3

# Equal terms all round the same way, so a run of equal rows can use this many allowances.
RUNS = 16


def recheck_centred(
    check: Callable[[Statement, float], Recheck], statement: Statement, x: Any, intercept: float
) -> Recheck:
    """`check` of a single risk. Where columns lie far from zero, also without their offsets."""
    centred, offsets = statement.centred()
    if offsets is None:
        return check(centred, intercept)
    given = check(replace(statement), intercept)
    exact = check(centred, offsets.moved(intercept, np.asarray(x, dtype=float), 1))
    proof = max(exact, given, key=lambda each: each.lower_bound + each.bound_rounding)
    return replace(
        exact,
        lower_bound=proof.lower_bound,
        bound_rounding=proof.bound_rounding,
        objective_rounding=max(exact.objective_rounding, given.objective_rounding),
        field_rounding={
            name: np.maximum(rounding, given.field_rounding[name])
            for name, rounding in exact.field_rounding.items()
        },
        residual=min(exact.residual, given.residual),
    )


@np.errstate(over="ignore", invalid="ignore")
def recheck(statement: Statement, x: Any, intercept: float, certificate: Any) -> Recheck:
    point = _as_point(statement, x, intercept)
    weights, slopes = _as_dual(statement, certificate)
    risks, sums, column_sizes = plain_sums(statement, point, slopes)
    if isinstance(slopes, Recipe) and statement.is_unbalanced(weights, sums):
        slopes = _rebalanced(statement, weights, sums, slopes)
        sums = plain_sums(statement, point, slopes)[1]
    if not np.isfinite(sums.conjugates).all():
        raise CertificateError("The certificate has a slope that its row's loss never takes.")
    values = statement.with_penalties(risks, point)
    value_rounding = LEEWAY * statement.value_rounding(values, point, column_sizes)
    if not np.isfinite(value_rounding).all():
        raise CertificateError("The risks overflow at this point.")
    value, rounding = statement.dual_value(weights, sums, column_sizes)
    value, rounding = scrutinised(statement, weights, slopes, sums, column_sizes, value, rounding)
    # The solver demanded the full margin of its own sums, which differ from these.
    margin = rounding / 4
    if weights[0] > 0:
        lower_bound = implied_bound(weights[0], value - rounding)
        # A certificate can inflate its own rounding at will, which must not buy it any leeway.
        forgiven = FORGIVEN * float(abs(values[0]) + statement.kink_sizes[0])
        rebuilding = REBUILT * forgiven if isinstance(slopes, Recipe) else 0.0
        bound_rounding = min(
            LEEWAY * rounding / float(weights[0]) + rebuilding,
            (rounding - margin) / float(weights[0]) + forgiven,
        )
    else:
        lower_bound, bound_rounding = implied_bound(0, value - margin), 0.0
    residual = math.inf
    if statement.may_lack_bound:
        noise = LEEWAY * EPSILON * math.sqrt(sums.squares[0]) * column_sizes.max()
        residual = statement.residual(point, risks, sums) - max(noise, value_rounding[0])
    return Recheck(
        statement.assessment(values),
        lower_bound,
        Certificate(weights, ()).multipliers,
        float(value_rounding[0]),
        value_rounding[1:],
        bound_rounding,
        residual,
    )


@np.errstate(over="ignore", invalid="ignore")
def scrutinised(
    statement: Statement,
    weights: Vector,
    slopes: Any,
    sums: SlopeSums,
    column_sizes: Vector,
    value: float,
    rounding: float,
) -> tuple[float, float]:
    """A dual value and its rounding, after the passes that only extreme data call for."""
    if value == -math.inf:
        return value, rounding
    if weights[0] and RUNS * rounding > FORGIVEN * (
        abs(value) + weights[0] * statement.kink_sizes[0]
    ):
        exact = plain_sums(statement, np.zeros(column_sizes.shape[1]), slopes, exactly=True)[1]
        sums = replace(sums, products=exact.products)
        value, rounding = statement.dual_value(weights, sums, column_sizes)
    return value, rounding + _outlier_charge(statement, weights, slopes, sums, column_sizes)


def _outlier_charge(
    statement: Statement, weights: Vector, slopes: Any, sums: SlopeSums, column_sizes: Vector
) -> float:
    """What a dual value may owe to huge entries in rows that have next to no slope.

    A margin loss lets such a row's score grow freely. Its entries make their columns' sums look
    as if they vanished, so the sums are measured again by the other rows alone.
    """
    n, l1 = statement.n_features, weights[0] * statement.l1
    if statement.domain._bounded or weights[0] * statement.l2 > 0:
        return 0.0
    slope_sizes = np.sqrt(sums.squares)
    hidden = VANISHING * ((weights * slope_sizes) @ column_sizes)[:n].max()
    if hidden <= SLIGHT * l1 or not weights[statement.is_margin].any():
        return 0.0
    least = np.where(statement.is_margin, 2 * VANISHING * slope_sizes, -1.0)
    _, kept, sizes = plain_sums(statement, np.zeros(column_sizes.shape[1]), slopes, least)
    net = statement.domain._absorb_l1(weights @ kept.products[:, :n], l1)
    sizes = sizes[weights > 0, :n].max(axis=0)
    counted = statement.domain._open_directions(net) & (sizes > 0)
    # Leaving out the slight slopes moves ordinary sums too, by less than this.
    moved = (
        2 * VANISHING * float(weights @ (slope_sizes * np.sqrt(list(map(len, statement.samples)))))
    )
    excess = np.maximum(np.abs(net[counted]) / sizes[counted] - moved, 0.0)
    return SCORE_REACH * float(statement.kink_sizes.max() * excess.sum())


def plain_sums(
    statement: Statement,
    point: Vector,
    slopes: list[Vector] | Recipe,
    least: Vector | None = None,
    *,
    exactly: bool = False,
) -> tuple[Vector, SlopeSums, Vector]:
    """The risks at `point`, the sums of `slopes`, and each column's root mean square.

    With `least`, the columns' sums and sizes leave out each row whose slope, times the root of
    its weight, is not above its risk's entry. With `exactly`, only the sums' terms are rounded.
    """
    work = partial(_block_sums, statement.losses, point, slopes, least, exactly)
    if statement.is_partitioned:
        terms = sweep(statement.samples, work)
    else:
        samples = dict(enumerate(statement.samples))
        terms = work(samples, dict.fromkeys(samples, 1.0))
    risks, products, column_squares, conjugates, sizes, squares = terms
    sums = SlopeSums(np.empty(0), products, conjugates, sizes, squares)
    return risks, sums, np.sqrt(column_squares)


@np.errstate(over="ignore", invalid="ignore")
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
        rows = PlainRows(samples, [loss._formula._asdict() for loss in losses])
        rebuilt = slopes.follow(rows.apply)
        slopes = {risk: rebuilt[span] for risk, span in rows.spans.items()}
    risks, conjugates, sizes, squares = np.zeros((4, len(losses)))
    products, column_squares = np.zeros((2, len(losses), len(point)))
    terms = risks, products, column_squares, conjugates, sizes, squares
    for risk, sample in samples.items():
        floor = None if least is None else least[risk] / math.sqrt(shares[risk])
        means: Any = _sums(sample, losses[risk], point, slopes[risk], floor)
        if exactly:
            n = sample.matrix.shape[1]
            means[1][:n] = _exact_products(sample, slopes[risk], np.sqrt(means[5] * means[2][:n]))
        for term, mean in zip(terms, means, strict=True):
            term[risk] = shares[risk] * mean
    return terms


def _rebalanced(statement: Statement, weights: Vector, sums: SlopeSums, slopes: Recipe) -> Recipe:
    """Another machine's NumPy may rebuild other last digits, whose mean is no longer zero."""
    means = sums.products[:, -1]
    imbalance = float(weights @ means)
    sign = math.copysign(1.0, imbalance)
    heavy = float(weights @ np.where(statement.is_linear, 0.0, sums.sizes + sign * means)) / 2
    if not abs(imbalance) < FORGIVEN * heavy:
        return slopes
    shrink = Step(b"shrunk", "shrink", (slopes.steps[-1].key,), np.array([sign, 1.0]))
    shrink.numbers[1] -= abs(imbalance) / heavy
    return Recipe((*slopes.steps, shrink, Step(b"clipped", "clip", (shrink.key,), np.empty(0))))


def _as_point(statement: Statement, x: Any, intercept: float) -> Vector:
    x = np.asarray(x, dtype=float)
    if x.shape != (statement.n_features,):
        raise CertificateError(
            f"x has shape {x.shape}, but the problem has {statement.n_features} coefficients."
        )
    if not (np.isfinite(x).all() and math.isfinite(intercept)):
        raise CertificateError("The point is not finite.")
    if not statement.domain._contains(x):
        raise CertificateError(f"x lies outside the domain, {statement.domain!r}.")
    if intercept != 0 and not statement.intercept:
        raise CertificateError(f"The intercept is {intercept:g}, but the problem has none.")
    return np.append(x, intercept) if statement.intercept else x


def _as_dual(statement: Statement, certificate: Any) -> tuple[Vector, list[Vector] | Recipe]:
    if not isinstance(certificate, Certificate):
        raise CertificateError("The certificate is not one of this kind of problem.")
    weights = np.asarray(certificate.weights, dtype=float)
    if isinstance(certificate.slopes, Recipe):
        n_risks, size = len(statement.samples), statement.n_features + statement.intercept
        if weights.shape != (n_risks,) or not fits(certificate.slopes, size, n_risks):
            raise CertificateError("The certificate does not fit this problem's risks and columns.")
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise CertificateError("The certificate has a negative weight or a non-finite entry.")
        return weights, certificate.slopes
    if statement.is_partitioned:
        raise CertificateError(
            "The certificate is for rows in memory; verify it against the problem on those rows."
        )
    slopes = [np.asarray(part, dtype=float) for part in certificate.slopes]
    shapes = [(len(sample),) for sample in statement.samples]
    if weights.shape != (len(shapes),) or [part.shape for part in slopes] != shapes:
        raise CertificateError("The certificate does not fit this problem's risks and rows.")
    if not all(np.isfinite(part).all() for part in (weights, *slopes)) or (weights < 0).any():
        raise CertificateError("The certificate has a negative weight or a non-finite entry.")
    return weights, slopes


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
    conjugates = loss._conjugates(sample.targets, slopes)
    return (
        sample.mean(loss._values(sample.targets, scores)),
        products,
        column_squares,
        sample.mean(conjugates) if np.isfinite(conjugates).all() else math.inf,
        sample.mean(np.abs(slopes)),
        sample.mean(slopes * slopes),
    )


def _exact_products(sample: Sample, slopes: Vector, term_sizes: Vector) -> Vector:
    """Splits each term into a part on a coarse grid, whose sums are exact, and a tiny rest.

    Rump, Ogita and Oishi, "Accurate floating-point summation", call this ExtractVector.
    """
    grids = np.ldexp(4.0, np.frexp(term_sizes)[1])
    coarse, fine = np.zeros((2, len(grids)))
    for span, rows in sample.chunks():
        factors = sample.weights_of(span) * slopes[span]
        if sparse.issparse(rows):
            terms, grid = np.repeat(factors, np.diff(rows.indptr)) * rows.data, grids[rows.indices]
            add: Any = partial(np.bincount, rows.indices, minlength=len(grids))
        else:
            terms, grid, add = factors[:, None] * rows, grids, partial(np.sum, axis=0)
        heads = (terms + grid) - grid
        coarse += add(heads)
        fine += add(terms - heads)
    return coarse + fine
