"""Two ways to solve an interior-point step's equations for dx and the shares' change dq:

balls.resist(dx) + gradient(dq) = force
dq = pushes + ratios * (scores(dx) - dt),  with dt such that each row of dq sums to zero.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import cho_solve

from fsopt._core.class_shares import Balance, pair_sums
from fsopt.data.checks import Vector
from fsopt.data.stack import Stack
from fsopt.methods.interior_point.multiclass.cones import Scaling
from fsopt.methods.newton.subproblem import factorise
from fsopt.problems.bilinear.class_rows import ClassRows

# The Hessian is written out up to the first order, and for tall data up to the second.
SMALL_ORDER, LARGEST_ORDER = 1200, 4000
BASIS_ENTRIES = 4_000_000
NARROW = 64
# A class with less than this share of a row's ratios is light. The terms of two light classes are
# at most the light share of the row's other terms, so the Hessian leaves them to the refinement.
LIGHT, ALL_LIGHT = 1e-2, 0.3  # the second is the most that they have together
CG_STEPS = 500
CG_ACCURACY = 0.03


def affords_hessian(rows: ClassRows) -> bool:
    order = rows.n_classes * rows.n_columns
    return order <= (LARGEST_ORDER if rows.n_columns <= len(rows) else SMALL_ORDER)


def affords_row_space(rows: ClassRows) -> bool:
    """Whether the Hessian is affordable in an orthonormal basis of the rows."""
    is_small = len(rows) * rows.n_columns <= BASIS_ENTRIES
    return is_small and rows.n_classes * min(len(rows), rows.n_columns) <= LARGEST_ORDER


def _pair_grams(rows: ClassRows, balance: Balance) -> Vector:
    """For each two classes k < l, X' diag(ratios[k] ratios[l] / totals) X, without light pairs."""
    n_classes, d, roots = rows.n_classes, rows.n_columns, np.sqrt(balance.totals)
    (firsts, seconds), light = np.triu_indices(n_classes, 1), min(LIGHT, ALL_LIGHT / n_classes)
    stack = Stack([rows.sample], None, intercept=False, threads=rows.threads, meter=rows.meter)
    if d <= min(2 * n_classes, NARROW):
        # With few columns, one product of classes by pairs of columns is faster.
        rows.meter.count()
        scales = np.sqrt(rows.weights) / roots
        factors, floors = balance.ratios * scales[:, None], light * balance.totals * scales
        sums = pair_sums(stack.matrices[0], factors, floors, rows.threads)
        places = np.zeros((d, d), np.intp)
        places[np.tril_indices(d)] = np.arange(sums.shape[2])
        return (sums[firsts, seconds] + sums[seconds, firsts])[:, np.maximum(places, places.T)]
    shared = np.ascontiguousarray(balance.ratios.T) / roots
    is_heavy, below = shared > light * roots, np.tri(d, dtype=bool)
    grams = np.empty((len(firsts), d, d))
    for gram, first, second in zip(grams, firsts, seconds, strict=True):
        masses = shared[first] * shared[second] * (is_heavy[first] | is_heavy[second])
        half = stack.gram(masses, np.ones(1))
        gram[:] = np.where(below, half, half.T)
    return grams


class ColumnSystem:
    """Eliminates dq, and factors the Hessian in x: a graph Laplacian over the classes.

    Its variables are class 0's row, and each other row's difference from that. Only the balls
    resist a shift of all rows alike, and the round-off of large columns' terms would drown them.
    """

    def __init__(self, rows: ClassRows, balance: Balance, balls: Scaling) -> None:
        self.rows, self.balance, self.balls = rows, balance, balls
        k, d = rows.n_classes, rows.n_columns
        lower = np.zeros((k, d, k, d))
        for label, normal in enumerate(balls.normals):
            ball = balls.stiffness[label] * (np.eye(d) + np.outer(normal, normal))
            lower[0, :, 0] += ball
            if label:
                lower[label, :, label] = lower[label, :, 0] = ball
        pairs = combinations(range(k), 2)
        for (first, second), gram in zip(pairs, _pair_grams(rows, balance), strict=True):
            lower[second, :, second] += gram
            if first:
                lower[first, :, first] += gram
                lower[second, :, first] = -gram
        self.factor = factorise(lower.reshape(k * d, k * d))

    def solve(
        self, force: Vector, targets: Vector, slacks: Vector, is_final: bool
    ) -> tuple[Vector, Vector, Vector]:
        """dx, dq and the change in the slacks, where `targets` is pushes / ratios."""
        rows, balance = self.rows, self.balance
        dx, dq = np.zeros_like(force), balance.flows(targets)
        for _ in range(1 + is_final):  # the second round removes the error of the first
            residual = force - self.balls.resist(dx) - rows.gradient(dq)
            residual[0] = residual.sum(axis=0)
            change = cho_solve((self.factor, True), residual.ravel(), check_finite=False)
            change = change.reshape(dx.shape)
            dx += change[0]
            change[0] = 0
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
        self, force: Vector, targets: Vector, slacks: Vector, is_final: bool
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
            previous = float(size)
        self.dq = dq
        dx = comply(force - rows.gradient(dq))
        return dx, dq, targets - self.balance.centre(targets + rows.scores(dx))
