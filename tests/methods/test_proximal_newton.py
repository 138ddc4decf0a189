"""Newton's method on a user's own functions, and the change to it under "auto"."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.special import expit

import fsopt
from fsopt.primitives import project_simplex
from fsopt.testing import CompositeSpec, CompositionSpec, assert_certificate
from tests.support.examples import certified, solve_quietly


def raw_columns(n_rows, decades=(-3, 5)):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n_rows, 7)) * np.logspace(*decades, 7), rng.normal(size=n_rows)


@pytest.mark.parametrize("n_rows", [3, 12])
@pytest.mark.parametrize("is_composition", [False, True])
def test_auto_certifies_least_squares_on_raw_columns(n_rows, is_composition):
    A, b = raw_columns(n_rows)
    arrays = (A[:, None], b[:, None]) if is_composition else (A, b)
    spec = (CompositionSpec if is_composition else CompositeSpec)(*arrays, l2=1e-3, l1=0.1)
    result = certified(spec.build(), max_passes=450)
    other = certified(fsopt.models.elastic_net(A, b, l1=0.1, l2=1e-3, intercept=False))
    assert result.method == "newton"
    assert result.objective == pytest.approx(other.objective, abs=1e-6)
    assert_certificate(spec, result, witnesses=[(other.x, 0.0)])


def test_a_named_method_or_an_option_rules_out_the_change():
    problem = CompositeSpec(*raw_columns(12), l2=1e-3).build()
    for arguments in ({"method": "agm-1"}, {"adaptive": True}):
        result = solve_quietly(problem, max_passes=250, **arguments)
        assert (result.method, result.status) == ("agm-1", "limit")


def test_the_function_is_called_only_inside_the_domain():
    A, b = raw_columns(12)

    def smooth(x):
        assert (x >= 0).all()
        return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)

    problem = fsopt.CompositeProblem(
        smooth, np.ones(7), penalty=lambda x: 0, prox=lambda v, step: np.maximum(v, 0)
    )
    result = fsopt.solve(problem, "newton", max_passes=300)
    fsopt.verify(problem, result)
    assert result.status == "stationary"
    assert result.objective == pytest.approx(lsq_linear(A, b, (0, np.inf), "bvls").cost)


@pytest.mark.parametrize(
    ("domain", "project"),
    [
        (fsopt.Simplex(), project_simplex),
        (fsopt.L2Ball(0.2), lambda v: v / max(1, 5 * np.linalg.norm(v))),
    ],
)
def test_a_prox_that_couples_the_variables(domain, project):
    X, y = raw_columns(40, (-1, 2))
    y = np.sign(y)

    def smooth(x):
        margins = y * (X @ x)
        value = np.logaddexp(0, -margins).mean() + 0.005 * x @ x
        return value, 0.01 * x - (y * expit(-margins)) @ X / len(y)

    problem = fsopt.CompositeProblem(
        smooth,
        np.zeros(7),
        penalty=lambda x: 0,
        prox=lambda v, _: project(v),
        smooth_convexity=0.01,
    )
    stated = fsopt.RegularizedProblem(fsopt.Risk(X, y, loss="logistic"), l2=0.01, domain=domain)
    result = certified(problem, "newton", max_passes=500)
    assert result.objective == pytest.approx(certified(stated).objective, abs=1e-6)


def test_false_convexity_and_too_many_variables_are_refused():
    def quartic(x):
        return np.sum(x**4), 4 * x**3

    with pytest.raises(ValueError, match="promise 1"):
        fsopt.solve(fsopt.CompositeProblem(quartic, [2.0], smooth_convexity=1), "newton")
    with pytest.raises(ValueError, match="use method='agm-1'"):
        fsopt.solve(fsopt.CompositeProblem(quartic, np.ones(2001)), "newton")


def test_a_tolerance_below_rounding_stalls():
    result = solve_quietly(CompositeSpec(*raw_columns(12), l2=1e-3).build(), "newton", tol=0)
    assert result.status == "stalled"
    assert result.gap < 1e-12
