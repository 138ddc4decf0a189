"""Two ways to solve an interior-point step's equations for dx and the shares' change dq:

balls.resist(dx) + gradient(dq) = force
dq = pushes + ratios * (scores(dx) - dt),  with dt such that each row of dq sums to zero.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cho_solve

from fsopt.data.checks import Vector
from fsopt.methods.level_set.newton.quadratic import factorise
from fsopt.methods.multiclass.cones import Scaling, dots
from fsopt.problems.bilinear.class_rows import ClassRows

# The Hessian is written out up to the first order, and for tall data up to the second.
SMALL_ORDER, LARGEST_ORDER = 1200, 4000
BLOCK_ENTRIES = 1 << 17
CG_STEPS = 500
CG_ACCURACY = 0.03


def affords_hessian(rows: ClassRows) -> bool:
    order = rows.n_classes * rows.n_columns
    return order <= (LARGEST_ORDER if rows.n_columns <= len(rows) else SMALL_ORDER)


class Balance:
    """Subtracts from each row its mean under `ratios`, which span many orders of magnitude."""

    def __init__(self, ratios: Vector) -> None:
        self.ratios = ratios
        self.totals = ratios.sum(axis=1, keepdims=True)
        self.heaviest = np.arange(len(ratios)), ratios.argmax(axis=1)

    def centre(self, values: Vector) -> Vector:
        # Measured from the heaviest entry, that entry's tiny deviation keeps its digits.
        values = values - values[self.heaviest][:, None]
        values -= dots(self.ratios, values) / self.totals
        return values

    def flows(self, values: Vector) -> Vector:
        return self.ratios * self.centre(values)

    def diagonal(self) -> Vector:
        """That of `flows`."""
        others, light = self.totals - self.ratios, self.ratios.copy()
        light[self.heaviest] = 0
        others[self.heaviest] = light.sum(axis=1)
        return self.ratios * others / self.totals


class ColumnSystem:
    """Eliminates dq, and factors the Hessian in x."""

    def __init__(self, rows: ClassRows, balance: Balance, balls: Scaling) -> None:
        self.rows, self.balance, self.balls = rows, balance, balls
        k, d = rows.n_classes, rows.n_columns
        weights = rows.weights[:, None]
        shared = balance.ratios * np.sqrt(weights / balance.totals)
        own = weights * balance.diagonal()
        upper, blocks = np.zeros((k * d, k * d), order="F"), np.zeros((k * d, d))
        count = max(BLOCK_ENTRIES // (k * d), 128)
        for first in range(0, len(rows), count):
            places = np.arange(first, min(first + count, len(rows)))
            rows.meter.charge(len(places) / len(rows))
            part = rows.sample.rows(places, intercept=False)
            part = part.toarray() if sparse.issparse(part) else part
            spread = np.einsum("ik,ij->ikj", shared[places], part).reshape(len(part), -1)
            upper = blas.dsyrk(-1.0, spread.T, 1.0, upper, overwrite_c=True)
            blocks += np.einsum("ik,ij->kji", own[places], part).reshape(k * d, -1) @ part
        # The diagonal blocks are summed apart, since their two terms would cancel.
        for label, (normal, stiffness) in enumerate(
            zip(balls.normals, balls.stiffness, strict=True)
        ):
            span = slice(label * d, (label + 1) * d)
            upper[span, span] = blocks[span] + stiffness * (np.eye(d) + np.outer(normal, normal))
        self.factor = factorise(upper.T)

    def solve(
        self, force: Vector, targets: Vector, slacks: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """dx, dq and the change in the slacks, where `targets` is pushes / ratios."""
        rows, balance = self.rows, self.balance
        dx, dq = np.zeros_like(force), balance.flows(targets)
        for _ in range(2):  # the second round removes the error of the first
            residual = force - self.balls.resist(dx) - rows.gradient(dq)
            change = cho_solve((self.factor, False), residual.ravel(), check_finite=False)
            change = change.reshape(dx.shape)
            dx += change
            dq += balance.flows(rows.scores(change))
        return dx, dq, targets - dq / balance.ratios


class RowSystem:
    """Eliminates dx, and runs conjugate gradients on dq.

    With independent rows, as wide data has, this system stays well conditioned to the end.
    """

    def __init__(self, rows: ClassRows, balance: Balance, balls: Scaling) -> None:
        self.rows, self.balance, self.balls = rows, balance, balls
        reach = (rows.weights * rows.squared_lengths)[:, None] / balls.stiffness.T
        self.preconditioner = Balance(1 / (1 / balance.ratios + reach))
        self.dq = np.zeros_like(reach)

    def solve(
        self, force: Vector, targets: Vector, slacks: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """dx, dq and the change in the slacks, which alone bears the error of the solve."""
        rows, ratios, comply = self.rows, self.balance.ratios, self.balls.comply
        weights, dq = rows.weights[:, None], self.dq.copy()
        residual = targets + rows.scores(comply(force - rows.gradient(dq))) - dq / ratios
        direction, previous = np.zeros_like(dq), np.inf
        for _ in range(CG_STEPS):
            if np.max(np.abs(self.balance.centre(residual)) / slacks) <= CG_ACCURACY:
                break
            residual = self.preconditioner.centre(residual)
            descent = self.preconditioner.ratios * residual
            size = np.vdot(weights * descent, residual)
            direction = descent + size / previous * direction
            image = direction / ratios + rows.scores(comply(rows.gradient(direction)))
            curvature = np.vdot(weights * direction, image)
            if not (size > 0 and curvature > 0):
                break
            dq += size / curvature * direction
            residual -= size / curvature * image
            previous = size
        self.dq = dq
        dx = comply(force - rows.gradient(dq))
        return dx, dq, targets - self.balance.centre(targets + rows.scores(dx))
