"""Chooses, step by step, between forming the Hessian and only multiplying by it."""

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import RowVector, Stack
from fsopt.methods.level_set.newton.quadratic import Model, Solution, minimise
from fsopt.methods.level_set.newton.subspace import Operator, minimise_iteratively

# Up to this many coefficients a factorisation costs less than the iterations' overhead.
ALWAYS_FORMED = 400
# Beyond this many the Hessian and its factor would take more than 200 MB.
NEVER_FORMED = 2500
MOST_PRODUCTS = 500


class StepSolver:
    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.accuracy = 0.1
        self.last_energy = np.inf
        size, row_length = stack.size, stack.n_entries / stack.n_rows
        # In multiplications by the kernels, where BLAS does about nine in the time of one.
        gram = stack.n_rows * min(row_length**2, size**2 / 9) / 2
        product = 2 * stack.n_entries + 30 * size + 200_000
        self.products_per_hessian = (gram + size**3 / 9) / product
        self.forms_hessian = size <= ALWAYS_FORMED or (
            size <= NEVER_FORMED and self.products_per_hessian < 10
        )

    def solve(
        self,
        model: Model,
        curvatures: RowVector,
        risk_weights: Vector,
        diagonal: Vector,
        guess: tuple[Vector, float],
    ) -> tuple[Solution, Vector]:
        """The step for the Hessian of the weighted risks plus `diagonal`.

        Also returns the diagonal of the risks' part.
        """
        stack = self.stack
        if self.forms_hessian:
            hessian = stack.gram(curvatures, risk_weights)
            own = hessian.diagonal().copy()
            np.fill_diagonal(hessian, own + diagonal)
            return minimise(model, hessian, *guess), own

        def multiply(vectors: Vector) -> Vector:
            products = stack.hessian_products(curvatures, risk_weights, vectors)
            products += diagonal * vectors
            return products

        own = stack.hessian_diagonal(curvatures, risk_weights)
        full = own + diagonal
        metric = model.ball.metric if model.ball else 0.0

        def precondition(vector: Vector, multiplier: float) -> Vector:
            return vector / (full + multiplier * metric)

        operator = Operator(multiply, full + guess[1] * metric, precondition)
        may_form = stack.size <= NEVER_FORMED
        most = min(
            MOST_PRODUCTS, int(self.products_per_hessian) + 10 if may_form else MOST_PRODUCTS
        )
        solution, n_products = minimise_iteratively(model, operator, *guess, self.accuracy, most)
        self.forms_hessian = may_form and n_products == most
        # Slow progress suggests ill-conditioning, where a small residual hides a large error.
        if solution.energy > 0.1 * self.last_energy:
            self.accuracy = max(self.accuracy / 2, 1e-3)
        self.last_energy = solution.energy
        return solution, own
