"""The penalised quadratic model of a risk on a working set of columns."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fsopt._core.column_copies import weigh_block
from fsopt.data.checks import Vector
from fsopt.data.sample import CHUNK_ENTRIES, Sample
from fsopt.methods.base import Settings
from fsopt.problems.regularized.judge import RegularizedJudge

Columns = NDArray[np.intp]

# A model serves while each row's curvature is within this share of the one that it was built on.
DRIFT = 0.2


class QuadraticModel:
    """An intercept is minimised out, which subtracts `centres` from the columns."""

    is_exact = False  # whether a close minimum costs little more than a rough one
    is_thinned = False  # whether it comes from a sample of the rows
    centres: Vector

    def __init__(self, judge: RegularizedJudge, columns: Columns, curvatures: Vector) -> None:
        self.columns, self.curvatures = columns, curvatures
        self.masses = judge.program.samples[0].weights_of(slice(None)) * curvatures
        self.mass = float(self.masses.sum())

    def serves(self, wanted: NDArray[np.bool_], curvatures: Vector) -> bool:
        return self.holds(wanted) and bool(
            curvatures is self.curvatures
            or (np.abs(curvatures - self.curvatures) <= DRIFT * curvatures).all()
        )

    def holds(self, wanted: NDArray[np.bool_]) -> bool:
        return bool(np.count_nonzero(wanted) == np.count_nonzero(wanted[self.columns]))

    def dense_blocks(
        self, sample: Sample, places: Columns, centres: Vector
    ) -> Iterator[tuple[slice, Vector]]:
        """`weigh_block` for a few of these rows at a time, with the roots of the masses."""
        rows = places.astype(np.int64) if sample.selection is None else sample.selection[places]
        roots = np.sqrt(self.masses[places])
        count = max(2 * CHUNK_ENTRIES // (len(centres) + 1), 512)
        for first in range(0, len(places), count):
            span = slice(first, first + count)
            block = weigh_block(sample.matrix.array, rows[span], self.columns, centres, roots[span])
            yield span, block

    def move(
        self,
        judge: RegularizedJudge,
        settings: Settings,
        point: Vector,
        gradient: Vector,
        goal: float,
    ) -> Vector:
        """The move from `point` after which the model's gap is about `goal`."""
        origin, slopes, move = point[self.columns], gradient[self.columns], np.zeros_like(point)
        if judge.program.intercept:
            slopes -= gradient[-1] * self.centres
        if len(origin):
            move[self.columns] = self.minimum(judge, settings, origin, slopes, goal) - origin
        if judge.program.intercept:
            move[-1] = -gradient[-1] / self.mass - self.centres @ move[self.columns]
        return move

    def minimum(
        self,
        judge: RegularizedJudge,
        settings: Settings,
        origin: Vector,
        slopes: Vector,
        goal: float,
    ) -> Vector:
        """`slopes` is the risk's gradient at `origin`, and may be overwritten."""
        raise NotImplementedError


def estimated_gap(x: Vector, violations: Vector, l2: float) -> float:
    """The slopes shrink until l1 absorbs the largest violation, or else l2 pays for them all."""
    by_shrinking = float(violations.max(initial=0.0) * np.abs(x).sum())
    return min(by_shrinking, float(violations @ violations) / (2 * l2)) if l2 else by_shrinking


def violations_at(x: Vector, slopes: Vector, l1: float) -> Vector:
    """Of optimality, where `slopes` is the gradient of all but the l1 term."""
    return np.where(x == 0, np.maximum(np.abs(slopes) - l1, 0), np.abs(slopes + np.sign(x) * l1))
