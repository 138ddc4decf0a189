"""Primal coordinate descent: proximal Newton steps, each on a working set of columns.

Yuan, Ho and Lin, "An improved GLMNET for L1-regularized logistic regression", with the working sets
of Massias, Gramfort and Salmon, "Celer: a fast solver for the Lasso with dual extrapolation".
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fsopt._core.column_copies import SparseColumns
from fsopt.data.checks import Vector
from fsopt.data.stack import NO_SMOOTHING, Linearisation
from fsopt.methods.base import Progress, Settings
from fsopt.methods.coordinate.aim import Aim
from fsopt.methods.coordinate.column_model import ColumnModel, sparse_columns
from fsopt.methods.coordinate.costs import MOST_GRAM_COLUMNS, has_cheap_gram
from fsopt.methods.coordinate.gram_model import GramModel, thinned_model
from fsopt.methods.coordinate.quadratic import (
    Columns,
    QuadraticModel,
    estimated_gap,
    violations_at,
)
from fsopt.methods.coordinate.watch import Watch
from fsopt.problems.regularized.judge import RegularizedJudge

NEAR = 0.9  # a column whose gradient is this share of l1 may soon enter the support
# A working set takes a newcomer for each column of the support, or else so many.
SPARSE_NEWCOMERS, DENSE_NEWCOMERS = 2000, 150
FORESIGHT = 2  # times as many columns are gathered, since that costs a pass however few it takes
LARGE_FALL = 0.02  # while each step lowers the risk by this share, a thinned model will do


@dataclass
class Memory:
    """What does not depend on the penalties, so that the next solve of a path can use it."""

    has_cheap_gram: bool
    point: Vector | None = None
    at: Linearisation | None = None
    model: QuadraticModel | None = None
    store: SparseColumns | None = None
    damping: float = 1e-3  # no row's curvature falls below this share of the loss's largest


def descend(judge: RegularizedJudge, settings: Settings) -> Generator[Progress, None, None]:
    """Ends only when round-off prevents progress."""
    program = judge.program
    if Memory not in judge.kept:
        judge.kept[Memory] = Memory(has_cheap_gram(program))
    memory = judge.kept[Memory]
    n, loss = program.n_features, program.losses[0]
    watch, point, at = Watch(judge, settings.start), settings.start, memory.at
    if at is None or not np.array_equal(point, memory.point):
        at = judge.stack.linearise(point, NO_SMOOTHING)
    best, aim, last_gap = watch.best, Aim(first=0.7, fall=3), math.inf
    is_rough = not (settings.warm or loss.is_quadratic) and program.samples[0].weights is None
    while True:
        memory.point, memory.at, gradient = point, at, at.gradients[0]
        best.offer_point(point, judge.objective(at.values[0], point))
        x, sizes, allowed = point[:n], np.abs(gradient[:n]), settings.allowed_gap(best.objective)
        wanted = (sizes > program.l1) | (x != 0)
        violations = violations_at(
            x[wanted], gradient[:n][wanted] + program.l2 * x[wanted], program.l1
        )
        gap = estimated_gap(x[wanted], violations, program.l2) or math.inf
        if gap <= 3 * allowed or not gap < last_gap or watch.is_proof_due:
            watch.offer_dual(judge.dual_point(at.sums(point)))
        yield best.progress
        if watch.has_stalled:
            return
        last_gap, gap = gap, best.gap if gap == math.inf else gap

        model = memory.model
        if model is not None and loss.is_quadratic:
            curvatures = model.curvatures
        else:
            curvatures = judge.stack.curvatures(at, at.slopes, NO_SMOOTHING)
            np.maximum(curvatures, memory.damping / loss.inverse_smoothness, out=curvatures)
        if model is None or not model.serves(wanted, curvatures):
            model = memory.model = _model(judge, memory, x, sizes, curvatures, is_rough)
        goal = aim.goal(gap, _reduction(model, wanted, loss.is_quadratic), allowed)
        move = model.move(judge, settings, point, gradient, goal)

        trial = judge.stack.linearise(point + move, NO_SMOOTHING)
        step = _search(judge, at, trial, point, move, watch.round_off)
        if step < 1 and model.is_thinned:
            is_rough, memory.model, last_gap = False, None, math.inf
            continue
        point, before = point + step * move, at.values[0]
        at = trial if step == 1 else judge.stack.linearise(point, NO_SMOOTHING)
        is_rough &= step == 1 and before - at.values[0] > LARGE_FALL * abs(before)
        damping = memory.damping / 10 if step == 1 else memory.damping * 10 / step
        memory.damping = min(max(damping, 1e-10), 1.0)


def _reduction(model: QuadraticModel, wanted: NDArray[np.bool_], is_quadratic: bool) -> float:
    """Of the gap, at which a step aims. A model that is itself rough is not worth a close look."""
    if not model.holds(wanted):
        return 0.5
    return 1e-6 if model.is_exact else 1e-3 if is_quadratic else 0.15


def _model(
    judge: RegularizedJudge,
    memory: Memory,
    x: Vector,
    sizes: Vector,
    curvatures: Vector,
    is_rough: bool,
) -> QuadraticModel:
    memory.model = None  # its memory is free for the next
    matrix = judge.program.samples[0].matrix
    if not matrix.is_sparse:
        room = min(3 * math.isqrt(len(x)) + 20, DENSE_NEWCOMERS)  # their matrix costs two passes
        columns = _choose_columns(judge, x, sizes, NEAR, room)
        if memory.has_cheap_gram or len(x) <= min(2 * len(columns), MOST_GRAM_COLUMNS):
            columns = np.arange(len(x))  # which needs no copy, and has threads
        if len(columns) <= MOST_GRAM_COLUMNS:
            rough = thinned_model(judge, columns, curvatures) if is_rough else None
            return rough or GramModel(judge, columns, curvatures)
        return ColumnModel(judge, columns, curvatures, None)
    if memory.has_cheap_gram:
        return GramModel(judge, np.arange(len(x)), curvatures)
    store = memory.store = memory.store or sparse_columns(judge)
    columns = _choose_columns(judge, x, sizes, NEAR, SPARSE_NEWCOMERS)
    is_missing = store.starts[columns] < 0
    if (is_missing & ((sizes[columns] > judge.program.l1) | (x[columns] != 0))).any():
        room = FORESIGHT * max(len(columns), SPARSE_NEWCOMERS)
        judge.meter.count()
        store.gather(_choose_columns(judge, x, sizes, NEAR / 2, room))
    return ColumnModel(judge, columns[store.starts[columns] >= 0], curvatures, store)


def _choose_columns(
    judge: RegularizedJudge, x: Vector, sizes: Vector, nearness: float, least_room: int
) -> Columns:
    """The support, and the columns that are closest to entering it."""
    chosen, l1 = x != 0, judge.program.l1
    newcomers = np.flatnonzero(~chosen & (sizes > nearness * l1))
    room = max(int(np.count_nonzero(chosen)), least_room)
    if len(newcomers) > room:
        urgency = (sizes[newcomers] - l1) / np.maximum(judge.column_sizes[0, newcomers], 1e-150)
        newcomers = newcomers[np.argpartition(urgency, -room)[-room:]]
    chosen[newcomers] = True
    return np.flatnonzero(chosen)


def _search(
    judge: RegularizedJudge,
    at: Linearisation,
    trial: Linearisation,
    point: Vector,
    move: Vector,
    round_off: float,
) -> float:
    """The first of the steps 1, 1/2, ... that meets Armijo's condition."""
    before, risks, step = judge.objective(at.values[0], point), trial.values, 1.0
    promised = judge.objective(at.values[0] + at.gradients[0] @ move, point + move) - before
    while step > 1e-12:
        after = judge.objective(risks[0], point + step * move)
        if after <= before + 0.01 * step * promised + round_off:
            break
        step /= 2
        risks, _ = judge.stack.along(at.scores, trial.scores - at.scores, step, NO_SMOOTHING)
    return step
