"""Tables as they come: derived columns, huge counts, and one-hot blocks beside the intercept."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import fsopt
from fsopt import models
from tests.support.examples import certified, solve_quietly

NON_NEGATIVE = fsopt.Box(0, np.inf)


def regression(X, y, loss="squared", **terms):
    loss = fsopt.losses.Quantile(0.9) if loss == "quantile" else loss
    return fsopt.RegularizedProblem(fsopt.Risk(X, y, loss=loss), intercept=True, **terms)


def with_total(digits, seed=0):
    """Parts and their stored total, the same span in a good basis, and a target."""
    rng = np.random.default_rng(seed)
    parts = np.round(2**20 * rng.lognormal(size=(150, 3))) / 2**10
    total = np.array([float(f"{entry:.{digits}g}") for entry in parts.sum(axis=1)])
    rest = total - parts.sum(axis=1)  # exact, on these grids
    y = parts @ [1e-3, -2e-3, 5e-4] + rng.normal(size=150)
    return np.c_[parts, total], np.c_[parts / 1e3, rest / rest.std()], y


PROBLEMS = {
    "squares": regression,
    "quantile": lambda X, y: regression(X, y, "quantile"),
    "logistic": lambda X, y: models.svm(X, y > np.median(y), l2=0, loss="logistic"),
    "hinge": lambda X, y: models.svm(X, y > np.median(y), l2=0),
    "dro": lambda X, y: models.dro(X, y > np.median(y), penalty=1, l2=0, intercept=True),
}


@pytest.mark.parametrize("digits, form", [(7, np.asarray), (9, sparse.csr_array)])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_stored_total_gives_the_optimum_of_a_good_basis(kind, digits, form):
    X, basis, y = with_total(digits)
    expected, result = certified(PROBLEMS[kind](basis, y)), certified(PROBLEMS[kind](form(X), y))
    assert result.lower_bound <= expected.objective
    assert expected.lower_bound <= result.objective <= expected.objective + 2e-6


def test_the_objective_of_huge_coefficients_is_their_exact_one():
    X, basis, y = with_total(10)
    result = certified(regression(X, y))
    exact = np.vectorize(Fraction, otypes=[object])
    residuals = exact(X) @ exact(result.x) + Fraction(result.intercept) - exact(y)
    assert np.abs(result.x).max() > 1e4
    assert result.objective == pytest.approx(float((residuals**2).mean()), rel=1e-12)
    assert result.lower_bound <= np.linalg.lstsq(np.c_[basis, np.ones(150)], y)[1][0] / 150


def test_columns_that_agree_to_fifteen_digits_are_named():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(1 + rng.random((300, 3)) / 3, columns=["width", "age", "length"])
    table["perimeter"] = [float(f"{x:.14g}") for x in 2 * (table.width + table.length)]
    result = solve_quietly(regression(table, rng.normal(size=300)))
    assert result.status in ("stationary", "stalled")
    assert "'width', 'length', 'perimeter' give each other" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_non_negative_one_hot_blocks_beside_the_intercept(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.eye(5)[rng.integers(5, size=200)], np.eye(3)[rng.integers(3, size=200)]]
    X = np.c_[X, 1e3 * rng.lognormal(size=(200, 2)), rng.integers(1990, 2020, 200)]
    y = X @ (rng.normal(size=11) / X.std(axis=0)) + rng.normal(size=200)
    standardised = (X - X.mean(axis=0)) / X.std(axis=0)
    optimum = optimize.lsq_linear(standardised, y - y.mean(), (0, np.inf), "bvls").cost / 100
    result = certified(regression(X, y, domain=NON_NEGATIVE))
    assert result.lower_bound - 1e-12 <= optimum <= result.objective + 1e-12


HUGE_COLUMN = {
    "cap": lambda X, y: models.neyman_pearson(X, y, level=0.2, radius=100, intercept=True),
    "cap hinge": lambda X, y: models.neyman_pearson(X, y, level=0.5, radius=100, loss="hinge"),
    "auc": lambda X, y: models.auc(X, y, domain=fsopt.L2Ball(100)),
    "ridge": lambda X, y: regression(X, 1.0 * y, l2=1e-9),
    "lasso": lambda X, y: regression(X, 1.0 * y, l1=1e-9),
}


@pytest.mark.parametrize("kind", HUGE_COLUMN)
def test_a_column_of_identifiers_costs_no_certificate(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 3)) + np.array([0, 0, 3])
    y = X[:, 0] + X[:, 2] + rng.normal(size=150) > 3
    # The penalty and the ball hardly bind at either size.
    expected = certified(HUGE_COLUMN[kind](X, y))
    result = certified(problem := HUGE_COLUMN[kind](X * [1, 1, 1e12], y))
    assert fsopt.verify(problem, result, rigorous=True).lower_bound > result.lower_bound - 1e-9
    assert result.lower_bound <= expected.objective
    assert result.objective == pytest.approx(expected.objective, abs=2e-6)


@pytest.mark.filterwarnings("ignore::fsopt.ConvergenceWarning")
def test_a_category_of_one_class_has_its_infimum_bounded():
    rng = np.random.default_rng(0)
    codes, years = rng.integers(4, size=200), rng.integers(1990, 2020, 200)
    y, X = (rng.random(200) < 0.4) | (codes == 0), np.c_[np.eye(4)[codes], years]
    rest = certified(models.svm(X[codes > 0, 1:], y[codes > 0], l2=0, loss="logistic"))
    result = certified(models.svm(X, y, l2=0, loss="logistic"))
    assert result.lower_bound <= rest.objective * (codes > 0).mean() <= result.objective + 1e-6
    assert "separable" in result.message


def test_well_conditioned_counts():
    rng = np.random.default_rng(0)
    X = rng.integers(1000, 10000, (100, 3))
    result = certified(regression(X, X @ [2, -1, 4] + 7 + rng.integers(-2, 3, 100)))
    assert result.objective == pytest.approx(1.836056, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, kind, optimum",
    [
        ("volat", "squared", 1399.85417),
        ("volat", "quantile", 6.06677981),
        ("driving", "squared", 185075.426),
        ("driving", "quantile", 71.9307914),
        ("driving", "non-negative", 895304.744),
        ("produc", "squared", 1.88614211),
        ("produc", "quantile", 0.240159439),
        ("meats", "squared", 0.0762970641),
        ("meats", "quantile", 0.0252807786),
        ("fatalities", "squared", 0.000357731294),
        ("caschool", "non-negative", 8.53017005),
        ("caschool_classes", "cap", 0.359145145),
        ("states_war_classes", "cap", 1.17985017),
    ],
)
def test_public_tables_reach_their_outside_optima(shared_data, name, kind, optimum):
    with np.load(shared_data / "raw_tables.npz") as tables:
        X, y = tables[f"{name}_X"], tables[f"{name}_y"]
    if kind == "cap":
        problem = models.neyman_pearson(X, y, level=0.2, radius=100, loss="hinge", intercept=True)
    elif kind == "non-negative":
        problem = regression(X, y, domain=NON_NEGATIVE)
    else:
        problem = regression(X, y, kind)
    result = certified(problem)
    assert result.lower_bound <= optimum * (1 + 1e-8)
    # On raw columns, Clarabel's value for a cap can be too high by a few millionths.
    assert optimum * (1 - (1e-5 if kind == "cap" else 1e-8)) <= result.objective
    assert result.objective <= optimum * (1 + 1e-6) + result.tol
