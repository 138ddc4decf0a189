"""One round of iterative refinement on the slopes that a Newton step predicts."""

import numpy as np

from fsopt.data.stack import Linearisation, RowVector, SlopeSums, Stack
from fsopt.methods.second_order.hessian import Hessian
from fsopt.methods.second_order.quadratic import Model, Solution

# A ridge this many times the problem's keeps the correction out of the data's null space.
STIFFENING = 1e4


def refined_slopes(
    stack: Stack,
    hessian: Hessian,
    curvatures: RowVector,
    model: Model,
    at: Linearisation,
    step: Solution,
    sums: SlopeSums,
    ridge: float,
) -> SlopeSums:
    """Removes the part of a single risk's `sums` that clipping and rounding put there.

    The bound pays the square of that error over the ridge, which on large columns is a lot.
    """
    error = model.gradients + (sums.products - at.gradients)
    error += model.linear + model.diagonal * step.direction
    diagonal = model.diagonal.copy()
    diagonal[: stack.n_columns] += STIFFENING * ridge
    correction = model._replace(gradients=error, linear=0 * model.linear, diagonal=diagonal)
    direction = hessian.minimise(correction, np.ones(1), 0.0).direction
    return stack.combine(sums.slopes + curvatures * stack.scores(direction))
