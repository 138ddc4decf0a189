"""One block's part of a pass: the in-memory `Stack`, on the rows that are here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.matrix import DataMatrix, as_matrix
from fsopt.data.partitioned.cache import Shelf
from fsopt.data.partitioned.plain import PlainRows
from fsopt.data.partitioned.recipe import Recipe, Step
from fsopt.data.partitioned.table import Place
from fsopt.data.sample import Sample, thinned_curvatures
from fsopt.data.stack import Linearisation, Meter, Stack


@dataclass(frozen=True)
class Request:
    solve: str
    losses: Sequence[Any]
    intercept: bool
    name: str  # of the method of `BlockPasses`
    arguments: tuple[Any, ...]
    shares: tuple[float, ...] | None = None  # of each risk's rows, where it asks for a sample


def answer(place: Place, request: Request, matrix: DataMatrix, *parts: Any) -> Any:
    shelf = Shelf(request.solve, place.number)
    members = shelf.recall("members")
    if members is None:
        members = place.members(parts)
        if request.shares is not None:
            members = _thinned(members, matrix, request.shares, place.number)
        arrays = [each for member in members.values() for each in member[1:] if each is not None]
        shelf.keep("members", members, sum(each.nbytes for each in arrays))
    matrix = _aligned_matrix(matrix)
    if not members:  # every weight here is zero
        first = min(place.risks)
        members = {first: (0.0, np.zeros(1, dtype=np.int64), np.ones(1), None, None)}
    samples = {risk: Sample(matrix, *member[1:]) for risk, member in members.items()}
    shares = np.array([member[0] for member in members.values()])
    with np.errstate(all="ignore"):
        passes = BlockPasses(samples, shares, request, shelf)
        return getattr(passes, request.name)(*request.arguments)


class BlockPasses:
    """Each pass returns terms that, added over the blocks, give those of all the rows."""

    def __init__(
        self, samples: dict[int, Sample], shares: Vector, request: Request, shelf: Shelf
    ) -> None:
        self.risks, self.shares, self.shelf = list(samples), shares, shelf
        self.n_risks = len(request.losses)
        self.plain = PlainRows(samples, request.losses)
        losses = [request.losses[risk] for risk in samples]
        self.stack = Stack(
            list(samples.values()), losses, intercept=request.intercept, threads=1, meter=Meter()
        )
        self.at: Linearisation | None = None
        self.point = np.empty(0)

    def values(self, point: Vector) -> Vector:
        return self._spread(self.stack.values(_aligned(point)))

    def linearise(
        self, scores: Recipe, slopes: Recipe, thinning: int, with_diagonals: bool
    ) -> tuple[Vector, ...]:
        """Of the unsmoothed losses. Unless `thinning` is 0, also each risk's Hessian.

        That comes from one row in `thinning`. The exact diagonals can follow, to judge it by.
        """
        at = self._linearised(scores.steps[-1].numbers)
        self._keep(scores, at.scores)
        self._keep(slopes, at.slopes)
        terms = [at.values, at.smoothed_values, at.gradients, at.sizes, at.squares]
        if thinning:
            curvatures = self.stack.curvatures(at, at.slopes, np.zeros(len(self.risks)))
            kept, risks = thinned_curvatures(curvatures, thinning), np.eye(len(self.risks))
            terms.append(np.array([self.stack.gram(kept, each) for each in risks]))
            if with_diagonals:
                terms.append(np.array([self.stack.hessian_diagonal(curvatures, w) for w in risks]))
        return tuple(map(self._spread, terms))

    def linearise_smoothed(self, scores: Recipe, slopes: Recipe, widths: Vector) -> Any:
        here = self._rows(scores)
        values, smoothed_values = (
            self.stack.along(here, here, 0.0, each[self.risks])[0] for each in (0 * widths, widths)
        )
        sums = self.stack.combine(self._rows(slopes))  # they are clipped already
        terms = values, smoothed_values, sums.products, sums.sizes, sums.squares
        return tuple(map(self._spread, terms))

    def combine(self, slopes: Recipe, clipped: Recipe) -> tuple[Vector, ...]:
        sums = self.stack.combine(slopes.follow(self._apply, self.shelf.recall).copy())
        # Predicted slopes enter every later step, and rebuilding them repeats all earlier ones.
        self._keep(clipped, sums.slopes, is_dear=slopes.steps[-1].operation == "add")
        return tuple(map(self._spread, (sums.products, sums.conjugates, sums.sizes, sums.squares)))

    def gram(self, curvatures: Recipe, weights: Vector) -> Vector:
        return self.stack.gram(self._rows(curvatures), self._local(weights))

    def hessian_products(self, curvatures: Recipe, weights: Vector, vectors: Vector) -> Vector:
        vectors = _aligned(vectors)
        return self.stack.hessian_products(self._rows(curvatures), self._local(weights), vectors)

    def hessian_diagonal(self, curvatures: Recipe, weights: Vector) -> Vector:
        return self.stack.hessian_diagonal(self._rows(curvatures), self._local(weights))

    def along(self, scores: Recipe, changes: Recipe, step: float, widths: Vector) -> Any:
        terms = self.stack.along(self._rows(scores), self._rows(changes), step, widths[self.risks])
        return tuple(map(self._spread, terms))

    def _local(self, weights: Vector) -> Vector:
        return weights[self.risks] * self.shares

    def _spread(self, means: Vector) -> Vector:
        terms = np.zeros((self.n_risks, *means.shape[1:]))
        terms[self.risks] = (self.shares * means.T).T
        return terms

    def _rows(self, recipe: Recipe) -> Vector:
        rows = recipe.follow(self._apply, self.shelf.recall)
        self._keep(recipe, rows)
        return rows

    def _keep(self, recipe: Recipe, rows: Vector, *, is_dear: bool = False) -> None:
        self.shelf.keep(recipe.steps[-1].key, rows, rows.nbytes, is_dear=is_dear)

    def _linearised(self, point: Vector) -> Linearisation:
        return self.stack.linearise(_aligned(point), np.zeros(len(self.risks)))

    def _apply(self, step: Step, inputs: list[Vector]) -> Vector:
        if step.operation in ("kernel scores", "kernel slopes"):
            if self.at is None or not np.array_equal(self.point, step.numbers):
                self.point, self.at = step.numbers, self._linearised(step.numbers)
            return self.at.scores if step.operation == "kernel scores" else self.at.slopes
        if step.operation == "kernel curvatures":
            scores, slopes, duals = inputs
            none = np.empty(0)
            at = Linearisation(none, none, none, scores, slopes, none, none)
            return self.stack.curvatures(at, duals, step.numbers[self.risks])
        return self.plain.apply(step, inputs)


def _thinned(
    members: dict[int, Any], matrix: DataMatrix, shares: tuple[float, ...], seed: int
) -> dict[int, Any]:
    rng, thinned = np.random.default_rng(seed), {}
    for risk, (share, *fields) in members.items():
        sample = Sample(matrix, *fields)
        sample = sample.thinned(math.ceil(shares[risk] * len(sample)), rng)
        thinned[risk] = share, sample.selection, sample.targets, sample.weights, sample.offsets
    return thinned


def _aligned_matrix(matrix: DataMatrix) -> DataMatrix:
    array = matrix.array
    buffers = (array.data, array.indices, array.indptr) if matrix.is_sparse else (array,)
    return matrix if all(each.flags.aligned for each in buffers) else as_matrix(array)


def _aligned(array: Vector) -> Vector:
    """An array from another process may start at any byte of its message; kernels need better."""
    return np.require(array, requirements="A")
