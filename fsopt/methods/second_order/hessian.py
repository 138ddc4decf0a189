"""The risks' Hessian at one point: a matrix where that is cheap, and else only its products."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import RowVector, Stack
from fsopt.methods.second_order.preconditioner import Preconditioner
from fsopt.methods.second_order.quadratic import Model, Solution, minimise
from fsopt.methods.second_order.subspace import Operator, minimise_iteratively

# Up to this many coefficients a factorisation costs less than the iterations' overhead.
ALWAYS_FORMED = 400
# Beyond this many the Hessian and its factor would take more than 200 MB.
NEVER_FORMED = 2500
MOST_PRODUCTS = 200


@dataclass(frozen=True, eq=False)
class Hessian:
    diagonal: Vector
    # Takes the model and guesses at its weights and multiplier.
    minimise: Callable[[Model, Vector, float], Solution]


class HessianSource:
    """Starts with products where they look cheaper, and changes over once they prove dearer."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.accuracy = 0.1
        self.last_energy = math.inf
        size, row_length = stack.size, stack.n_entries / stack.n_rows
        # In multiplications by the kernels, where BLAS does about nine in the time of one.
        gram = stack.n_rows * min(row_length**2, size**2 / 9) / 2
        self.product_cost = 2 * stack.n_entries + 30 * size + 200_000
        products_per_matrix = (gram + size**3 / 9) / self.product_cost
        self.n_heavy_rows = 0
        self.may_form = size <= NEVER_FORMED
        self.forms = size <= ALWAYS_FORMED or (self.may_form and products_per_matrix < 10)
        self.most_products = MOST_PRODUCTS
        if self.may_form:
            self.most_products = min(MOST_PRODUCTS, int(products_per_matrix) + 10)

    def hessian(self, curvatures: RowVector, risk_weights: Vector) -> Hessian:
        build = self._formed if self.forms else self._implicit
        return build(curvatures, risk_weights)

    def _formed(self, curvatures: RowVector, risk_weights: Vector) -> Hessian:
        matrix = self.stack.gram(curvatures, risk_weights)
        diagonal = matrix.diagonal().copy()

        def solve(model: Model, weights: Vector, multiplier: float) -> Solution:
            np.fill_diagonal(matrix, diagonal + model.diagonal)
            return minimise(model, matrix, weights, multiplier)

        return Hessian(diagonal, solve)

    def _implicit(self, curvatures: RowVector, risk_weights: Vector) -> Hessian:
        stack = self.stack
        diagonal = light = stack.hessian_diagonal(curvatures, risk_weights)
        rows = None
        if self.n_heavy_rows:
            rows, left_over = stack.heaviest_rows(curvatures, risk_weights, self.n_heavy_rows)
            # The small share keeps Woodbury's identity from cancelling every digit.
            light = stack.hessian_diagonal(left_over, risk_weights) + 1e-12 * diagonal

        def solve(model: Model, weights: Vector, multiplier: float) -> Solution:
            def multiply(vectors: Vector) -> Vector:
                products = stack.hessian_products(curvatures, risk_weights, vectors)
                products += model.diagonal * vectors
                return products

            metric = model.ball.metric if model.ball else 0.0
            precondition = Preconditioner(light + model.diagonal, metric, rows)
            operator = Operator(
                multiply, diagonal + model.diagonal + multiplier * metric, precondition
            )
            solution, n_products = minimise_iteratively(
                model, operator, weights, multiplier, self.accuracy, self.most_products
            )
            self._learn(solution, n_products)
            return solution

        return Hessian(diagonal, solve)

    def _learn(self, solution: Solution, n_products: int) -> None:
        """Spends more on linear algebra once the iterations have cost as much."""
        self.forms = self.may_form and n_products == self.most_products
        affordable = int((27 * n_products * self.product_cost) ** (1 / 3))
        if n_products >= 20:
            self.n_heavy_rows = min(max(affordable, self.n_heavy_rows * 3 // 2), NEVER_FORMED)
        # Slow progress suggests ill-conditioning, where a small residual hides a large error.
        if solution.energy > 0.1 * self.last_energy:
            self.accuracy = max(self.accuracy / 2, 1e-3)
        self.last_energy = solution.energy
