"""The models of primal coordinate descent, against Newton's method and brute force."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fsopt
from fsopt._core.gram_descent import solve_on_support, sweep
from fsopt.methods.coordinate import primal
from fsopt.models import elastic_net, svm
from tests.support.examples import certified


def correlated(n_rows, n_columns, density=1.0):
    """With an equal pair, a constant and an empty column."""
    rng = np.random.default_rng(n_rows)
    X = rng.normal(size=(n_rows, n_columns)) + rng.normal(size=(n_rows, 1))
    X *= rng.random(X.shape) < density
    X[:, 0], X[:, 2], X[:, 3] = X[:, 1], 1, 0
    return X, np.sign(X[:, :12] @ rng.normal(size=12) + rng.normal(size=n_rows))


def least_by_signs(gram, linear, l1):
    values = []
    for signs in map(np.array, itertools.product([-1, 0, 1], repeat=len(linear))):
        x, on = np.zeros(len(linear)), signs != 0
        x[on] = np.linalg.lstsq(gram[np.ix_(on, on)], -(linear + l1 * signs)[on], rcond=None)[0]
        values.append(x @ gram @ x / 2 + linear @ x + l1 * np.abs(x).sum())
    return min(values)


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([1e-3, 0.3]))
def test_steps_on_a_gram_matrix_reach_the_best_of_all_signs(seed, n_rows, l1):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(n_rows, 4)) + 2 * rng.normal(size=(n_rows, 1)), rng.normal(size=4)
    gram, linear = A.T @ A, A.T @ rng.normal(size=n_rows)
    slopes = gram @ x + linear
    for _ in range(20):
        solve_on_support(gram, slopes, x, l1)
        sweep(gram, slopes, x, l1, 1)
    assert slopes == pytest.approx(gram @ x + linear, abs=1e-8)
    value = x @ gram @ x / 2 + linear @ x + l1 * np.abs(x).sum()
    assert value == pytest.approx(least_by_signs(gram, linear, l1), abs=1e-8)


@pytest.fixture(params=["gram", "columns"])
def small_sets(request, monkeypatch):
    """Working sets must then grow several times, with either model."""
    monkeypatch.setattr(primal, "SPARSE_NEWCOMERS", 3)
    monkeypatch.setattr(primal, "DENSE_NEWCOMERS", 3)
    if request.param == "columns":
        monkeypatch.setattr(primal, "MOST_GRAM_COLUMNS", -1)
        monkeypatch.setattr(primal, "has_cheap_gram", lambda matrix: False)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(("loss", "l2"), [("squared", 0), ("logistic", 0), ("huber", 0.01)])
def test_each_model_agrees_with_the_barrier(small_sets, loss, l2, layout, intercept):
    X, y = correlated(80, 120, 0.3)
    risk = fsopt.Risk(layout(X), y, loss=loss, weights=np.arange(80) % 4)
    problem = fsopt.RegularizedProblem(risk, l1=0.02, l2=l2, intercept=intercept)
    result = certified(problem, "coordinate", tol=1e-10)
    assert result.objective == pytest.approx(certified(problem, "newton").objective, abs=1e-6)
    assert 5 < np.count_nonzero(result.x) < 80


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("columns", "targets"), [(1e45, 1), (1e-45, 1), (1, 1e45), (1, 1e-45)])
def test_units_beyond_float32_change_nothing(small_sets, columns, targets, layout):
    X, y = correlated(80, 40, 0.3)
    plain = certified(elastic_net(X, y, l1=0.05, l2=0), "newton", tol=1e-9)
    problem = elastic_net(layout(X * columns), y * targets, l1=0.05 * columns * targets, l2=0)
    result = certified(problem, "coordinate", tol=0, rtol=1e-8)
    assert result.objective / targets**2 == pytest.approx(plain.objective, rel=1e-7)


def test_a_tall_lasso_reads_the_data_a_few_times():
    X, y = correlated(3000, 40)
    result = certified(elastic_net(X * np.logspace(-2, 4, 40) + 1e3, y, l1=1e-3, l2=0))
    assert (result.method, result.passes <= 12) == ("coordinate", True)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("parameter", ["l1", "l2"])
def test_a_path_that_keeps_its_work_matches_separate_solves(small_sets, layout, parameter):
    X, y = correlated(80, 60, 0.3)
    X[:, 5] = 1e9 + np.arange(80) % 7  # which the judge shifts
    problem = svm(layout(X), y, l1=0.02, l2=0.01, loss="logistic")
    path = fsopt.solve_path(problem, **{parameter: [9, 0.1, 0.01, 0, 0.05]})
    for each, result in zip(pickle.loads(pickle.dumps(path)).problems, path, strict=True):
        assert result.status == "optimal"
        assert result.objective == pytest.approx(fsopt.solve(each, "newton").objective, abs=1e-6)
        fsopt.verify(each, result)


def test_a_lasso_path_forms_one_gram_matrix():
    X, y = correlated(500, 30, 0.2)
    problem = elastic_net(sparse.csr_array(X), y, l1=1, l2=0, intercept=False)
    path = fsopt.solve_path(problem, l1=np.geomspace(0.1, 1e-3, 10))
    assert [result.passes for result in path] == [3] + [1] * 9
