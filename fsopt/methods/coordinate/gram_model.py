"""The quadratic model as a Gram matrix, on which an epoch does not read the data."""

import numpy as np

from fsopt._core.gram_descent import solve_on_support, sweep
from fsopt._core.products import add_square, mirror_centred
from fsopt.data.checks import Vector
from fsopt.data.sample import thinned_curvatures
from fsopt.methods import tuning
from fsopt.methods.base import Settings
from fsopt.methods.coordinate.quadratic import Columns, QuadraticModel, estimated_gap, violations_at
from fsopt.problems.regularized.judge import RegularizedJudge

MOST_ROUNDS = 30  # of epochs and a factorisation, before the gradient is taken afresh
ROWS_PER_COLUMN = 20  # of a thinned model


class GramModel(QuadraticModel):
    """Of sparse data, it takes all columns."""

    is_exact = True

    def __init__(self, judge: RegularizedJudge, columns: Columns, curvatures: Vector) -> None:
        super().__init__(judge, columns, curvatures)
        sample, n = judge.program.samples[0], len(columns)
        if n == judge.program.n_features:
            lower = judge.stack.gram(curvatures, np.ones(1))
        else:
            judge.meter.count()
            lower = np.zeros((n + 1, n + 1))
            for _, block in self.dense_blocks(sample, np.flatnonzero(self.masses), np.zeros(n)):
                add_square(block, lower, False, judge.stack.threads)
        self.centres = lower[-1, :n] / self.mass if judge.program.intercept else np.zeros(n)
        self.squares = lower.diagonal()[:n].copy()
        self.gram = mirror_centred(lower, self.centres, self.mass)
        # Centring leaves only round-off errors of a constant column.
        self.diagonal = np.maximum(self.gram.diagonal(), 0) + 1e-14 * self.squares + 1e-300

    def minimum(
        self,
        judge: RegularizedJudge,
        settings: Settings,
        origin: Vector,
        slopes: Vector,
        goal: float,
    ) -> Vector:
        l1, l2, x = judge.program.l1, judge.program.l2, origin.copy()
        np.fill_diagonal(self.gram, self.diagonal + l2)
        slopes += l2 * x
        for _ in range(MOST_ROUNDS):
            # The epochs find the support, and cost about as much as its factorisation.
            sweep(self.gram, slopes, x, l1, 4 + len(x) // 50)
            signs = np.sign(x)
            solve_on_support(self.gram, slopes, x, l1)
            violations = violations_at(x, slopes, l1)
            is_settled = (np.sign(x) == signs).all() and not violations[x == 0].any()
            if is_settled or estimated_gap(x, violations, l2) <= goal:
                break
        return x


def thinned_model(
    judge: RegularizedJudge, columns: Columns, curvatures: Vector
) -> GramModel | None:
    """From a sample of the rows, unless that saves little or misses most of some column."""
    thinning = len(curvatures) / max(ROWS_PER_COLUMN * len(columns), tuning.LEAST_ROWS)
    if thinning <= 2:
        return None
    model = GramModel(judge, columns, thinned_curvatures(curvatures, thinning))
    model.is_thinned = True
    expected = model.mass * judge.stack.column_squares[0, columns]
    return model if (model.squares >= expected / 4).all() else None
