"""Dual coordinate ascent without a ridge: a proximal term stands in, and its centre follows x.

Yen, Zhong, Hsieh, Ravikumar and Dhillon, "Sparse linear programming via primal and dual augmented
coordinate descent". Here the centre moves after every epoch.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from fsopt._core.dual_ascent import Epochs, row_squares
from fsopt.data.checks import Vector
from fsopt.data.matrix import DataMatrix
from fsopt.data.stack import NO_SMOOTHING, SampleMeter, Stack
from fsopt.methods.base import Progress, Settings
from fsopt.methods.coordinate.costs import ROW_COST
from fsopt.methods.coordinate.dual import INTERCEPT_SHARE, LONGEST_STEP, row_table
from fsopt.methods.coordinate.quadratic import Columns
from fsopt.methods.coordinate.watch import Watch
from fsopt.problems.regularized.judge import RegularizedJudge

FIRST_EPOCHS, MOST_EPOCHS = 5, 200  # of a round
MOST_IDLE_ROUNDS = 40  # on a linear program the gap can rest for long, and then fall
NEAR = 0.8  # a column whose sum is this share of l1 may enter the support within a round
REVIEW = 20  # epochs, after which the rows that were set aside are looked at again


def approach(judge: RegularizedJudge, settings: Settings) -> Generator[Progress, None, None]:
    """Rounds of a proof, and then epochs on the rows and the columns that can move."""
    stack, program, n = judge.stack, judge.program, judge.program.n_features
    watch, state = Watch(judge, settings.start, MOST_IDLE_ROUNDS), ProximalState(judge, settings)
    best, n_epochs = watch.best, FIRST_EPOCHS
    at = stack.linearise(state.point, NO_SMOOTHING)
    risk, first_pulls = float(at.values[0]), np.abs(at.gradients[0, :n])
    while True:
        best.offer_point(state.point, objective := judge.objective(risk, state.point))
        sums = stack.combine(state.table[:, 0].copy())
        watch.offer_dual(dual := judge.dual_point(sums))
        yield best.progress
        if watch.has_stalled:
            return
        pulls = np.abs(sums.products[0, :n])
        if n_epochs == FIRST_EPOCHS:
            pulls = np.maximum(pulls, first_pulls)
        else:
            of_rows = risk + sums.conjugates[0] - sums.products[0] @ state.point
            state.balance(of_rows, objective - dual.lower_bound - of_rows)
        is_chosen = (state.point[:n] != 0) | (pulls >= min(NEAR * program.l1, pulls.max()))
        state.run(np.flatnonzero(is_chosen), sums.products[0], n_epochs)
        risk, n_epochs = float(stack.values(state.point)[0]), min(n_epochs * 5 // 4, MOST_EPOCHS)


class ProximalState:
    """The point, the slopes in `table`, and the weight `ridge` of the proximal term."""

    def __init__(self, judge: RegularizedJudge, settings: Settings) -> None:
        program = judge.program
        self.judge, self.rng, self.point = judge, settings.rng, settings.start
        self.table, self.score = row_table(program.samples[0]), float(program.scales.score[0]) or 1
        if (known := judge.slopes_of(settings.certificate)) is not None:
            self.table[:, 0] = known
        # Under this, l1 alone would move a coefficient by ten times its natural size.
        row_norm = math.sqrt(judge.stack.column_squares[0, : program.n_features].sum())
        natural = min(max(0.1 * program.l1 * row_norm / self.score, 1e-100), 1e100)
        self.ridge, self.limits = natural, (natural / 1e3, natural * 1e3)

    def balance(self, gap_of_rows: float, gap_of_columns: float) -> None:
        """A weaker term lets x move sooner to where l1 absorbs the sums, but slows the slopes."""
        if gap_of_columns > 9 * gap_of_rows:
            self.ridge = max(0.7 * self.ridge, self.limits[0])
        elif gap_of_columns < gap_of_rows:
            self.ridge = min(1.4 * self.ridge, self.limits[1])

    def run(self, columns: Columns, products: Vector, n_epochs: int) -> None:
        """`products` are the sums of the present slopes."""
        judge, program, narrow = self.judge, self.judge.program, self._narrowed(columns)
        centre, level = self.point[columns], program.l1 / self.ridge
        sums = centre - products[columns] / self.ridge
        x, matrix = sums - np.clip(sums, -level, level), narrow.matrices[0]
        seed, loss = int(self.rng.integers(1 << 63)), judge.stack.formulas[0]
        epochs = Epochs(matrix, loss, self.table, sums, x, self.ridge, level, seed)
        curvatures, stiffness = row_squares(matrix) / self.ridge, 0.0
        if program.intercept:
            epochs.free_intercept(self.point[-1], products[-1], self.score)
            stiffness = max(INTERCEPT_SHARE * program.samples[0].mean(curvatures), self.score)
        epochs.stiffen(stiffness, curvatures, LONGEST_STEP)
        entries = judge.stack.n_entries + ROW_COST * judge.stack.n_rows
        for epoch in range(n_epochs):
            if epoch % REVIEW == 0:
                epochs.select(narrow.scores(centre) + epochs.intercept)
            judge.meter.count(epochs.run(0.0, 1) / entries)
            sums += x - centre
            centre[:] = x
            np.subtract(sums, np.clip(sums, -level, level), out=x)
        self.point = np.zeros_like(self.point)
        self.point[columns], self.point[program.n_features :] = centre, epochs.intercept

    def _narrowed(self, columns: Columns) -> Stack:
        """The passes over a copy of these columns."""
        stack, sample = self.judge.stack, self.judge.program.samples[0]
        stack.meter.count()
        array = sample.matrix.array[:, columns]
        if sample.matrix.is_sparse:
            array.indices = array.indices.astype(array.indptr.dtype, copy=False)
        else:
            array = np.ascontiguousarray(array)
        narrow = replace(sample, matrix=DataMatrix(array, sample.matrix.all_ones))
        meter = SampleMeter(stack.meter, array.size / max(sample.matrix.array.size, 1))
        return Stack([narrow], None, intercept=False, threads=stack.threads, meter=meter)
