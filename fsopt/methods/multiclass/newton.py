"""The method "newton" for the multiclass SVM: primal-dual interior points, with Mehrotra's steps.

It minimises the mean of t, with slacks t - margins - costs >= 0 and each (radius, x_k) in a
second-order cone. The slacks' multipliers are the shares.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.sample import Sample
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.multiclass import cones
from fsopt.methods.multiclass.systems import Balance, ColumnSystem, RowSystem, affords_hessian
from fsopt.problems.bilinear.class_rows import ClassRows, row_norms
from fsopt.problems.bilinear.multiclass import MulticlassJudge, MulticlassSVM

MOST_STEPS = 300
IDLE_STEPS = 10
TO_BOUNDARY = 0.99
# The balls' part of the gap on the central path, beside 1 for all the rows. With the weight of a
# single row, a ball's boundary is reached early and then blocks every step.
BALL_WEIGHT = 0.05


class MulticlassNewton(Method):
    takes = (MulticlassSVM,)

    def run(self, judge: MulticlassJudge, settings: Settings) -> Run:
        rows, point = judge.rows, settings.start
        # With every share on the true class, the bound is zero.
        best = Progress(point, judge.assess(point).objective, 0.0, 0.0, 1 - rows.costs)
        duals = [rows.costs]  # optimal where the scores can only be zero
        if np.shape(settings.certificate) == rows.costs.shape:
            duals.append(settings.certificate)
        for dual in duals:
            if (bound := judge.prove(dual).lower_bound) > best.lower_bound:
                best = replace(best, lower_bound=bound, dual=dual)
        yield best
        kept = np.flatnonzero(rows.weights)
        if len(kept) < len(rows):
            sample = Sample.select(rows.sample.matrix, rows.sample.targets, rows.weights, kept)
            rows = ClassRows(sample, rows.n_classes, rows.radius, rows.meter)
        idle = 0
        for x, shares, bound, path_gap in central_path(rows):
            gap, point = best.objective - best.lower_bound, judge.admit(x)
            if (objective := judge.assess(point).objective) < best.objective:
                best = replace(best, point=point, objective=objective)
            if bound > best.lower_bound:
                dual = np.zeros(judge.rows.costs.shape)
                dual[kept] = shares
                best = replace(best, lower_bound=bound, dual=dual)
            yield best
            is_stuck = path_gap < 0.1 * gap and best.objective - best.lower_bound > 0.9 * gap
            idle = idle + 1 if is_stuck else 0
            if idle >= IDLE_STEPS:
                break
        if affords_hessian(rows):
            return Stall()
        return Stall("Conjugate gradients make no more progress; raise tol, or scale the columns.")


def central_path(rows: ClassRows) -> Iterator[tuple[Vector, Vector, float, float]]:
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
        if state is None or (state := _step(rows, state, gradient)) is None:
            return
        bound, gradient = rows.bound(state[1])
        yield state[2][:, 1:], state[1], bound, _gap(rows, state)


# The slacks, their shares, each class's (radius, x_k), and the prices of those.
State = tuple[Vector, Vector, Vector, Vector]


def _gap(rows: ClassRows, state: State) -> float:
    slacks, shares, balls, prices = state
    return float(rows.weights @ cones.dots(slacks, shares)[:, 0] + np.vdot(balls, prices))


@np.errstate(all="ignore")  # a step that is not finite ends the path
def _step(rows: ClassRows, state: State, gradient: Vector) -> State | None:
    slacks, shares, balls, prices = state
    gap, scaling, balance = (
        _gap(rows, state),
        cones.Scaling(balls, prices),
        Balance(shares / slacks),
    )
    if not (gap > 1e-20 and np.isfinite(scaling.resist(scaling.normals)).all()):
        return None
    try:
        system = (ColumnSystem if affords_hessian(rows) else RowSystem)(rows, balance, scaling)
    except FloatingPointError:
        return None
    wanted, ball_wanted = -slacks * shares, -cones.jordan_product(scaling.middle, scaling.middle)
    for corrected in (False, True):
        pushes = scaling.backward(scaling.divide(ball_wanted))
        force = prices[:, 1:] - gradient + pushes[:, 1:]
        dx, dshares, dslacks = system.solve(force, wanted / shares, slacks)
        dballs = np.hstack([np.zeros((len(dx), 1)), dx])
        dprices = pushes - scaling.backward(scaling.backward(dballs))
        rates = [-np.min(dslacks / slacks), cones.approach_rate(balls, dballs)]
        rates += [-np.min(dshares / shares), cones.approach_rate(prices, dprices)]
        if not np.max(rates) < 1e12:
            return None
        primal, dual = (TO_BOUNDARY / max(*pair, TO_BOUNDARY) for pair in (rates[:2], rates[2:]))
        reached = (
            slacks + primal * dslacks,
            shares + dual * dshares,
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
    reached[1][:] /= reached[1].sum(axis=1, keepdims=True)
    return reached
