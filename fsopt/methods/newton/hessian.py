"""The risks' Hessian at one point: a matrix where that is cheap, and else only its products."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from fsopt._core.dense_step import DenseStep
from fsopt._core.subspace import Subspace
from fsopt.data.checks import Vector
from fsopt.data.stack import RowVector, Stack
from fsopt.data.triangle import dense_rows, triangle_of
from fsopt.methods import tuning
from fsopt.methods.newton.preconditioner import Preconditioner
from fsopt.methods.newton.running_grams import RunningGrams
from fsopt.methods.newton.subproblem import Solution, Subproblem, factorise


class Curvature:
    """A Hessian as an operator: the weighted sum of each row's curvature times its square."""

    def __init__(self, stack: Stack, of_rows: RowVector, weights: Vector) -> None:
        self.stack, self.of_rows, self.weights = stack, of_rows, weights

    def matrix(self) -> Vector:
        """Only its lower triangle is set."""
        return self.stack.gram(self.of_rows, self.weights)

    def root(self) -> Vector:
        """An upper triangular R, maybe without its last rows, such that R'R is the matrix."""
        self.stack.meter.count()
        return triangle_of(self.scaled_rows(self.of_rows), self.stack.size)

    def scaled_rows(self, curvatures: Vector) -> Iterator[Vector]:
        stack = self.stack
        for sample, span, weight in zip(stack.samples, stack.spans, self.weights, strict=True):
            masses = weight * sample.weights_of(slice(None)) * curvatures[span]
            for places, rows in dense_rows(sample, masses > 0, stack.size > stack.n_columns):
                yield np.sqrt(masses[places])[:, None] * rows

    def times(self, vectors: Vector) -> Vector:
        return self.stack.hessian_products(self.of_rows, self.weights, vectors)

    def diagonal(self) -> Vector:
        return self.stack.hessian_diagonal(self.of_rows, self.weights)

    def split(self, count: int) -> tuple[Any, Vector]:
        """At most `count` of its heaviest rows, and the diagonal of the rest."""
        rows, rest = self.stack.heaviest_rows(self.of_rows, self.weights, count)
        return rows, self.stack.hessian_diagonal(rest, self.weights)


class Hessian(NamedTuple):
    """A curvature, made ready to solve with."""

    curvature: Curvature
    diagonal: Vector
    # Takes the subproblem and guesses at its weights and multiplier.
    minimise: Callable[[Subproblem, Vector, float], Solution]


class HessianSource:
    """Starts with products where they look cheaper, and changes over once they prove dearer."""

    def __init__(self, stack: Stack, few_rows_change: bool = False) -> None:
        self.stack, self.keeps_grams = stack, few_rows_change and RunningGrams.suit(stack)
        self.accuracy, self.last_decrement = 0.1, math.inf
        size, row_length = stack.size, stack.n_entries / stack.n_rows
        # In multiplications by the kernels, where BLAS does about nine in the time of one.
        gram = stack.n_rows * min(row_length**2, size**2 / 9) / 2
        self.product_cost = 2 * stack.n_entries + 30 * size + 200_000
        products_per_matrix = (gram + size**3 / 9) / self.product_cost
        self.n_heavy_rows = 0
        self.products_per_gram = int(gram / self.product_cost)
        is_dear = self.products_per_gram >= tuning.DEAR_MATRIX
        self.reuses = is_dear and stack.in_memory and not self.keeps_grams
        self.old_matrix: Vector | None = None
        self.iterates_on_formed = size >= tuning.ITERATED_SIZE
        self._grams: RunningGrams | None = None
        self._good_diagonal: Vector | None = None
        self._step: DenseStep | None = None
        self._subspace: Subspace | None = None
        self.may_form = size <= tuning.NEVER_FORMED
        self.forms = size <= tuning.ALWAYS_FORMED or (self.may_form and products_per_matrix < 10)
        self.most_products = tuning.MOST_PRODUCTS
        if self.may_form:
            self.most_products = min(tuning.MOST_PRODUCTS, int(products_per_matrix) + 10)

    def hessian(self, curvature: Curvature, rough: bool = False) -> Hessian:
        """A `rough` one may reuse earlier work, and its steps are less exact."""
        if self.forms:
            self._good_diagonal = None
            if rough and self.old_matrix is not None and len(curvature.weights) <= 2:
                return self._preconditioned(curvature, self.old_matrix)
            return self._formed(curvature, rough)
        return self._implicit(curvature, rough)

    def _formed(self, curvature: Curvature, rough: bool) -> Hessian:
        if rough and self.keeps_grams:
            self._grams = self._grams or RunningGrams(self.stack)
            matrix = self._grams.gram(curvature.of_rows, curvature.weights)
        else:
            self._grams, matrix = None, np.ascontiguousarray(curvature.matrix())
        diagonal = matrix.diagonal().copy()
        self.old_matrix = matrix if self.reuses else None

        def solve(subproblem: Subproblem, weights: Vector, multiplier: float) -> Solution:
            if rough and self.iterates_on_formed and len(weights) <= tuning.MANY_RISKS:
                most, accuracy = len(matrix) // 7, 0.02  # so many products cost one factorisation
                parts, n_products = self._subspace_for(weights, 2 * tuning.RESIDUALS).minimise(
                    subproblem, matrix, diagonal, None, weights, multiplier, accuracy, most
                )
                if n_products < most:
                    return Solution(*parts)
                self.iterates_on_formed, (_, weights, multiplier, _) = False, parts
            if self._step is None or self._step.n_risks != len(weights):
                self._step = DenseStep(len(weights), len(matrix))
            return Solution(*self._step.minimise(subproblem, matrix, weights, multiplier))

        return Hessian(curvature, diagonal, solve)

    def _preconditioned(self, curvature: Curvature, old: Vector) -> Hessian:
        """By products, with an earlier matrix to steer them, unless that takes too many."""
        diagonal, limits = old.diagonal().copy(), (tuning.OLD_ACCURACY, self.products_per_gram)

        def solve(subproblem: Subproblem, weights: Vector, multiplier: float) -> Solution:
            metric = subproblem.ball.metric if subproblem.ball else 0.0
            factor = factorise(old, subproblem.diagonal + multiplier * metric)

            def precondition(vector: Vector, _: float) -> Vector:
                return dpotrs(factor, vector, lower=True)[0]

            parts, n_products = self._subspace_for(weights, tuning.RESIDUALS).minimise(
                subproblem, curvature.times, diagonal, precondition, weights, multiplier, *limits
            )
            if n_products < self.products_per_gram:
                return Solution(*parts)
            return self._formed(curvature, True).minimise(subproblem, weights, multiplier)

        return Hessian(curvature, diagonal, solve)

    def _implicit(self, curvature: Curvature, rough: bool) -> Hessian:
        stack, diagonal = self.stack, self._good_diagonal
        if diagonal is None or not rough:
            diagonal = curvature.diagonal()
        light, rows = diagonal, None
        if self.n_heavy_rows:
            rows, light = curvature.split(self.n_heavy_rows)
            # The small share keeps Woodbury's identity from cancelling every digit.
            light = light + 1e-12 * diagonal

        def solve(subproblem: Subproblem, weights: Vector, multiplier: float) -> Solution:
            if len(weights) > tuning.MANY_RISKS and weights.all():
                # Such weights are a first guess, and a seed for each risk costs their square.
                weights = (np.arange(len(weights)) == weights.argmax()).astype(float)
            precondition = None
            if rows is not None and rows.shape[0]:
                metric = subproblem.ball.metric if subproblem.ball else 0.0
                precondition = Preconditioner(light + subproblem.diagonal, metric, rows)
            subspace = self._subspace_for(
                weights, tuning.RESIDUALS if stack.size < tuning.LONG_VECTOR else 3
            )
            # Where a ridge outweighs the data, many eigenvalues are equal. Scaling parts them.
            scales = diagonal + tuning.EVEN_RIDGES * subproblem.diagonal[:-1].min()
            limits = self.accuracy * (tuning.ROUGHER if rough else 1), self.most_products
            parts, n_products = subspace.minimise(
                subproblem, curvature.times, scales, precondition, weights, multiplier, *limits
            )
            solution = Solution(*parts)
            self._good_diagonal = diagonal if n_products <= 3 else None
            self._learn(solution, n_products)
            return solution

        return Hessian(curvature, diagonal, solve)

    def _subspace_for(self, weights: Vector, n_residuals: int) -> Subspace:
        """With room for a seed per weighted risk, one for the domain, and the residuals."""
        n_weighted = int(np.count_nonzero(weights))
        # Each constraint that turns out to matter needs a dimension of its own.
        capacity = n_weighted + 1 + n_residuals + min(len(weights) - n_weighted, tuning.MANY_RISKS)
        kept = self._subspace
        if kept is None or kept.n_risks != len(weights) or kept.capacity < capacity:
            kept = self._subspace = None  # frees its memory first
            kept = self._subspace = Subspace(len(weights), self.stack.size, capacity)
        return kept

    def _learn(self, solution: Solution, n_products: int) -> None:
        """Spends more on linear algebra once the iterations have cost as much."""
        self.forms = self.may_form and n_products == self.most_products
        affordable = int((27 * n_products * self.product_cost) ** (1 / 3))
        if n_products >= 20:
            self.n_heavy_rows = min(
                max(affordable, self.n_heavy_rows * 3 // 2), tuning.NEVER_FORMED
            )
        # Slow progress suggests ill-conditioning, where a small residual hides a large error.
        if solution.decrement > 0.1 * self.last_decrement:
            self.accuracy = max(self.accuracy / 2, 1e-3)
        self.last_decrement = solution.decrement
