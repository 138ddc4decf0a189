"""The method "newton" for the multiclass SVM: primal-dual interior points, with Mehrotra's steps.

It minimises the mean of t, with slacks t - margins - costs >= 0 and each (radius, x_k) in a
second-order cone. The slacks' multipliers are the shares.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from fsopt._core.class_shares import Balance, approach_rates, lifted
from fsopt.data.checks import Vector
from fsopt.data.matrix import DataMatrix, Selection
from fsopt.data.sample import Sample
from fsopt.methods.base import Method, Run, Settings, Stall
from fsopt.methods.best import Best
from fsopt.methods.interior_point.multiclass import cones
from fsopt.methods.interior_point.multiclass.systems import (
    ColumnSystem,
    RowSystem,
    affords_hessian,
    affords_row_space,
)
from fsopt.problems.bilinear.class_rows import ClassRows, row_norms
from fsopt.problems.bilinear.multiclass import MulticlassJudge, MulticlassSVM

DENSE_FILL = 0.2  # from here on, a dense copy is small and its products are faster
MOST_STEPS = 200
IDLE_STEPS = 10
TO_BOUNDARY = 0.95
# The balls' part of the gap on the central path, beside 1 for all the rows. With the weight of a
# single row, a ball's boundary is reached early and then blocks every step.
BALL_WEIGHT = 0.05
# Among many rows a few always block the step. This share may be overrun, by up to REACH times.
OVERRUN, REACH, LIFT = 0.04, 50, 1.2
ROUND_OFF_GAP = 1e-10
SLOW_STEP = 600  # passes

Iterate = tuple[Vector, Vector, float, float]
System = type[ColumnSystem] | type[RowSystem]


class MulticlassNewton(Method):
    takes = (MulticlassSVM,)

    def run(self, judge: MulticlassJudge, settings: Settings) -> Run:
        rows, point = judge.rows, settings.start
        # With every share on the true class, the bound is zero.
        best = Best(point, 0.0, 1 - rows.costs)
        best.offer_point(point, judge.assess(point).objective)
        duals = [rows.costs]  # optimal where the scores can only be zero
        if np.shape(settings.certificate) == rows.costs.shape:
            duals.append(settings.certificate)
        for dual in duals:
            best.offer_dual(judge.prove(dual).lower_bound, dual)
        yield best.progress
        kept, rows = _working_rows(rows)
        # Overruns have no guarantee, so a path that they spoil is followed again without them.
        for overrun in (OVERRUN, 0.0):
            idle = 0
            for x, shares, bound, path_gap in _iterates(rows, overrun):
                gap, point = best.gap, judge.project(x)
                best.offer_point(point, rows.objective(point.reshape(x.shape)))
                if bound > best.lower_bound:
                    dual = shares
                    if len(rows) < len(judge.rows):
                        dual = np.zeros(judge.rows.costs.shape)
                        dual[kept] = shares
                    best.offer_dual(bound, dual)
                yield best.progress
                is_stuck = path_gap < 0.1 * gap and best.gap > 0.9 * gap
                idle = idle + 1 if is_stuck else 0
                if idle >= IDLE_STEPS:
                    break
            if best.gap < ROUND_OFF_GAP:
                return Stall()
        if affords_hessian(rows):
            return Stall()
        return Stall("Conjugate gradients make no more progress; raise tol, or scale the columns.")


def _working_rows(rows: ClassRows) -> tuple[Selection, ClassRows]:
    """The places of the rows that have weight, and those rows."""
    kept, matrix = np.flatnonzero(rows.weights), rows.sample.matrix
    if matrix.is_sparse and DENSE_FILL * math.prod(matrix.shape) <= matrix.array.nnz:
        matrix = DataMatrix(matrix.array.toarray())
    selection = kept if len(kept) < len(rows) else None
    sample = Sample.select(matrix, rows.sample.targets, rows.sample.weights, selection)
    return kept, rows.over(sample)


def _iterates(rows: ClassRows, overrun: float) -> Iterator[Iterate]:
    """The central path, by whichever linear algebra suits the shape and scaling of the data."""
    if affords_hessian(rows):
        yield from central_path(rows, ColumnSystem, overrun)
        return
    passes = rows.meter.passes
    for iterate in central_path(rows, RowSystem, overrun):
        yield iterate
        if rows.meter.passes - passes > SLOW_STEP and affords_row_space(rows):
            break
        passes = rows.meter.passes
    else:
        return
    # Badly scaled columns slow conjugate gradients. A best x lies in the span of the few rows.
    rows.meter.count()
    wide = rows.sample.rows(np.arange(len(rows)), intercept=False)
    basis, triangle = np.linalg.qr((wide.toarray() if sparse.issparse(wide) else wide).T)
    sample = replace(rows.sample, matrix=DataMatrix(triangle.T.copy()), selection=None)
    square = rows.over(sample)
    for x, shares, _, gap in central_path(square, ColumnSystem, overrun):
        yield x @ basis.T, shares, rows.bound(shares)[0], gap


def central_path(rows: ClassRows, kind: System, overrun: float) -> Iterator[Iterate]:
    """Yields x, the shares, their bound, and the gap that exact steps would have left."""
    k = rows.n_classes
    shares = np.full(rows.costs.shape, 1 / k)
    _, gradient = rows.bound(shares)
    height = 1 + rows.radius * float(row_norms(gradient).sum())
    slacks = height + 1 - rows.costs
    balls = np.zeros((k, 1 + rows.n_columns))
    balls[:, 0] = rows.radius
    with np.errstate(all="ignore"):
        axes = 2 * row_norms(gradient) + np.divide(BALL_WEIGHT * height / k, rows.radius)
    state: State | None = slacks, shares, balls, np.hstack([axes, gradient])
    for _ in range(MOST_STEPS):
        if state is None or (state := _step(rows, kind, state, gradient, overrun)) is None:
            return
        bound, gradient = rows.bound(state[1])
        yield state[2][:, 1:], state[1], bound, _gap(rows, state)


# The slacks, their shares, each class's (radius, x_k), and the prices of those.
State = tuple[Vector, Vector, Vector, Vector]


def _gap(rows: ClassRows, state: State) -> float:
    slacks, shares, balls, prices = state
    return float(rows.weights @ cones.dots(slacks, shares)[:, 0] + np.vdot(balls, prices))


@np.errstate(all="ignore")  # a step that is not finite ends the path
def _step(
    rows: ClassRows, kind: System, state: State, gradient: Vector, overrun: float
) -> State | None:
    slacks, shares, balls, prices = state
    gap, scaling, balance = (
        _gap(rows, state),
        cones.Scaling(balls, prices),
        Balance(shares / slacks),
    )
    if not (gap > 1e-20 and np.isfinite(scaling.resist(scaling.normals)).all()):
        return None
    try:
        system = kind(rows, balance, scaling)
    except FloatingPointError:
        return None
    # An overrun leaves the prices behind the gradient; plain steps let them catch up.
    if rows.radius * row_norms(prices[:, 1:] - gradient).sum() > gap:
        overrun = 0.0
    wanted, ball_wanted = -slacks * shares, -cones.jordan_product(scaling.middle, scaling.middle)
    for corrected in (False, True):
        pushes = scaling.backward(scaling.divide(ball_wanted))
        force = prices[:, 1:] - gradient + pushes[:, 1:]
        dx, dshares, dslacks = system.solve(force, wanted / shares, slacks, corrected)
        dballs = np.hstack([np.zeros((len(dx), 1)), dx])
        dprices = pushes - scaling.backward(scaling.backward(dballs))
        slack_rates, share_rates = approach_rates(slacks, dslacks), approach_rates(shares, dshares)
        primal = _step_length(slack_rates, cones.approach_rate(balls, dballs), overrun)
        dual = _step_length(share_rates, cones.approach_rate(prices, dprices), overrun)
        if not (primal > 1e-12 and dual > 1e-12):
            return None
        # A row that this step would overrun raises its own t, and moves its shares less far.
        own_steps = np.minimum(dual, TO_BOUNDARY / np.maximum(share_rates, TO_BOUNDARY))
        reached = (
            lifted(slacks, dslacks, primal, 1 - TO_BOUNDARY, LIFT),
            shares + own_steps[:, None] * dshares,
            balls + primal * dballs,
            prices + dual * dprices,
        )
        if not corrected:
            centring = min(max((_gap(rows, reached) / gap) ** 2, 1e-3), 1)
            mean = centring * gap / (1 + BALL_WEIGHT) / rows.n_classes
            trust = math.sqrt(primal * dual)
            wanted += mean - trust * dslacks * dshares
            ball_wanted -= trust * cones.jordan_product(
                scaling.backward(dballs), scaling.forward(dprices)
            )
            ball_wanted[:, 0] += BALL_WEIGHT * mean
    reached[1][:] /= (reached[1] @ np.ones(rows.n_classes))[:, None]
    return reached


def _step_length(row_rates: Vector, ball_rate: float, overrun: float) -> float:
    """The longest step that keeps the balls, and all but a few rows, inside their boundaries."""
    place = len(row_rates) - 1 - int(overrun * len(row_rates))
    rates = [np.partition(row_rates, place)[place], ball_rate, row_rates.max() / REACH, TO_BOUNDARY]
    return float(TO_BOUNDARY / np.max(rates))
