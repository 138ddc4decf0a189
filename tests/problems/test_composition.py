from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import fsopt
from tests.support.compositions import (
    distribution_matching,
    ragged_least_squares,
    squared,
    squared_prox,
)


@pytest.mark.parametrize(
    ("method", "scale", "options"),
    [
        ("auto", 1e-3, {"primal_step": 1e7}),
        ("svrpda-1", 1e4, {"snapshot": "random"}),
        ("svrpda-2", 1, {}),
    ],
)
def test_ragged_vector_maps_match_least_squares(method, scale, options):
    problem, A, b = ragged_least_squares(np.random.default_rng(0), scale)
    result = fsopt.solve(problem, method, tol=1e-5 * scale, **options)
    assert (result.status, result.lower_bound) == ("stationary", -np.inf)
    assert scale * result.x == pytest.approx(scale * np.linalg.lstsq(A, b, rcond=None)[0], abs=1e-4)
    fsopt.verify(problem, result)
    with pytest.raises(fsopt.CertificateError):
        fsopt.verify(problem, replace(result, tol=1e-14 * scale))


def test_stated_convexity_gives_a_bound():
    ridge = {"penalty": lambda x: x @ x / 2, "prox": lambda v, step: v / (1 + step)}
    problem, A, b = ragged_least_squares(np.random.default_rng(1), convexity=1, **ridge)
    x = np.linalg.solve(2 * A.T @ A / 5 + np.eye(3), 2 * A.T @ b / 5)
    result = fsopt.solve(problem, tol=1e-9)
    assert result.status == "optimal"
    assert result.lower_bound <= ((A @ x - b) ** 2).sum() / 5 + x @ x / 2 <= result.objective
    fsopt.verify(problem, result)
    with pytest.raises(fsopt.CertificateError):
        fsopt.verify(problem, replace(result, lower_bound=result.objective + 1e-6))


def test_distribution_matching_learns_labels_it_never_sees():
    problem, Y, labels = distribution_matching(np.random.default_rng(0))
    result = fsopt.solve(problem, tol=1e-4)
    assert (result.status, result.method) == ("stationary", "svrpda-1")
    fsopt.verify(problem, result)

    def cost(x):
        p = softmax(Y @ x.reshape(2, 2).T, axis=1)
        return -np.vdot([0.6, 0.1, 0.1, 0.2], np.log(p[:-1].T @ p[1:] / 200)) + 0.005 * x @ x

    assert result.objective == pytest.approx(cost(result.x))
    for move in 1e-5 * np.eye(4):
        assert abs(cost(result.x + move) - cost(result.x - move)) / 2e-5 <= 1.01e-4
    assert np.mean((Y @ result.x.reshape(2, 2).T).argmax(axis=1) == labels) > 0.9


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"inner": None}, TypeError, "inner must be a function"),
        ({"sizes": [2, 0]}, ValueError, r"sizes\[1\] is 0"),
        ({"sizes": [1.5]}, TypeError, "give integers"),
        ({"sizes": []}, ValueError, "sizes must list"),
        ({"inner": lambda x, i, j: np.ones(len(j))}, TypeError, "must return a pair"),
        ({"inner": lambda x, i, j: (j, np.ones((2, len(j))))}, ValueError, "Jacobians from inner"),
        ({"inner": lambda x, i, j: (1.0, x)}, ValueError, "values from inner"),
        ({"inner": lambda x, i, j: (j + np.nan, np.ones((len(j), 2)))}, ValueError, "NaN"),
        ({"outer": lambda u, i: (1.0, np.ones(2))}, ValueError, "gradient from outer"),
        ({"outer_prox": lambda v, step, i: v / (1 + step / 2)}, ValueError, "does not match"),
        ({"prox": lambda v, step: v}, ValueError, "both penalty and prox"),
    ],
)
def test_faults_in_the_users_functions_are_named(change, error, words):
    arguments = {
        "inner": lambda x, i, j: (x.sum() + j + 1, np.ones((len(j), 2))),
        "sizes": [3, 1],
        "x0": [0, 0],
        "outer": squared,
        "outer_prox": squared_prox,
    }
    with pytest.raises(error, match=words):
        fsopt.solve(fsopt.CompositionProblem(**arguments | change))
