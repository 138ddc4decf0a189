"""Solves a ridge problem on wide dense data within the span of its rows, where the optimum lies.

With X X' = Z Z', the square matrix Z gives the same scores and the same norms. It only chooses a
point and slopes: every value and bound that is reported comes from X.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from fsopt._core.products import add_square
from fsopt.data.checks import EPSILON, Vector
from fsopt.data.matrix import DataMatrix
from fsopt.data.sample import CHUNK_ENTRIES, Sample
from fsopt.data.stack import SampleMeter
from fsopt.methods import tuning
from fsopt.methods.base import Run, Settings
from fsopt.methods.newton.engine import within_range
from fsopt.methods.newton.subproblem import factorise
from fsopt.problems.regularized import RegularizedJudge


def suits_row_space(judge: RegularizedJudge) -> bool:
    program, stack = judge.program, judge.stack
    if program.is_partitioned or program.samples[0].matrix.is_sparse:
        return False
    is_wide = 2 * stack.n_rows <= min(stack.n_columns, 2 * tuning.NEVER_FORMED)
    is_plain = program.l2 > 0 and not program.needs_barrier
    return is_wide and is_plain and stack.n_entries >= tuning.ENTRIES_TO_SAMPLE


def solve_in_row_space(
    judge: RegularizedJudge, settings: Settings, run: Callable[[RegularizedJudge, Settings], Run]
) -> tuple[Vector, Vector] | None:
    """A point and slopes from `run` on Z, unless the data are too extreme to square."""
    program, stack, sample = judge.program, judge.stack, judge.program.samples[0]
    if DataMatrix not in judge.kept:
        judge.meter.count()
        if (root := within_range(_kernel_root, sample, stack.threads)) is None:
            return None
        judge.kept[DataMatrix] = DataMatrix(root)
    square = replace(sample, matrix=judge.kept[DataMatrix], selection=None)
    meter = SampleMeter(judge.meter, stack.n_rows / stack.n_columns)
    small = RegularizedJudge(judge.problem, replace(program, samples=(square,)), 1, meter)
    small.negligible = judge.negligible
    start = np.append(np.zeros(stack.n_rows), [judge.first_intercept] * program.intercept)
    with closing(run(small, replace(settings, start=start, warm=False, certificate=None))) as steps:
        for last in steps:
            if last.objective - last.lower_bound <= settings.allowed_gap(last.objective) / 2:
                break
    z, intercept = small.unpack(last.point)
    factors = solve_triangular(square.matrix.array, z, trans="T", lower=True, check_finite=False)
    # The pass weighs the rows, and one without weight has no part in the optimum.
    weights = sample.weights_of(slice(None))
    point = stack.transposed(factors / np.where(weights > 0, weights, 1.0))[0]
    point[stack.n_columns :] = intercept
    if last.dual is None or not np.isfinite(point).all():
        return None
    return judge.project(point), last.dual.sums.slopes


def _kernel_root(sample: Sample, threads: int) -> Vector:
    array, rows = sample.matrix.array, slice(None) if sample.selection is None else sample.selection
    kernel, count = np.zeros((len(sample),) * 2), max(8 * CHUNK_ENTRIES // len(sample), 1000)
    for first in range(0, array.shape[1], count):
        block = array[rows, first : first + count].astype(np.float64, copy=False)
        add_square(block, kernel, True, threads)
    squares = kernel.diagonal()
    shifts = 100 * EPSILON * np.where(squares > 0, squares, squares.max())
    return np.ascontiguousarray(np.tril(factorise(kernel, shifts)))
