"""Claimed bounds on extreme data, against their certificates' dual values in exact rationals."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt.data.stack import Meter
from fsopt.terms.singular import norm_above
from tests.support.examples import solve_quietly, solve_watched

exact = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])
KINDS = ["scales", "offset", "ties", "runs"]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def extreme(kind, rng, n_rows, n_columns):
    """Rows, and a radius that may be far too large for them."""
    X = rng.normal(size=(n_rows, n_columns))
    if kind == "scales":
        X *= 10.0 ** rng.integers(-12, 13, n_columns)
    elif kind == "offset":
        X += 10.0 ** rng.integers(3, 13)
    elif kind == "ties":
        X = np.sign(X)[:, rng.integers(n_columns, size=n_columns)] / 10
    else:
        X = X[np.sort(rng.integers(2, size=n_rows))]
    return X, 10.0 ** rng.integers(0, 13) / np.abs(X).max()


def root_above(square):
    return Fraction(math.isqrt(math.ceil(square * 4**200)) + 1, 2**200)


def norm_is_within(matrix, limit):
    """Whether limit^2 I - M'M is positive semidefinite, by elimination."""
    rest = limit**2 * exact(np.eye(matrix.shape[1])) - matrix.T @ matrix
    while len(rest):
        if rest[0, 0] < 0 or (rest[0, 0] == 0 and rest[0].any()):
            return False
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / (rest[0, 0] or 1)
    return limit >= 0


def solved(problem):
    result = solve_watched(problem, max_passes=40)
    fsopt.verify(problem, result)
    return result, Fraction(result.lower_bound)


@pytest.mark.parametrize("kind", KINDS)
def test_multiclass(kind, rng, n_rows=40):
    X, radius = extreme(kind, rng, n_rows, 3)
    y = np.arange(n_rows) * 7 // n_rows % 3
    result, claimed = solved(fsopt.models.multiclass_svm(X, y, radius=radius))
    shares, truth = exact(result.certificate), exact(np.eye(3)[y])
    shares = shares / shares.sum(axis=1, keepdims=True)
    gradient = (shares - truth).T @ exact(X)
    reach = Fraction(radius) * sum(root_above(row @ row) for row in gradient if row.any())
    assert claimed <= ((shares * (1 - truth)).sum() - reach) / n_rows


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_nuclear_svm(kind, intercept, rng, n_rows=40):
    X, radius = extreme(kind, rng, n_rows, 6)
    y = np.where(np.arange(n_rows) * 7 // n_rows % 2, 1, -1)
    problem = fsopt.models.nuclear_svm(X.reshape(-1, 3, 2), y, radius=radius, intercept=intercept)
    result, claimed = solved(problem)
    u = np.minimum(exact(result.certificate), Fraction(1, n_rows))
    if intercept and u.any():
        sums = {sign: u[y == sign].sum() for sign in (1, -1)}
        u = u * [min(sums.values()) / (sums[sign] or 1) for sign in y]
    matrix = ((u * y.tolist()) @ exact(X)).reshape(3, 2)
    assert claimed == 0 or norm_is_within(matrix, (u.sum() - claimed) / Fraction(radius))


@pytest.mark.parametrize("kind", KINDS)
def test_completion(kind, rng, n_rows=4):
    values = extreme(kind, rng, n_rows, 4)[0].ravel()
    rows, cols = rng.integers(4, size=len(values)), rng.integers(3, size=len(values))
    radius = np.abs(values).max() * 10.0 ** rng.integers(-1, 2) ** 3
    problem = fsopt.models.uniform_completion(rows, cols, values, shape=(4, 3), radius=radius)
    result, claimed = solved(problem)
    u, matrix = exact(result.certificate), exact(np.zeros((4, 3)))
    np.add.at(matrix, (rows, cols), u)
    room = -u @ exact(values) - claimed * np.abs(u).sum()
    assert claimed == 0 or norm_is_within(matrix, room / Fraction(radius))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", KINDS)
def test_largest_singular_value(kind, layout, rng, n_rows=200):
    X = extreme(kind, rng, n_rows, 4)[0]
    assert norm_is_within(exact(X), Fraction(norm_above(layout(X))))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(4))
def test_runs_of_equal_rows_in_a_huge_ball(seed, layout):
    entry = np.random.default_rng(seed).random()
    column = np.repeat([entry, -3 * entry * (1 + 1e-14)], [1500, 500])
    risk = fsopt.Risk(layout(np.c_[column, 0 * column]), np.ones(2000), loss="linear")
    result, _ = solved(fsopt.RegularizedProblem(risk, domain=fsopt.L2Ball(1e9)))
    claimed = max(each.lower_bound for each in (result, *result.history))
    assert claimed <= -(10**9) * abs(3 * Fraction(column[0]) + Fraction(column[-1])) / 4


@pytest.mark.parametrize("seed", range(8))
def test_the_far_ends_of_a_partly_open_box_magnify_rounding(seed):
    rng, end = np.random.default_rng(seed), 10**7
    X, y = rng.normal(size=(30, 4)) * [0, 1, 1, 1], rng.normal(size=30)
    box = fsopt.Box([-np.inf, -end, -end, -end], [np.inf, end, end, end])
    problem = fsopt.models.elastic_net(X, y, l1=0, l2=0, domain=box, intercept=False)
    result = solve_quietly(problem)
    fsopt.verify(problem, result)
    slopes = exact(result.certificate.slopes[0])
    conjugates = slopes * exact(y) + slopes * slopes / 4
    assert result.status == "optimal"
    assert result.lower_bound <= -(end * abs(slopes @ exact(X)).sum() + conjugates.sum()) / len(y)


def test_a_callback_gets_the_allowance_for_a_huge_column(rng):
    X = rng.normal(size=(24, 4))
    y = X[:, 1] + rng.normal(size=24) > 0
    result = solve_watched(fsopt.models.f1_svm(X * [1e14, 1, 1, 1], y, l2=0.1), max_passes=300)
    assert result.gap > 0.1  # which is all allowance
    assert max(each.lower_bound for each in result.history) < result.lower_bound + 0.01


@pytest.mark.parametrize("model", [fsopt.models.chain_crf, fsopt.models.chain_m3n])
def test_a_huge_entry_in_a_chain_ends_with_a_valid_bound(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(24, 4))
    y = (X[:, 1] + rng.normal(size=24) > 0).astype(int)
    X[np.argmax(y), 1] = 1e16
    problem = model(X, y, [0, 8, 16, 24], l2=0.1)
    result = solve_quietly(problem, max_passes=500)
    assert fsopt.verify(problem, result).lower_bound <= result.objective


@pytest.mark.parametrize("seed", range(10))
def test_a_conjugate_from_huge_scores_is_never_too_low(seed):
    """Every slope is then 0 or 1 in size, where the logistic conjugate is exactly 0."""
    rng = np.random.default_rng(seed)
    X, y = 1e8 * rng.uniform(1, 2, size=(30, 1)), np.tile([1, -1], 15)
    problem = fsopt.models.svm(X, y, l2=1, loss="logistic", intercept=False)
    point = rng.uniform(1, 2, size=1)
    at = problem._judge(1, Meter()).stack.linearise(point, np.zeros(1))
    assert 0 <= at.sums(point).conjugates[0] < 1e-6
