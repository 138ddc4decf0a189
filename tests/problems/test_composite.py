from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

import fsopt
from fsopt import CompositeProblem

CURVATURES = np.array([0.5, 3.0, 40.0])
CENTRE = np.array([4.0, -0.1, -1.0])
START = np.zeros(3)


def bowl(x):
    return CURVATURES @ (x - CENTRE) ** 2 / 2, CURVATURES * (x - CENTRE)


def shrink(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def elastic(**declared):
    return CompositeProblem(
        bowl,
        START,
        penalty=lambda x: np.abs(x).sum() + x @ x,
        prox=lambda v, step: shrink(v, step) / (1 + 2 * step),
        lipschitz=40,
        **declared,
    )


SOLUTION = shrink(CURVATURES * CENTRE, 1) / (CURVATURES + 2)
OPTIMUM = bowl(SOLUTION)[0] + np.abs(SOLUTION).sum() + SOLUTION @ SOLUTION


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("method", ["auto", "agm-inf", "agm-1"])
def test_without_declared_convexity_it_ends_stationary(method, adaptive):
    result = fsopt.solve(elastic(), method, tol=1e-10, adaptive=adaptive)
    assert result.status == "stationary"
    assert fsopt.verify(elastic(), result).lower_bound == result.lower_bound == -np.inf
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-9)
    assert result.x[1] == 0


@pytest.mark.parametrize("declared", [{"smooth_convexity": 0.5}, {"penalty_convexity": 2}])
@pytest.mark.parametrize("tol", [1, 1e-10])
def test_declared_convexity_gives_a_bound(declared, tol):
    problem = elastic(**declared)
    result = fsopt.solve(problem, tol=tol)
    fsopt.verify(problem, result)
    assert result.status == "optimal"
    assert result.lower_bound <= OPTIMUM <= result.objective + 1e-14


@pytest.mark.parametrize("scale", [1e-2, 1, 1e3])
def test_a_constraint_from_an_infeasible_start(scale):
    rng = np.random.default_rng(0)
    A, b = scale * rng.normal(size=(20, 6)), scale * rng.normal(size=20)
    problem = CompositeProblem(
        lambda x: (np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)),
        -np.ones(6),
        penalty=lambda x: 0,
        prox=lambda v, step: np.maximum(v, 0, out=v),
    )
    result = fsopt.solve(problem, tol=1e-7)
    fsopt.verify(problem, result)
    assert result.status == "stationary"
    np.testing.assert_allclose(result.x, nnls(A, b)[0], atol=1e-3)
    with pytest.raises(fsopt.CertificateError, match="domain"):
        fsopt.verify(problem, replace(result, x=result.x - 1))


def test_steps_out_of_the_functions_domain_are_shortened():
    def barrier(x):
        return (100 * x[0] - np.log(x[0]), 100 - 1 / x) if x[0] > 0 else (np.inf, x)

    assert fsopt.solve(CompositeProblem(barrier, [5.0])).x == pytest.approx([0.01])


def test_an_unbounded_function_stalls():
    with pytest.warns(fsopt.ConvergenceWarning, match="unbounded"):
        result = fsopt.solve(CompositeProblem(lambda x: (x.sum(), np.ones(3)), START))
    assert result.status == "stalled"


def test_verify_rejects_tampering():
    result = fsopt.solve(elastic())
    elsewhere = replace(result, x=START, objective=bowl(START)[0])
    for tampered in (elsewhere, replace(result, lower_bound=0.0), replace(result, certificate=3)):
        with pytest.raises(fsopt.CertificateError):
            fsopt.verify(elastic(), tampered)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ({"prox": lambda v, step: v}, {}, "both penalty and prox"),
        ({"penalty_convexity": 1}, {}, "needs a penalty"),
        ({"smooth_convexity": 10}, {}, "promise 10"),
        ({"smooth": lambda x: (0.0, [1.0])}, {}, "3 entries"),
        ({"smooth": lambda x: (np.nan, x)}, {}, "at the start"),
        ({}, {"adaptive": False}, "lipschitz"),
        ({}, {"form": "dual"}, "use form='primal'"),
    ],
)
def test_bad_input(arguments, options, words):
    with pytest.raises(ValueError, match=words):
        fsopt.solve(CompositeProblem(**{"smooth": bowl, "x0": START, **arguments}), **options)


def test_a_step_that_underflows_proves_nothing():
    problem = fsopt.CompositeProblem(
        lambda x: (x @ x / 2, x),
        [0.0],
        penalty=lambda x: 0.1 * x.sum(),
        prox=lambda v, step: v - 0.1 * step,
        smooth_convexity=1,
    )
    result = fsopt.solve(problem)
    step = replace(result.certificate, centre=np.zeros(1), step=5e-324)
    claim = replace(result, x=np.zeros(1), objective=0.0, lower_bound=0.0, certificate=step)
    with pytest.raises(fsopt.CertificateError, match="proves only"):
        fsopt.verify(problem, claim)
