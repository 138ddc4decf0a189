from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import fsopt
from fsopt.data.stack import Meter
from fsopt.models import lpboost
from fsopt.primitives import entropic_prox
from fsopt.testing import ModelSpec
from tests.support import reference


def example(shape=(7, 12)):
    return np.round(np.random.default_rng(0).uniform(-1, 1, shape), 1)


def clarabel_optimum(edges, entropy, cap):
    return reference.optimum(ModelSpec("lpboost", {"edges": edges, "entropy": entropy, "cap": cap}))


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(1.01, 5), st.floats(-2, 3))
def test_the_capped_prox_matches_a_root_search(seed, n, room, exponent):
    rng, cap, step = np.random.default_rng(seed), room / n, 10**exponent
    y, gradient = rng.integers(1, 4, n), rng.integers(-3, 4, n)

    def filled(level):
        return np.exp(np.minimum(np.log(y) - step * gradient + level, np.log(cap)))

    level = optimize.brentq(lambda level: filled(level).sum() - 1, -1e4, 1e4, maxiter=500)
    p = entropic_prox(y, gradient, step, cap=cap)
    assert p == pytest.approx(filled(level), abs=1e-9)
    assert p.max() <= cap


def test_the_capped_prox_at_its_limits():
    p = entropic_prox([1, 0, 1, 1, 3], [-1e60, -1e60, 0, 1e60, 1e60], 1e300, cap=0.4)
    assert p == pytest.approx([0.4, 0, 0.4, 0.05, 0.15])
    assert entropic_prox(np.ones(49), np.arange(49), cap=1 / 49) == pytest.approx(1 / 49)
    with pytest.raises(ValueError, match="at least 1/2"):
        entropic_prox([1, 0, 1], [0, 0, 0], cap=0.4)


@pytest.mark.parametrize("cap", [None, 0.15, 1 / 12])
@pytest.mark.parametrize("entropy", [0, 0.1])
def test_matches_clarabel(entropy, cap):
    edges, rng = example(), np.random.default_rng(0)
    problem, optimum = (
        lpboost(edges, entropy=entropy, cap=cap),
        clarabel_optimum(edges, entropy, cap),
    )
    for method, tol in (("agm-inf", 1e-3), ("agm-1", 1e-3), ("auto", 1e-9)):
        result = fsopt.solve(problem, method, tol=tol)
        assert result.status == "optimal"
        assert result.lower_bound - 1e-6 <= optimum <= result.objective + 1e-6
        fsopt.verify(problem, result)
    judge = problem._judge(1, Meter())
    for noise in (1e-3, 0.1, 1):
        dual = result.certificate.weights + noise * rng.random(len(edges))
        assert judge.prove(dual).lower_bound <= optimum + 1e-6


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (1500, 20)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_any_shape_dense_or_sparse(shape, form):
    problem = lpboost(form(example(shape)), entropy=0)
    result = fsopt.solve(problem)
    expected = clarabel_optimum(example(shape), 0, None)
    assert fsopt.verify(problem, result).lower_bound == pytest.approx(expected, abs=2e-6)


@pytest.mark.filterwarnings("ignore::fsopt.ConvergenceWarning")
@pytest.mark.parametrize("entropy", [0, 1e-9, 1])
def test_raw_repeated_hypotheses_stall_only_at_rounding(entropy):
    edges = np.float32(example() * np.logspace(-3, 5, 7)[:, None])
    problem = lpboost(np.vstack([edges, edges, -edges]), entropy=entropy, cap=0.2)
    result = fsopt.solve(problem, tol=1e-16)
    assert result.gap <= 1e-6
    assert result.passes < 5000
    fsopt.verify(problem, result)
    fsopt.verify(problem, fsopt.solve(problem, max_passes=0))


def test_tampering_is_rejected():
    problem = lpboost(example(), entropy=0.1, cap=0.15)
    result = fsopt.solve(problem, tol=1e-9)
    proof = result.certificate
    for change in (
        {"x": result.x * 0.99},
        {"x": np.eye(12)[0]},
        {"objective": result.objective - 1e-7},
        {"lower_bound": result.lower_bound + 1e-7},
        {"certificate": None},
        {"certificate": replace(proof, weights=proof.weights / 2)},
        {"certificate": replace(proof, weights=-proof.weights)},
        {"certificate": replace(proof, weights=np.full(7, 1 / 7))},
    ):
        with pytest.raises(fsopt.CertificateError):
            fsopt.verify(problem, replace(result, **change))


def test_bad_input_is_named():
    for edges, options, words in (
        (example(), {"entropy": 0, "cap": 0.05}, "at least 1/12"),
        (example(), {"entropy": -1}, "entropy is -1"),
        (example() * np.nan, {"entropy": 0}, r"edges\[0, 0\]"),
        (np.empty((0, 3)), {"entropy": 0}, "no rows"),
    ):
        with pytest.raises(ValueError, match=words):
            lpboost(edges, **options)


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-6), ("agm-inf", 1e-4), ("agm-1", 1e-4)])
def test_heart(shared_data, method, tol):
    X, y = fsopt.read_libsvm(shared_data / "heart_scale.xz")
    edges = X.toarray().T * y
    problem = lpboost(np.vstack([edges, -edges]), entropy=1e-3, cap=0.01)
    result = fsopt.solve(problem, method, tol=tol)
    assert result.status == "optimal"
    fsopt.verify(problem, result)
