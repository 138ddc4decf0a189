"""Rigorous numbers against optima that are known exactly, and against Clarabel."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint

import fsopt
from fsopt.rigorous import bounds, reading
from fsopt.solving.verify import confirms_status
from fsopt.terms.losses import LOSSES
from fsopt.testing import strategies
from tests.support import reference
from tests.support.examples import solve_quietly, two_classes
from tests.support.rigorous import proved_bound, verdicts

exactly = np.vectorize(lambda number: Fraction(float(number)), otypes=[object])
X, Y = two_classes(24, 3)
WEIGHTS = np.arange(24) % 4 / 7
POSITIVE = fsopt.Box(0, np.inf)


def proved(problem, **options):
    return fsopt.verify(problem, solve_quietly(problem, **options), rigorous=True)


def confirmed(problem):
    result = solve_quietly(problem)
    found = fsopt.verify(problem, result, rigorous=True)
    assert confirms_status(found, result), (found, str(result))
    assert found.lower_bound >= result.lower_bound - 1e-9
    return found


def least_squares(columns, y, l2=0):
    """The exact optimum with an intercept, by elimination that skips dependent columns."""
    table = exactly(np.column_stack([columns, np.ones(len(y)), y]))
    gram = table.T @ table / len(y)
    for j in range(columns.shape[1]):
        gram[j, j] += Fraction(l2) / 2
    for j in range(len(gram) - 1):
        if gram[j, j]:
            gram = gram - np.outer(gram[:, j], gram[j]) / gram[j, j]
    return gram[-1, -1]


def regression(columns, y, loss="squared", **terms):
    return fsopt.RegularizedProblem(fsopt.Risk(columns, y, loss=loss), intercept=True, **terms)


TABLES = {
    "plain": X,
    "one-hot": np.column_stack([X, np.eye(3)[np.arange(24) % 3]]),
    "repeated and empty": np.column_stack([X, X[:, 0], 0 * Y]),
    "far from zero": X + np.array([1e8, 0, 2000]),
    "float32": X.astype(np.float32),
}


@pytest.mark.parametrize("l2", [0, 0.1])
@pytest.mark.parametrize("table", TABLES)
def test_least_squares_is_bracketed(table, l2):
    found, optimum = (
        confirmed(regression(TABLES[table], Y, l2=l2)),
        least_squares(TABLES[table], Y, l2),
    )
    assert found.lower_bound <= optimum <= found.objective


@pytest.mark.parametrize("noise", [1e-7, 1e-9, 1e-12, 0])
def test_nearly_dependent_columns_count_to_their_last_bit(noise):
    """Without noise, only the round-off of the sum keeps the last column independent."""
    columns = np.column_stack([X, X[:, 0] + X[:, 1] + noise * np.cos(np.arange(24))])
    problem, optimum = regression(columns, Y), least_squares(columns, Y)
    rough = solve_quietly(regression(X, Y)).certificate  # which ignores that column
    assert optimum - Fraction(1, 10**12) <= proved_bound(problem, rough) <= optimum


@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.5, 0.9]))
@settings(max_examples=4)
def test_a_quantile_line_is_bracketed(seed, level):
    """Some best line passes through two of the points."""
    s, y = np.random.default_rng(seed).normal(size=(2, 7))
    found = confirmed(regression(s[:, None], y, fsopt.losses.Quantile(level)))
    s, y, level = exactly(s), exactly(y), Fraction(level)
    lines = (
        y - y[i] - (s - s[i]) * (y[j] - y[i]) / (s[j] - s[i]) for i in range(7) for j in range(i)
    )
    optimum = min(sum(max(level * r, (level - 1) * r) for r in line) / 7 for line in lines)
    assert found.lower_bound <= optimum <= found.objective


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.sampled_from([0.01, 0.3, 0.99]))
@settings(max_examples=6)
def test_the_objective_is_the_exact_one_rounded_up(point, share):
    hinge = fsopt.Risk(sparse.csr_array(X), Y, loss="hinge", weights=WEIGHTS, offset=X[:, 0])
    objective = 0.3 * hinge + fsopt.CVaR(hinge, tail=share) + fsopt.ChiSquare(hinge, penalty=share)
    problem = fsopt.RegularizedProblem(objective, l1=[0, 0.1, 2], l2=0.7, intercept=True)
    program = reading.read_program(problem)
    x = reading.read_point(problem, program, point[:3], point[3])
    above, violation = bounds.objective_and_violation(program, x)

    x, b, share = exactly(point[:3]), Fraction(point[3]), Fraction(share)
    h = np.maximum(1 - exactly(Y) * (exactly(X) @ x + b + exactly(X[:, 0])), 0)
    q = exactly(hinge._sample.weights)
    h, q = h[q > 0], q[q > 0] / q.sum()
    tail = min(t + q @ np.maximum(h - t, 0) / share for t in h)
    # The worst distribution is affine in the loss, on the rows above some loss.
    ratios = [
        (h >= cut) * (1 + (h - (q @ ((h >= cut) * (h + share)) - share) / (q @ (h >= cut))) / share)
        for cut in h
    ]
    worst = max(q @ (r * h - share / 2 * (r - 1) ** 2) for r in ratios if min(r) >= 0)
    penalties = exactly([0, 0.1, 2]) @ abs(x) + Fraction(0.7) / 2 * (x @ x)
    exact = Fraction(0.3) * (q @ h) + tail + worst + penalties
    assert above - 2 * math.ulp(above) < exact <= above
    assert violation == 0


@pytest.mark.parametrize(
    ("domain", "terms", "optimum"),
    [
        (fsopt.L2Ball(2), {}, -10),
        (fsopt.L2Ball(0), {}, 0),
        (fsopt.L2Ball(2), {"l2": 1}, -8),
        (fsopt.L1Ball(2), {}, -8),
        (fsopt.L1Ball(2), {"l1": 1}, -6),
        (fsopt.ElasticNetBall(0, 2), {}, -10),
        (fsopt.ElasticNetBall(1, 1.5), {"l1": [3, 0]}, -4),
        (fsopt.Simplex(), {}, -4),
        (fsopt.Simplex(0.75), {}, -2.25),
        (fsopt.Box([-1, 0], [np.inf, 0.5]), {}, -5),
        (None, {"l2": [1, 2], "l1": 1}, -4.25),
    ],
)
def test_each_domain_has_its_closed_form(domain, terms, optimum):
    risk = fsopt.Risk([[3.0, -4.0]], [1], loss="linear")
    found = confirmed(fsopt.RegularizedProblem(risk, domain=domain, **terms))
    assert optimum - 1e-6 <= found.lower_bound <= optimum


@pytest.mark.parametrize(
    ("domain", "rows", "x", "excess"),
    [
        (fsopt.L2Ball(1), [], [0.6, 0.8], (Fraction(0.6) ** 2 + Fraction(0.8) ** 2 - 1) / 2),
        (fsopt.L1Ball(0.3), [], [0.1, -0.2], Fraction(0.1) + Fraction(0.2) - Fraction(0.3)),
        (fsopt.Simplex(), [], [0.3, 0.7], 1 - Fraction(0.3) - Fraction(0.7)),
        (None, [LinearConstraint([1, 1], 1, 1)], [0.1, 0.9], Fraction(0.1) + Fraction(0.9) - 1),
        (POSITIVE, [], [-5e-324, 1], Fraction(5e-324)),
    ],
)
def test_a_miss_by_round_off_is_a_violation(domain, rows, x, excess):
    problem = fsopt.ConstrainedProblem(fsopt.Risk(X[:, :2], Y, loss="hinge"), rows, domain=domain)
    program = reading.read_program(problem)
    violation = bounds.objective_and_violation(program, reading.read_point(problem, program, x, 0))[
        1
    ]
    assert 0 < excess <= violation <= excess * (1 + Fraction(1, 10**15))


@pytest.mark.parametrize(
    "terms", [{}, *(pytest.param({name: 0.01}, marks=pytest.mark.slow) for name in ("l1", "l2"))]
)
@pytest.mark.parametrize("loss", sorted(set(LOSSES) - {"linear"}))
def test_every_loss_is_confirmed(loss, terms):
    y = Y if LOSSES[loss].is_margin else np.exp(X[:, 0] * X[:, 1] / 4)
    risk = fsopt.Risk(X[:, :2], y, loss=loss, weights=WEIGHTS, offset=X[:, 2] / 9)
    found = confirmed(fsopt.RegularizedProblem(risk, intercept=True, **terms))
    assert found.lower_bound <= found.objective


def test_a_category_of_one_class_has_its_infimum_bounded():
    """The other rows are positive one time in three, and the first three cost nothing."""
    problem = regression([[1.0]] * 3 + [[0.0]] * 3, [1, 1, 1, 1, -1, -1], "logistic")
    infimum = (math.log(3) + 2 * math.log(1.5)) / 6
    assert infimum - 1e-6 <= proved(problem).lower_bound <= infimum + 1e-16


def test_a_non_negative_fit_holds_some_coefficients_at_zero():
    columns = np.column_stack([X[:, 0], -X[:, 1]])
    found, optimum = confirmed(regression(columns, Y, domain=POSITIVE)), least_squares(X[:, :1], Y)
    assert found.lower_bound <= optimum <= found.objective


@pytest.mark.parametrize("domain", [fsopt.L2Ball(9), None])
def test_infeasibility_is_proved(domain):
    errors = fsopt.Risk(X, Y, loss="squared")
    cap = errors <= float(least_squares(X, Y)) - 1e-3
    crossed = [LinearConstraint([0.1, 0.3, 0], 1, np.inf), LinearConstraint([0.2, 0.6, 0], 0, 1.9)]
    for constraints in [cap], crossed:
        problem = fsopt.ConstrainedProblem(errors, constraints, domain=domain, intercept=True)
        assert confirmed(problem).lower_bound == math.inf


@pytest.mark.parametrize("gain", [0.0944408190395437, 0.1, 0.7, 3.3])
def test_a_weight_moves_where_no_slope_can(gain):
    """The intercept rises until 1 + b = 0.5, where the hinge's slope is at its end."""
    rising, cap = (
        fsopt.Risk([[0.0]], [y], loss=loss) for y, loss in [(-gain, "linear"), (-1, "hinge")]
    )
    found = confirmed(fsopt.ConstrainedProblem(rising, [cap <= 0.5], l2=1, intercept=True))
    assert found.lower_bound <= gain / 2 <= found.objective


def test_a_pair_of_assets_has_its_exact_portfolio():
    returns = exactly(X[:, :2])
    mean = returns.sum(axis=0) / 24
    (a, b), (_, d) = 3 * (returns - mean).T @ (returns - mean) / 24
    optimum = -(mean @ np.array([[d, -b], [-b, a]]) @ mean) / (4 * (a * d - b * b))
    found = confirmed(fsopt.models.mean_variance(X[:, :2], risk_aversion=3))
    assert found.lower_bound <= optimum <= found.objective


def test_one_column_has_its_exact_auc():
    gaps = np.subtract.outer(exactly(X[Y > 0, 0]), exactly(X[Y < 0, 0])).ravel()
    optimum = 1 - gaps.sum() ** 2 / (gaps @ gaps) / len(gaps)
    found = confirmed(fsopt.models.auc(X[:, :1], Y, domain=fsopt.L2Ball(9)))
    assert found.lower_bound <= optimum <= found.objective
    assert found.violation == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*linear risk of one row")
@pytest.mark.parametrize(
    "kind", ["constrained", "regularized", "general", "dro", "auc", "mean_variance"]
)
@given(data=st.data())
@settings(max_examples=12)
def test_no_bound_is_above_clarabels_point(kind, data):
    spec = data.draw(strategies.problems(kind))
    problem = spec.build()
    results = [solve_quietly(problem, max_passes=passes) for passes in (3, 300)]
    assert "refused" not in verdicts(problem, results, reference.witnesses(spec))


@pytest.mark.slow
def test_a9a_loses_nothing_of_its_bound(shared_data):
    if not (shared_data / "a9a.xz").exists():
        pytest.skip("a9a.xz is absent")
    rows, labels = fsopt.read_libsvm(shared_data / "a9a.xz")
    confirmed(fsopt.models.neyman_pearson(rows, labels, level=0.1, radius=5))
    assert confirmed(fsopt.models.svm(rows, labels, l2=1e-4)).violation == 0


def test_a_linear_worst_case_whose_other_rows_have_next_to_no_mass():
    rng = np.random.default_rng(0)
    returns = fsopt.Risk(1e3 * rng.normal(size=(12, 2)), rng.normal(size=12), loss="linear")
    errors = fsopt.Risk(rng.normal(size=(3, 2)), rng.normal(size=3), loss="quantile")
    objective = 0.3 * fsopt.CVaR(returns, tail=0.05) + 5 * fsopt.CVaR(errors, tail=0.05)
    problem = fsopt.RegularizedProblem(objective, domain=fsopt.Simplex(), l2=0.1, intercept=True)
    result = fsopt.solve(problem, tol=1e-8)
    ratios = result.certificate.ratios[0]
    ratios[ratios < 1e-9] = 1e-40
    assert proved_bound(problem, result.certificate) == pytest.approx(result.objective, abs=1e-4)
