import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import fsopt
from bench.harness import DataFolder
from fsopt.data.stack import Meter
from fsopt.methods.base import Progress, Settings
from fsopt.methods.coordinate.watch import Patience
from fsopt.methods.tolerance import Tolerance
from fsopt.models import elastic_net, svm
from fsopt.solving.table import FASTEST
from tests.support.examples import certified, solve_quietly, two_classes

SMOOTH = ["smoothed_hinge", "squared_hinge", "logistic", "squared", "huber"]
CASES = [
    *[(loss, 0.05, l1) for loss in [*SMOOTH, "hinge", "absolute", "quantile"] for l1 in (0, 0.02)],
    *[(loss, 0, 0.02) for loss in [*SMOOTH, "hinge", "absolute", "quantile"]],
]


def awkward(layout=np.asarray):
    """With a duplicate, a constant and an empty column, and an empty row."""
    X, y = two_classes(60, 8)
    X[:, 0], X[:, 2], X[:, 3] = X[:, 1], 1, 0
    X[5] = 0
    return layout(X), y


def wide_csr(X):
    X = sparse.csr_array(X.astype(np.float32))
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, wide_csr])
@pytest.mark.parametrize(("loss", "l2", "l1"), CASES)
def test_numpy_confirms_the_optimum(loss, l2, l1, layout, intercept):
    risk = fsopt.Risk(*awkward(layout), loss=loss, weights=np.arange(60) % 4)
    problem = fsopt.RegularizedProblem(risk, l2=l2, l1=l1, intercept=intercept)
    result = fsopt.solve(problem, "coordinate")
    found = fsopt.verify(problem, result)
    assert (result.status, result.method) == ("optimal", "coordinate")
    assert found.objective - found.lower_bound <= 1.001e-6


def test_ridge_matches_its_closed_form():
    X, y = two_classes()
    centred = X - X.mean(axis=0)
    x = np.linalg.solve(centred.T @ centred + 0.05 * len(y) * np.eye(5), centred.T @ y)
    result = certified(elastic_net(X, y, l1=0, l2=0.1), "coordinate", tol=1e-12)
    assert result.x == pytest.approx(x, abs=1e-5)
    assert result.intercept == pytest.approx(np.mean(y - X @ x), abs=1e-5)


def test_intercept_is_not_penalised():
    X, y = two_classes(100)[0], np.arange(100) >= 10
    result = certified(svm(X, y, l2=1e9, loss="logistic"), "coordinate", tol=1e-10)
    assert result.intercept == pytest.approx(np.log(9), abs=1e-3)


@pytest.mark.parametrize("model", [svm, elastic_net])
def test_zero_tolerance_stalls_and_a_warm_start_saves_passes(model):
    problem = model(*awkward(), l2=0.05, l1=0.01)
    exact = solve_quietly(problem, "coordinate", tol=0)
    assert (exact.status, exact.method) == ("stalled", "coordinate")
    assert 0 < exact.gap < 1e-11
    assert certified(problem, "coordinate", warm_start=exact).passes <= 8


def test_equal_seeds_give_equal_bits():
    problem = svm(*awkward(), l2=0.01)
    first, second = (fsopt.solve(problem, "coordinate", seed=3) for _ in range(2))
    assert np.array_equal(first.x, second.x)


@pytest.mark.parametrize(
    ("loss", "terms"),
    [
        ("squared", {}),
        ("linear", {"l2": 1}),
        ("squared", {"l2": 1, "domain": fsopt.L2Ball(1)}),
    ],
)
def test_refusal_names_newton(loss, terms):
    problem = fsopt.RegularizedProblem(fsopt.Risk(*two_classes(), loss=loss), **terms)
    with pytest.raises(ValueError, match="newton"):
        fsopt.solve(problem, "coordinate")


def test_auto_hands_over_openly_and_the_name_never(monkeypatch):
    monkeypatch.setitem(FASTEST, "RegularizedProblem", "coordinate")
    X, y = two_classes()
    problem = svm((X + 3) * np.logspace(-3, 5, 5), y, l2=1e-3)
    assert certified(problem).method == "newton"
    named = solve_quietly(problem, "coordinate", max_passes=3000)
    assert (named.status, named.method) == ("limit", "coordinate")
    fsopt.verify(problem, named)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "l2", "l1", "intercept"),
    [
        (svm, "a9a", 1e-4, 0, True),
        (svm, "a9a", 1e-4, 0, False),
        (svm, "w8a", 1e-4, 0, False),
        (svm, "news20", 1e-4, 0, False),
        (svm, "heart_scale", 0, 0.01, True),
        (elastic_net, "abalone_scale", 1e-3, 0.01, True),
        (elastic_net, "news20", 1e-4, 2e-4, False),
    ],
)
def test_auto_matches_the_known_optima(shared_data, model, name, l2, l1, intercept):
    folder, terms = DataFolder(shared_data), {"l2": l2, "l1": l1, "intercept": intercept}
    result = certified(model(*fsopt.read_libsvm(folder.file(name)), **terms))
    optimum = folder.optimum(model.__name__, name, **terms)
    assert result.status == "optimal"
    assert result.lower_bound - 1e-8 <= optimum <= result.objective + 1e-8


@pytest.mark.parametrize(("seed", "loss"), [(261, "squared_hinge"), (291, "squared")])
def test_a_slow_intercept_still_stalls(seed, loss):
    rng = np.random.default_rng(seed)
    rng.integers(2, size=2)
    X, y = rng.normal(size=(5, 2)), np.append([1, -1], rng.choice([-1, 1], 5)[2:])
    problem = fsopt.RegularizedProblem(fsopt.Risk(X, y, loss=loss), l2=0.01, intercept=True)
    assert solve_quietly(problem, "coordinate", tol=1e-16, max_passes=15_000).status == "stalled"


@pytest.mark.parametrize(("rate", "is_spent"), [(0.999, True), (0.7, False)])
def test_auto_leaves_a_hopeless_ascent_long_before_its_allowance(rate, is_spent):
    settings = Settings(None, False, None, Tolerance(1e-6, 0), None, may_hand_over=True)
    meter = Meter()
    patience = Patience(meter, settings, allowance=300, forecasts=True)
    assert not patience.is_spent(Progress(None, 1.0, 0.0, 0.0, None))
    meter.count(32)
    assert patience.is_spent(Progress(None, 1.0, 0.0, 1 - rate**32, None)) == is_spent


@pytest.mark.parametrize("intercept", [False, True])
def test_an_l1_svm_on_wide_sparse_data_matches_a_linear_program(intercept):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.random((300, 3000)) * (rng.random((300, 3000)) < 0.02))
    y, l1 = np.sign(X @ rng.normal(size=3000)), 2e-3
    result = certified(svm(X, y, l1=l1, l2=0, intercept=intercept), "coordinate", tol=1e-5)
    signed = sparse.diags_array(y) @ X
    dual = linprog(
        -np.ones(300),
        sparse.vstack([signed.T, -signed.T]),
        np.full(6000, l1),
        *(([y], [0]) if intercept else (None, None)),
        bounds=(0, 1 / 300),
    )
    assert result.method == "coordinate"
    assert result.lower_bound - 1e-9 <= -dual.fun <= result.objective + 1e-9
