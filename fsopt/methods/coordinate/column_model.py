"""The quadratic model as a copy of its columns.

The copy is in float32, which is enough for a Hessian: gradients and bounds come from the data.
"""

import math
from typing import Any

import numpy as np

from fsopt._core.column_copies import SparseColumns
from fsopt._core.primal_descent import sweep
from fsopt.data.checks import Vector
from fsopt.methods.base import Settings
from fsopt.methods.coordinate.costs import ROW_COST
from fsopt.methods.coordinate.quadratic import Columns, QuadraticModel, estimated_gap
from fsopt.problems.regularized.judge import RegularizedJudge

MOST_EPOCHS = 100  # before the working set is reviewed
REVIEW = 5  # epochs between those that also visit the zero coefficients
# Nearly equal columns undo each other's steps. So after an epoch, those that gained most for their
# length are visited REVISITS more times, at this share of the epoch's cost.
HOT_SHARE, REVISITS = 0.25, 12
MOMENTUM = 0.45  # of an epoch's move, which is repeated as long as the model's value falls


def sparse_columns(judge: RegularizedJudge) -> SparseColumns:
    """An empty store for the columns, each over its unit."""
    return SparseColumns(judge.stack.matrices[0], 1 / _units(judge), judge.stack.threads)


class ColumnModel(QuadraticModel):
    """Holds A: each column over its unit, and each row times the root of its share of the mass.

    Sparse columns are centred implicitly, by `means`.
    """

    def __init__(
        self,
        judge: RegularizedJudge,
        columns: Columns,
        curvatures: Vector,
        store: SparseColumns | None,
    ) -> None:
        super().__init__(judge, columns, curvatures)
        sample, size, units = judge.program.samples[0], len(columns), _units(judge)[columns]
        roots, self.means = np.sqrt(self.masses / self.mass), np.zeros(size)
        self.units = units * np.sqrt(self.mass)
        if store is not None:
            entries, starts, squares, products = store.weighed(columns, roots)
            self.arrays: tuple[Any, Any, Any] = None, entries, starts
            self.means += judge.program.intercept * products
            self.centres, self.lengths = self.means * units, store.lengths[columns] + ROW_COST
        else:
            judge.meter.count()
            self.centres, self.lengths = np.zeros(size), np.full(size, len(sample))
            if judge.program.intercept:
                self.centres = judge.stack.transposed(curvatures)[0, columns] / self.mass
            dense = np.empty((size, len(sample)), np.float32)
            for span, block in self.dense_blocks(sample, np.arange(len(sample)), self.centres):
                dense[:, span] = (block[:, :size] / self.units).T
            squares = np.einsum("ij,ij->i", dense, dense, dtype=np.float64)
            self.arrays = dense.reshape(-1), None, len(sample) * np.arange(size + 1, dtype=np.int64)
        # Centring leaves only round-off errors of a constant column.
        self.diagonal = np.maximum(squares - self.means**2, 1e-7 * self.means**2 + 1e-26)

    @np.errstate(over="ignore")
    def minimum(
        self,
        judge: RegularizedJudge,
        settings: Settings,
        origin: Vector,
        slopes: Vector,
        goal: float,
    ) -> Vector:
        program, lengths, (values, entries, starts) = judge.program, self.lengths, self.arrays
        # In these units the moves are near 1, whatever the size of the targets.
        scale = float(np.abs(slopes / self.units).max() + np.abs(origin * self.units).max()) or 1.0
        units = self.units / scale
        start, gradient = origin * units, slopes / self.units / scale
        l1, l2 = program.l1 / self.units / scale, program.l2 / self.units / self.units
        l1, l2 = np.minimum(l1, 1e300), np.minimum(l2, 1e300)
        table = np.column_stack([start, gradient, self.diagonal, self.means, l1, l2, 0 * start])
        x, violations, image = table[:, 0], table[:, -1], np.zeros(len(self.masses), np.float32)
        inverse_costs, is_review = 1 / (self.diagonal * lengths), True
        last_x, last_image, last_value = start, image.copy(), math.inf

        def visit(order: Columns, epochs: int) -> float:
            work = float(epochs * lengths[order].sum())
            judge.meter.count(work / max(judge.stack.n_entries, 1))
            shift, seed = float(self.means @ (x - start)), int(settings.rng.integers(1 << 63))
            sweep(values, entries, starts, table, order, epochs, image, shift, seed)
            return work

        for epoch in range(1, MOST_EPOCHS):
            order = np.arange(len(x)) if is_review else np.flatnonzero(x != 0)
            work, met = visit(order, 1), violations[order]
            gap = estimated_gap(x / units, met * self.units[order] * scale, program.l2)
            if gap <= goal and (is_review or epoch < REVIEW):
                break
            is_review = gap <= goal or epoch % REVIEW == 0
            hot = _leading(order, met * met * inverse_costs[order], len(order) // 5)
            count = np.cumsum(lengths[hot]).searchsorted(work * HOT_SHARE / REVISITS)
            visit(hot[:count], REVISITS)

            reached, precise = x.copy(), image.astype(np.float64)
            move = reached - start
            bend = precise @ precise - (self.means @ move) ** 2 + (l2 * move) @ (reached + start)
            value = gradient @ move + bend / 2 + l1 @ (np.abs(reached) - np.abs(start))
            momentum = MOMENTUM if epoch > 2 and value < last_value and gap > goal else 0.0
            x += momentum * (reached - last_x)
            last_x, last_value, pushed = reached, value, image - last_image
            last_image[:] = image
            image += momentum * pushed
        return np.where(x == start, origin, x / units)


def _leading(columns: Columns, merits: Vector, count: int) -> Columns:
    """So many of them, with the greatest merit first."""
    if count == 0:
        return columns[:0]
    leaders = np.argpartition(merits, -count)[-count:]
    return columns[leaders[np.argsort(-merits[leaders])]]


def _units(judge: RegularizedJudge) -> Vector:
    """They keep any column within the range of float32."""
    return np.maximum(judge.column_sizes[0], 1e-150)
