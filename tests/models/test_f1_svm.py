import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special
from scipy.optimize import linprog

import fsopt
from fsopt.data.stack import Meter
from fsopt.methods.f1 import cutting_planes
from fsopt.models import f1_svm
from fsopt.primitives import f1_marginals
from fsopt.terms.f1 import F1Loss
from fsopt.testing import ModelSpec, strategies
from tests.support import reference

seeds = strategies.seeds()


def example(seed, n=8, d=3):
    rng = np.random.default_rng(seed)
    y = rng.choice([-1.0, 1.0], n)
    y[:2] = 1, -1
    return rng, np.round(rng.normal(size=(n, d)) + y[:, None] / 2, rng.integers(3)), y


def labellings(y):
    """Every labelling, and its 1 - F1."""
    z = np.array(list(itertools.product([-1.0, 1.0], repeat=len(y))))
    return z, 1 - 2 * ((z > 0) & (y > 0)).sum(1) / ((z > 0).sum(1) + (y > 0).sum())


def clarabel_optimum(X, y, l2):
    return reference.optimum(ModelSpec("f1_svm", {"X": X, "y": y, "l2": l2}))


@given(seeds, st.integers(2, 9), st.floats(-5, 2), st.sampled_from([0, 1, 100]))
def test_marginals_and_maxima_match_enumeration(seed, n, exponent, scale):
    _, X, y = example(seed, n)
    scores, smoothing = scale * X[:, 0], 10**exponent
    z, losses = labellings(y)
    values = losses + (z - y) @ scores / n
    value, flips = f1_marginals(scores, y, smoothing)
    assert value == pytest.approx(smoothing * special.logsumexp(values / smoothing), abs=1e-10)
    assert flips == pytest.approx(special.softmax(values / smoothing) @ (z != y), abs=1e-7)
    assert F1Loss(y).maximum(scores)[0] == pytest.approx(values.max(), abs=1e-10)
    assert F1Loss(y).plain_maximum(scores) == pytest.approx(values.max(), abs=1e-10)


@pytest.mark.parametrize("smoothing", [1, 1e-3, 1e-5])
def test_marginals_are_the_gradient_where_path_weights_would_overflow(smoothing):
    rng, X, y = example(0, 1500)
    scores, change = X[:, 0], 1e-4 * rng.normal(size=len(y))
    ahead, behind = (f1_marginals(scores + sign * change, y, smoothing)[0] for sign in (1, -1))
    slope = np.mean(-2 * y * f1_marginals(scores, y, smoothing)[1] * change)
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-3)


def test_marginals_at_extreme_scales():
    value, flips = f1_marginals([1e60, -1e60, 1e60], [1, 1, 0], 1e-300)
    assert value == pytest.approx(4e60 / 3)
    assert flips.tolist() == [0, 1, 1]


@given(seeds, st.integers(2, 7))
def test_a_certificate_claims_no_more_than_the_best_mixture_of_labellings(seed, n):
    rng, _, y = example(seed, n)
    z, losses = labellings(y)
    flips, loss = np.round(rng.random(n), rng.integers(4)), F1Loss(y)
    matching = np.vstack([(z != y).T, np.ones(len(z))])
    best = -linprog(-losses, A_eq=matching, b_eq=np.append(flips, 1)).fun
    assert loss.expected_loss(flips, loss.best_alarms(flips)) == pytest.approx(best, abs=1e-8)
    arbitrary = rng.uniform(0, (y < 0).sum(), (y > 0).sum() + 1)
    assert loss.expected_loss(flips, arbitrary) <= best + 1e-8


@pytest.mark.parametrize("l2", [1, 1e-2])
@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-8), ("agm-inf", 1e-3), ("agm-1", 1e-3)])
def test_matches_clarabel(method, tol, l2):
    rng, X, y = example(1)
    problem, optimum = f1_svm(X, y, l2=l2), clarabel_optimum(X, y, l2)
    result = fsopt.solve(problem, method, tol=tol)
    assert result.status == "optimal"
    assert result.lower_bound - 1e-7 <= optimum <= result.objective + 1e-7
    fsopt.verify(problem, result)
    judge = problem._judge(1, Meter())
    for noise in (1e-3, 0.1, 1):
        dual = result.certificate.flips + noise * rng.normal(size=len(y))
        assert judge.prove(dual).lower_bound <= optimum + 1e-7


def test_a_full_bundle_merges_its_labellings(monkeypatch):
    _, X, y = example(2, 60, 30)
    problem = f1_svm(X, y, l2=1)
    roomy = fsopt.solve(problem)
    monkeypatch.setattr(cutting_planes, "MOST_ENTRIES", 1)
    result = fsopt.solve(problem, tol=1e-4)
    assert fsopt.verify(problem, result).objective == pytest.approx(roomy.objective, abs=1e-4)


def test_tampering_is_rejected():
    _, X, y = example(3, 40)
    problem = f1_svm(X, y, l2=0.1)
    result = fsopt.solve(problem, tol=1e-9)
    proof = result.certificate
    greedy = replace(proof, alarms=np.full_like(proof.alarms, (y < 0).sum()))
    for change in (
        {"x": result.x + 0.01},
        {"x": result.x[1:]},
        {"intercept": 1.0},
        {"objective": result.objective - 1e-7},
        {"lower_bound": result.lower_bound + 1e-7},
        {"certificate": None},
        {"certificate": greedy, "lower_bound": result.lower_bound + 1e-7},
        {"certificate": replace(proof, flips=proof.flips / 2)},
        {"certificate": replace(proof, flips=proof.flips + 1)},
        {"certificate": replace(proof, alarms=proof.alarms * np.nan)},
    ):
        with pytest.raises(fsopt.CertificateError):
            fsopt.verify(problem, replace(result, **change))


@pytest.mark.parametrize(
    "form", [np.asfortranarray, np.float32, sparse.csr_array, sparse.coo_array]
)
def test_raw_columns_in_any_form(form):
    _, X, y = example(4, 50, 5)
    X = np.column_stack([X * np.logspace(-3, 5, 5), X[:, [0, 0]], np.zeros(50), np.ones(50)])
    problem = f1_svm(form(X), np.where(y > 0, "yes", "no"), l2=1e-3)
    result = fsopt.solve(problem)
    assert result.status == "optimal"
    expected = fsopt.solve(f1_svm(X, y, l2=1e-3)).objective
    assert fsopt.verify(problem, result).objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore::fsopt.ConvergenceWarning")
@pytest.mark.parametrize("limits", [{"tol": 1e-16}, {"max_passes": 0}, {"max_passes": 5}])
@pytest.mark.parametrize("scale", [0, 1])
def test_a_single_positive_ends_with_a_valid_bound(limits, scale):
    problem = f1_svm(scale * example(5, 30)[1], np.arange(30) == 0, l2=0.1)
    result = fsopt.solve(problem, **limits)
    assert result.passes < 2000
    assert 0 <= result.gap < np.inf
    fsopt.verify(problem, result)


def test_bad_input_is_named():
    _, X, y = example(6)
    for call, words in (
        (lambda: f1_svm(X, y, l2=0), "l2 is 0"),
        (lambda: f1_svm(X, abs(y), l2=1), "one class"),
        (lambda: f1_svm(X, y[1:], l2=1), "7 entries"),
        (lambda: f1_svm(X * np.nan, y, l2=1), "NaN"),
        (lambda: f1_marginals(y, y, 0), "smoothing is 0"),
        (lambda: f1_marginals([], [], 1), "no entries"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-6), ("agm-inf", 1e-4), ("agm-1", 1e-4)])
def test_heart(shared_data, method, tol):
    problem = f1_svm(*fsopt.read_libsvm(shared_data / "heart_scale.xz"), l2=0.01)
    result = fsopt.solve(problem, method, tol=tol)
    assert result.status == "optimal"
    fsopt.verify(problem, result)
