"""The subproblem of a Newton step when the Hessian is too large to form.

Davidson's method: solve in a small subspace, and extend it by the preconditioned residual. The
subspace starts from the constraints' normals, so one pass serves every right-hand side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods.second_order.quadratic import Ball, Model, Plane, Solution, minimise

# Residuals that the subspace holds before it restarts from its last two solutions.
RESIDUALS = 6
# Vectors of this length take enough memory that the subspace holds as few as it can.
LONG = 200_000


@dataclass(frozen=True, eq=False)
class Operator:
    """A Hessian that multiplies the rows of a matrix, and the inverse of something like it."""

    multiply: Callable[[Vector], Vector]
    diagonal: Vector
    precondition: Callable[[Vector, float], Vector]  # also takes the ball's multiplier


class Subspace:
    """A basis, orthonormal in the metric of the Hessian's diagonal, and the model within it."""

    def __init__(self, model: Model, operator: Operator, capacity: int) -> None:
        self.model = model
        self.operator = operator
        self.size = 0
        self.basis = np.empty((capacity, len(model.linear)))
        self.products = np.empty_like(self.basis)
        self.hessian = np.empty((capacity, capacity))
        self.metric = np.zeros((capacity, capacity))
        # Row j holds the products of basis[j] with the gradients, the linear term and the normal.
        self.overlaps = np.zeros((capacity, len(model.offsets) + 2))

    def extend(self, vectors: list[Vector]) -> bool:
        """Adds what is new in `vectors`, which it overwrites. False if nothing is."""
        model, first = self.model, self.size
        for vector in vectors:
            if self._orthonormalise(vector):
                self.basis[self.size] = vector
                self.size += 1
        if self.size == first:
            return False
        basis, new = self.basis[: self.size], slice(first, self.size)
        self.products[new] = self.operator.multiply(basis[new])
        for row in range(first, self.size):
            vector, earlier = basis[row], basis[: row + 1]
            self.hessian[row, : row + 1] = earlier @ self.products[row]
            self.hessian[:row, row] = self.hessian[row, :row]
            self.overlaps[row, :-2] = model.gradients @ vector
            self.overlaps[row, -2] = model.linear @ vector
            if model.normal is not None:
                self.overlaps[row, -1] = model.normal @ vector
            if model.ball is not None:
                self.metric[row, : row + 1] = earlier @ model.ball.apply(vector)
                self.metric[:row, row] = self.metric[row, :row]
        return True

    def _orthonormalise(self, vector: Vector) -> bool:
        basis, diagonal = self.basis[: self.size], self.operator.diagonal
        weighted = diagonal * vector
        original = length = float(weighted @ vector)
        for _ in range(2 if self.size else 0):
            previous = length
            vector -= (basis @ weighted) @ basis
            np.multiply(diagonal, vector, out=weighted)
            length = float(weighted @ vector)
            if length > 0.01 * previous:
                break
        if not length > 1e-22 * original:
            return False
        vector /= np.sqrt(length)
        return True

    def solve(self, weights: Vector, multiplier: float) -> Solution:
        """The solution's direction is in the coordinates of the basis."""
        size, plane, ball = self.size, self.model.plane, self.model.ball
        overlaps = self.overlaps[:size].T.copy()
        reduced = Model(
            self.model.offsets,
            overlaps[:-2],
            overlaps[-2],
            np.zeros(size),
            plane and Plane(overlaps[-1], plane.offset, plane.compliance),
            ball and Ball(overlaps[-1], self.metric[:size, :size], ball.slack, ball.radius),
        )
        return minimise(reduced, self.hessian[:size, :size], weights, multiplier)

    def residual(self, solution: Solution, direction: Vector) -> Vector:
        model = self.model
        residual = solution.weights @ model.gradients + model.linear
        residual += solution.direction @ self.products[: self.size]
        if model.ball is not None:
            residual += solution.multiplier * (model.ball.tilt + model.ball.apply(direction))
        elif model.plane is not None:
            residual += solution.multiplier * model.plane.normal
        return residual

    def restart(self, n_kept: int, solutions: list[Vector]) -> Vector:
        """Keeps the first vectors and `solutions`. Returns the last one's new coordinates."""
        size = self.size
        tails = np.zeros((size - n_kept, len(solutions)))
        for column, solution in enumerate(solutions):
            tails[: len(solution) - n_kept, column] = solution[n_kept:]
        rotation = np.linalg.qr(tails)[0].T
        self.size = n_kept + len(rotation)
        for rows in (self.basis, self.products, self.overlaps, self.hessian, self.metric):
            columns = slice(size) if rows is self.hessian or rows is self.metric else slice(None)
            rows[n_kept : self.size, columns] = rotation @ rows[n_kept:size, columns]
        for square in (self.hessian, self.metric):
            square[: self.size, n_kept : self.size] = square[: self.size, n_kept:size] @ rotation.T
        return np.concatenate([solutions[-1][:n_kept], rotation @ tails[:, -1]])


def minimise_iteratively(
    model: Model,
    operator: Operator,
    weights: Vector,
    multiplier: float,
    accuracy: float,
    most_products: int,
) -> tuple[Solution, int]:
    """Stops once the residual is `accuracy` times the step. Also returns the passes it took."""
    normal = model.normal
    support = np.flatnonzero(weights)
    seeds = [weights @ model.gradients + model.linear]
    seeds += [model.gradients[risk] - model.gradients[support[0]] for risk in support[1:]]
    if normal is not None:
        seeds[0] += multiplier * normal
        seeds.append(normal)
    # Each constraint that turns out to matter needs a dimension of its own.
    spare = (RESIDUALS if len(model.linear) < LONG else 3) + min(len(weights) - len(support), 20)
    subspace = Subspace(model, operator, len(seeds) + spare)
    if not subspace.extend([operator.precondition(seed, multiplier) for seed in seeds]):
        best = np.zeros(len(weights))
        best[np.argmax(model.offsets)] = 1
        if (best == weights).all():
            return Solution(np.zeros_like(model.linear), weights, multiplier, 0.0), 0
        return minimise_iteratively(model, operator, best, multiplier, accuracy, most_products)
    del seeds
    n_seeds = subspace.size
    previous = np.zeros(n_seeds)
    for n_products in range(1, most_products + 1):
        solution = subspace.solve(weights, multiplier)
        weights, multiplier = solution.weights, solution.multiplier
        direction = solution.direction @ subspace.basis[: subspace.size]
        residual = subspace.residual(solution, direction)
        correction = operator.precondition(residual, multiplier)
        if (
            abs(residual @ correction) <= accuracy**2 * solution.energy
            or n_products == most_products
        ):
            break
        if subspace.size == len(subspace.basis):
            previous = subspace.restart(n_seeds, [previous, solution.direction])
        else:
            previous = solution.direction
        if not subspace.extend([correction]):
            break
    return Solution(direction, weights, multiplier, solution.energy), n_products
