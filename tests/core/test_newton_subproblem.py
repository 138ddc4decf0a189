"""The compiled solvers of a Newton step's subproblem, against CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsopt._core.dense_step import DenseStep
from fsopt._core.subspace import Subspace
from fsopt.methods.newton.subproblem import Ball, Plane, Subproblem, factorise

SIZE = 12


def random_model(n_risks, restriction, rng):
    x, metric = 0.2 * rng.normal(size=SIZE), np.append(np.ones(SIZE - 1), 0)
    x *= metric
    radius = np.linalg.norm(x) * (1.1 if restriction == "tight ball" else 1e3)
    return Subproblem(
        rng.normal(size=n_risks),
        3 * rng.normal(size=(n_risks, SIZE)),
        rng.normal(size=SIZE),
        0.1 * rng.random(SIZE),
        Plane(rng.normal(size=SIZE), 0.3, 0.0) if restriction == "plane" else None,
        Ball(x, metric, (radius**2 - x @ x) / 2, radius) if "ball" in restriction else None,
    )


def outside_optimum(model, hessian):
    p, constraints = cp.Variable(SIZE), []
    if model.plane:
        constraints.append(model.plane.normal @ p + model.plane.offset == 0)
    if model.ball:
        constraints.append(cp.norm((model.ball.tilt + p)[:-1]) <= model.ball.radius)
    value = cp.max(model.offsets + model.gradients @ p) + model.linear @ p
    value += cp.quad_form(p, hessian + np.diag(model.diagonal)) / 2
    cp.Problem(cp.Minimize(value), constraints).solve(cp.CLARABEL)
    return p.value


@pytest.mark.parametrize("restriction", ["none", "plane", "tight ball", "loose ball"])
@pytest.mark.parametrize("n_risks", [1, 2, 7])
def test_every_solver_finds_the_same_step(n_risks, restriction):
    rng = np.random.default_rng(n_risks)
    rows = rng.normal(size=(30, SIZE)) / 5
    hessian, model = rows.T @ rows, random_model(n_risks, restriction, rng)
    lower, guess = np.tril(hessian), np.full(n_risks, 1 / n_risks)
    steps = [DenseStep(n_risks, SIZE).minimise(model, lower, guess, 0.0)]
    root = np.linalg.qr(rows, mode="r")
    steps.append(DenseStep(n_risks, SIZE).minimise(model, root, guess, 0.0, True))
    # The subspace is small enough to restart.
    subspace, diagonal = Subspace(n_risks, SIZE, n_risks + 4), hessian.diagonal().copy()
    for operator, precondition in (lower, None), (lambda v: v @ hessian, lambda v, _: 2 * v):
        found = subspace.minimise(model, operator, diagonal, precondition, guess, 0.0, 1e-7, 500)
        steps.append(found[0])
    expected = outside_optimum(model, hessian)
    for direction, weights, _, _ in steps:
        assert_allclose(direction, expected, atol=3e-4)
        assert_allclose(direction, steps[0][0], atol=1e-5)
        assert weights.sum() == pytest.approx(1)


def test_a_matrix_too_large_for_one_call_is_factorised_in_panels():
    rng = np.random.default_rng(0)
    column, right = rng.normal(size=(2, 2600))
    factor = np.tril(factorise(np.outer(column, column), 3.0))
    assert_allclose(factor @ (factor.T @ right), column * (column @ right) + 3 * right, atol=1e-8)


def test_a_matrix_that_is_not_definite_is_an_error():
    with pytest.raises(FloatingPointError, match="not positive definite"):
        factorise(np.array([[0.0, 0.0], [1.0, 0.0]]))
