"""Iterative refinement of a dual point, where the errors of its sums cost the bound too much.

The bound pays the square of such an error over the ridge, and without a ridge it is lost.
"""

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import Linearisation, SlopeSums, Stack
from fsopt.methods import tuning
from fsopt.methods.newton.hessian import Hessian
from fsopt.methods.newton.smooth_model import ONE, System
from fsopt.methods.newton.subproblem import Subproblem


def correction_of(hessian: Hessian, error: Vector, diagonal: Vector, ridge: Vector) -> Vector:
    """The Newton direction that removes `error`. A stiff ridge keeps it in the rows' span."""
    stiffened = diagonal + tuning.STIFFENING * ridge
    subproblem = Subproblem(np.zeros(1), error, np.zeros(len(ridge)), stiffened, None, None)
    return hessian.minimise(subproblem, ONE, 0.0).direction


def ridge_of(stack: Stack, l2: float) -> Vector:
    return np.where(np.arange(stack.size) < stack.n_columns, l2, 0.0)


def refined_slopes(
    stack: Stack, system: System, at: Linearisation, sums: SlopeSums, l2: float
) -> SlopeSums:
    """Removes what clipping and round-off put in the sums that a step from `at` predicted."""
    subproblem = system.subproblem
    error = subproblem.gradients + (sums.products - at.gradients)
    error += subproblem.linear + subproblem.diagonal * system.solution.direction
    ridge = ridge_of(stack, l2)
    direction = correction_of(system.hessian, error, subproblem.diagonal, ridge)
    curvatures = system.hessian.curvature.of_rows
    return stack.combine(sums.slopes + curvatures * stack.scores(direction))
