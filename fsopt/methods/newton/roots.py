"""Newton steps from QR factors of the rows, for columns that are nearly dependent.

A Gram matrix loses twice as many digits, so it hides a column that others give to seven digits.
These factors cost several times as much, and a run takes them only once it has fallen short.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg

from fsopt._core.dense_step import DenseStep
from fsopt.data.checks import Vector
from fsopt.data.triangle import dependent_columns, triangle_of
from fsopt.methods import tuning
from fsopt.methods.newton.damping import ScoreDamping
from fsopt.methods.newton.hessian import Curvature, Hessian
from fsopt.methods.newton.smooth_model import SmoothModel, System
from fsopt.methods.newton.subproblem import Solution, Subproblem


def can_take_roots(stack: Any) -> bool:
    is_cheap = stack.size <= tuning.WIDEST_ROOT and stack.n_rows * stack.size**2 <= tuning.ROOT_WORK
    return stack.in_memory and is_cheap


def is_unresolved(system: System) -> bool:
    """Whether the step's length rests on a curvature that a Gram matrix cannot tell from zero."""
    direction, decrement = system.solution.direction, system.solution.decrement
    return tuning.UNRESOLVED * float(system.hessian.diagonal @ direction**2) > 0.1 * decrement


def with_roots(model: SmoothModel) -> SmoothModel:
    """Changes a model that has taken no step, so that its columns' basis no longer matters."""
    stack = model.stack
    root = Curvature(stack, np.ones(stack.n_rows), np.ones(stack.n_risks)).root()
    lengths = linalg.norm(root, axis=0)
    root = root * np.sqrt(model.damping.metric) / np.where(lengths > 0, lengths, 1.0)
    model.damping = ScoreDamping(root)
    model.hessians, model.finest_share = RootHessians(model.damping), tuning.FINEST_SHARE
    if model.region.barrier is not None:
        model.region.barrier.slacken(_inflations(root, model.region.n_features))
    return model


class RootHessians:
    """In the place of a `HessianSource`."""

    def __init__(self, damping: ScoreDamping | None = None) -> None:
        self.damping = damping

    def hessian(self, curvature: Curvature, rough: bool = False) -> Hessian:
        found, size, damping = curvature.root(), curvature.stack.size, self.damping
        if damping is not None:
            found = triangle_of([found, math.sqrt(damping.factor) * damping.root], size)
        root = np.vstack([found, np.zeros((size - len(found), size))]).copy()
        diagonal = (root * root).sum(axis=0)
        metric = np.where(diagonal > 0, diagonal, 1.0) if damping is None else damping.metric

        def solve(subproblem: Subproblem, weights: Vector, multiplier: float) -> Solution:
            # Only round-off pulls along an exact dependence, and no step should follow that.
            own = subproblem.diagonal.copy()
            flat = dependent_columns(np.vstack([root, np.diag(np.sqrt(own))]), tuning.UNRESOLVED)
            own[flat] += tuning.UNRESOLVED * metric[flat]
            step, subproblem = DenseStep(len(weights), size), subproblem._replace(diagonal=own)
            return Solution(*step.minimise(subproblem, root, weights, multiplier, True))

        return Hessian(curvature, diagonal, solve)


def _inflations(root: Vector, n_features: int) -> Vector:
    """The roots of the variance inflation factors: how far each coefficient may have to go.

    One column of each exact dependence gets 1, which keeps the barrier from running along it.
    """
    lengths = linalg.norm(root, axis=0)
    columns, intercept = np.hsplit(root / np.where(lengths > 0, lengths, 1.0), [n_features])
    columns = columns - intercept @ (intercept.T @ columns)
    factor, order = linalg.qr(columns, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(factor.diagonal()) > tuning.UNRESOLVED)
    inflations = np.ones(n_features)
    inflations[order[:rank]] = linalg.norm(np.linalg.inv(factor[:rank, :rank]), axis=1)
    return inflations
