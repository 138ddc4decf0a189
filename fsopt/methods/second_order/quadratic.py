"""The subproblem of a Newton step, given its Hessian as a matrix:

    minimise  max_i (offsets[i] + <gradients[i], p>) + <linear, p> + p'Hp / 2

over the p that stay on a plane or within a ball. It is solved through its small dual, in the
weights of the maximum and the multiplier of the plane or ball.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from fsopt._core.simplex_qp import solve_simplex_qp
from fsopt.data.checks import Vector

# Added to the Hessian's diagonal, as a share of it, so that dependent columns still factorise.
JITTER = 2e-14


@dataclass(frozen=True, eq=False)
class Plane:
    """<normal, p> + offset = compliance * multiplier, which is an equality without compliance."""

    normal: Vector
    offset: float
    compliance: float


@dataclass(frozen=True, eq=False)
class Ball:
    """|x + p| <= radius, written as <tilt, p> + p' metric p / 2 <= slack.

    A one-dimensional metric is a diagonal.
    """

    tilt: Vector
    metric: Vector
    slack: float
    radius: float

    def apply(self, p: Vector) -> Vector:
        return self.metric * p if self.metric.ndim == 1 else self.metric @ p


@dataclass(frozen=True, eq=False)
class Model:
    offsets: Vector
    gradients: Vector
    linear: Vector
    diagonal: Vector  # the part of H that does not come from the risks
    plane: Plane | None
    ball: Ball | None

    @property
    def normal(self) -> Vector | None:
        """The direction in which the multiplier pushes at p = 0."""
        return self.ball.tilt if self.ball else self.plane.normal if self.plane else None


@dataclass(frozen=True, eq=False)
class Solution:
    direction: Vector
    weights: Vector
    multiplier: float  # of the plane or the ball
    energy: float  # p'Hp, with the ball's curvature in H


def minimise(model: Model, hessian: Vector, weights: Vector, multiplier: float) -> Solution:
    """`hessian` is H's lower triangle. `weights` and `multiplier` are guesses at the dual."""
    if model.ball is not None:
        return _minimise_in_ball(model, model.ball, hessian, weights, multiplier)
    factor = factorise(hessian)
    weights = weights.copy()
    if model.plane is not None:
        return _minimise_on_plane(model, model.plane, factor, weights, multiplier)
    vectors, mixture = _whiten(factor, model.gradients, weights @ model.gradients + model.linear)
    solve_simplex_qp(vectors, model.offsets, weights, mixture)
    return Solution(_direction(factor, mixture), weights, 0.0, float(mixture @ mixture))


def factorise(lower: Vector, shift: Vector | float = 0.0) -> Vector:
    """The upper Cholesky factor of a matrix given by its lower triangle, plus a diagonal."""
    diagonal = lower.diagonal() + shift
    jitter = JITTER
    while jitter < 1e3:
        matrix = lower.copy()
        matrix.reshape(-1)[:: len(matrix) + 1] = diagonal + jitter * np.abs(diagonal)
        factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
        if not failed:
            return factor
        jitter *= 30
    raise FloatingPointError("The Hessian is not positive definite.")


def _whiten(factor: Vector, rows: Vector, vector: Vector) -> tuple[Vector, Vector]:
    """Changes to coordinates in which the Hessian is the identity."""
    if len(rows) <= 4:  # dtrsm first copies the factor
        vectors = np.array([dtrsv(factor, row, trans=True) for row in rows])
    else:
        vectors = dtrsm(1.0, factor, rows.T, trans_a=True).T
    return vectors, dtrsv(factor, vector, trans=True)


def _direction(factor: Vector, mixture: Vector) -> Vector:
    return -dtrsv(factor, mixture)


def _minimise_on_plane(
    model: Model, plane: Plane, factor: Vector, weights: Vector, multiplier: float
) -> Solution:
    """Projects the plane's multiplier out. Its compliance acts as one more coordinate."""
    residual = weights @ model.gradients + model.linear + multiplier * plane.normal
    vectors, mixture = _whiten(factor, model.gradients, residual)
    softness = math.sqrt(plane.compliance)
    normal = np.append(dtrsv(factor, plane.normal, trans=True), softness)
    mixture = np.append(mixture, softness * multiplier)
    vectors = np.hstack([vectors, np.zeros((len(vectors), 1))])
    length = normal @ normal
    if length == 0:
        solve_simplex_qp(vectors, model.offsets, weights, mixture)
    else:
        overlaps = vectors @ normal / length
        vectors -= np.outer(overlaps, normal)
        # The second round removes the rounding error of the first.
        for _ in range(2):
            change = (plane.offset - normal @ mixture) / length
            mixture += change * normal
            before = weights.copy()
            solve_simplex_qp(vectors, model.offsets - plane.offset * overlaps, weights, mixture)
            multiplier += change - overlaps @ (weights - before)
    mixture = mixture[:-1]
    return Solution(_direction(factor, mixture), weights, multiplier, float(mixture @ mixture))


def _minimise_in_ball(
    model: Model, ball: Ball, hessian: Vector, weights: Vector, multiplier: float
) -> Solution:
    """Newton's method on the secular equation 1 / |x + p| = 1 / radius.

    Moré and Sorensen, "Computing a trust region step". A small last change of the multiplier goes
    into the linear term alone, which saves a factorisation.
    """
    weights = weights.copy()
    low, high = -1.0, math.inf  # the multiplier lies between; -1 while 0 has not been tried
    for _ in range(100):
        if ball.metric.ndim == 1:
            factor = factorise(hessian, multiplier * ball.metric)
        else:
            factor = factorise(hessian + multiplier * ball.metric)
        residual = weights @ model.gradients + model.linear + multiplier * ball.tilt
        vectors, mixture = _whiten(factor, model.gradients, residual)
        solve_simplex_qp(vectors, model.offsets, weights, mixture)
        direction = _direction(factor, mixture)
        solution = Solution(direction, weights.copy(), multiplier, float(mixture @ mixture))
        outward = ball.tilt + ball.apply(direction)
        excess = 0.5 * float((ball.tilt + outward) @ direction) - ball.slack
        if abs(excess) <= 4e-16 * ball.radius**2 or (multiplier == 0 and excess < 0):
            return solution
        low, high = (multiplier, high) if excess > 0 else (low, multiplier)
        if high - low <= 1e-14 * high < math.inf:
            return solution

        # How the mixture answers the multiplier, the weights having adjusted to it.
        push = dtrsv(factor, outward, trans=True)
        stiffness, response = float(push @ push), np.zeros_like(push)
        if stiffness > 0:
            probe = excess / stiffness
            probed = mixture + probe * push
            solve_simplex_qp(vectors, model.offsets, weights.copy(), probed)
            response = (probed - mixture) / probe
        rate = float(push @ response)
        proposal = math.nan
        if rate > 1e-14 * stiffness:
            turn = _direction(factor, response)
            discriminant = rate * rate - 2 * excess * float(turn @ ball.apply(turn))
            change = (
                2 * excess / (rate + math.sqrt(discriminant)) if discriminant >= 0 else math.inf
            )
            if abs(change) <= 0.2 * multiplier:
                mixture += change * push
                solve_simplex_qp(vectors, model.offsets, weights, mixture)
                final = _direction(factor, mixture)
                miss = float(ball.tilt @ final + 0.5 * (final @ ball.apply(final))) - ball.slack
                if abs(miss) <= 1e-6 * abs(excess) + 1e-15 * ball.radius**2:
                    return Solution(final, weights, multiplier + change, float(mixture @ mixture))
            square = max(ball.radius**2 + 2 * excess, 0.0)
            proposal = multiplier + square / rate * 2 * excess / (
                (math.sqrt(square) + ball.radius) * ball.radius
            )
        if not max(low, 0.0) < proposal < high:
            if high == math.inf:
                proposal = 10 * multiplier + abs(excess) / stiffness if stiffness else 1.0
            elif low < 0:
                proposal = 0.0
            else:
                proposal = math.sqrt(low * high) if low > 0 else 1e-3 * high
        multiplier = proposal
    return solution
