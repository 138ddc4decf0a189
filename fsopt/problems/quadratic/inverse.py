"""The pseudo-inverse and null space of a quadratic's Hessian, in plain NumPy."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.triangle import triangle_of
from fsopt.problems.quadratic.program import QuadraticProgram

# A direction has no curvature if its terms are below this share of the sizes of their parts.
FLAT = 16 * EPSILON
# The triangular factor is formed if it has at most this many entries.
MOST_ENTRIES = 2_000_000
MOST_ITERATIONS = 2000

Mask = NDArray[np.bool_]


class Inverse:
    """Works on B, with B'B half the Hessian, since forming B'B would square its condition.

    B's columns are divided by the sizes of the raw ones, so that round-off is alike in all of them.
    """

    def __init__(self, program: QuadraticProgram) -> None:
        self.program = program
        sizes = program.plain_column_sizes
        self.units = np.where(sizes > 0, sizes, 1.0)
        self.triangle: Vector | None = None
        n_features = program.n_features
        if min(len(program.masses), n_features) * n_features <= MOST_ENTRIES:
            blocks = (block / self.units for block in program.dense_blocks())
            self.triangle = triangle_of(blocks, n_features)
        self._latest: tuple[Mask, Vector, Vector] | None = None

    def step(self, gradient: Vector, free: Mask, count: Callable[[], None]) -> Vector:
        """The change of the free coefficients that cancels as much of `gradient` as any can."""
        scaled = (gradient / self.units)[free]
        if self.triangle is None:
            change = self._least_squares(
                self._least_squares(scaled, free, count, True), free, count
            )
        else:
            values, vectors = self._spectrum(free)
            change = (vectors @ scaled / values**2) @ vectors
        return self._widen(-change / 2, free)

    def flat_part(self, gradient: Vector, free: Mask) -> Vector:
        """The steepest descent among the free coefficients' changes that have no curvature."""
        rest = -(gradient / self.units)[free]
        for _ in range(3):  # each round removes the round-off error of the last
            if self.triangle is None:
                rest -= self._least_squares(self._times(rest, free), free, lambda: None)
            else:
                vectors = self._spectrum(free)[1]
                rest -= (vectors @ rest) @ vectors
        return self._widen(rest, free)

    def _spectrum(self, free: Mask) -> tuple[Vector, Vector]:
        assert self.triangle is not None
        if self._latest is None or not np.array_equal(self._latest[0], free):
            _, values, vectors = linalg.svd(self.triangle[:, free], full_matrices=False)
            curved = values > FLAT * max(math.sqrt(self.program.factor), values[0])
            self._latest = free.copy(), values[curved], vectors[curved]
        return self._latest[1:]

    def _widen(self, scaled: Vector, free: Mask) -> Vector:
        change = np.zeros(len(free))
        change[free] = scaled
        return change / self.units

    def _times(self, scaled: Vector, free: Mask) -> Vector:
        program = self.program
        terms, _ = program.terms(program.plain_scores(self._widen(scaled, free)))
        return np.sqrt(program.masses) * terms

    def _least_squares(
        self, right: Vector, free: Mask, count: Callable[[], None], transposed: bool = False
    ) -> Vector:
        from scipy.sparse.linalg import LinearOperator, lsmr  # slow to import, and rarely needed

        program, roots = self.program, np.sqrt(self.program.masses)

        def forward(scaled: Vector) -> Vector:
            count()
            return self._times(scaled, free)

        def backward(weighted: Vector) -> Vector:
            count()
            slopes = np.divide(weighted, roots, out=np.zeros(len(roots)), where=roots > 0)
            return (program.plain_sums(program.row_slopes(slopes, False)) / self.units)[free]

        operator = LinearOperator((len(roots), int(free.sum())), forward, backward, dtype=float)
        limits = {"atol": 1e-12, "btol": 1e-12, "conlim": 1e12, "maxiter": MOST_ITERATIONS}
        return lsmr(operator.T if transposed else operator, right, **limits)[0]
