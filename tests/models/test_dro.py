import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fsopt
from fsopt.data.stack import Meter
from fsopt.models import dro
from fsopt.testing import MARGIN_LOSSES, ModelSpec
from tests.support import reference
from tests.support.examples import certified, solve_quietly, two_classes
from tests.support.reference import minimum

X, Y = two_classes(60, 4)
WEIGHTS = np.random.default_rng(1).integers(0, 4, len(Y))
PENALTIES = [{"l2": 0.01}, {"l2": 0, "l1": 0.03}, {"l2": 0.01, "l1": 0.03}]
METHODS = ["newton", "coordinate"]


def clarabel(penalty, l2, l1=0, **options):
    arguments = {"X": X, "y": Y, "penalty": penalty, "l2": l2, "l1": l1, **options}
    return reference.optimum(ModelSpec("dro", arguments))


@pytest.mark.parametrize("penalty", [1e-3, 0.3, 30])
def test_the_objective_and_weights_are_those_of_the_definition(penalty):
    result = certified(dro(X, Y, penalty=penalty, l2=0.1))
    p, n = cp.Variable(len(Y), nonneg=True), len(Y)
    gain = p @ np.maximum(1 - Y * (X @ result.x), 0) - penalty / 2 * cp.sum_squares(n * p - 1) / n
    risk = -minimum(-gain, [cp.sum(p) == 1])
    assert result.objective == pytest.approx(risk + 0.05 * result.x @ result.x, abs=1e-6)
    np.testing.assert_allclose(result.worst_case_weights, p.value, atol=1e-3)


@pytest.mark.parametrize("loss", MARGIN_LOSSES)
@pytest.mark.parametrize("penalties", PENALTIES)
@pytest.mark.parametrize(("penalty", "intercept"), [(1, False), (0.05, True)])
def test_the_optimum_is_clarabels(loss, penalties, penalty, intercept):
    options = {"penalty": penalty, "loss": loss, "intercept": intercept, **penalties}
    result = certified(dro(X, Y, **options))
    assert result.objective == pytest.approx(clarabel(**options), abs=5e-6)


@pytest.mark.parametrize("l1", [0, 0.03])
@pytest.mark.parametrize("penalty", [0.1, 10])
@pytest.mark.parametrize("intercept", [False, True])
def test_coordinate_steps_reach_clarabels_optimum(penalty, l1, intercept):
    result = certified(dro(X, Y, penalty=penalty, l2=0.1, l1=l1, intercept=intercept), "coordinate")
    assert result.method == "coordinate"
    assert result.objective == pytest.approx(
        clarabel(penalty, 0.1, l1, intercept=intercept), abs=5e-6
    )


@given(
    st.integers(0, 2**32),
    st.sampled_from(MARGIN_LOSSES),
    st.sampled_from(PENALTIES),
    st.sampled_from([1e-4, 1, 1e4]),
    st.booleans(),
    st.sampled_from([0, 1e-9, 1e-3, 1, 100]),
)
def test_weak_duality(seed, loss, penalties, penalty, intercept, noise):
    rng = np.random.default_rng(seed)
    options = {"loss": loss, "intercept": intercept, "weights": WEIGHTS, **penalties}
    problem = dro(X, Y, penalty=penalty, **options)
    result = solve_quietly(problem, tol=1e-9)
    judge, best = problem._judge(1, Meter()), result.certificate
    weights = best.weights + noise * rng.normal(size=len(Y))
    proof = judge.prove(judge.dual_point(weights, best.slopes + noise * rng.normal(size=len(Y))))
    assert proof.lower_bound <= result.objective
    found = problem._recheck(result.x, result.intercept, proof.certificate)
    assert found.lower_bound == pytest.approx(proof.lower_bound, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_weights_act_as_repeated_rows(method):
    rows = np.repeat(np.arange(len(Y)), WEIGHTS)
    weighted = certified(dro(X, Y, penalty=0.5, l2=0.1, weights=WEIGHTS), method, tol=1e-10)
    repeated = certified(dro(X[rows], Y[rows], penalty=0.5, l2=0.1), method, tol=1e-10)
    assert weighted.objective == pytest.approx(repeated.objective, abs=1e-10)
    totals = np.bincount(rows, repeated.worst_case_weights, len(Y))
    np.testing.assert_allclose(weighted.worst_case_weights, totals, atol=1e-4)


def test_a_huge_penalty_gives_the_svm_which_has_no_worst_case():
    plain = certified(fsopt.models.svm(X, Y, l2=0.01, intercept=False))
    robust = certified(dro(X, Y, penalty=1e9, l2=0.01))
    assert robust.objective == pytest.approx(plain.objective, abs=2e-6)
    assert plain.worst_case_weights is None


def test_the_intercept_is_not_penalised():
    y = np.repeat([1, -1], [90, 10])
    problem = dro(np.ones((100, 1)), y, penalty=1e9, l2=1e12, loss="logistic", intercept=True)
    assert certified(problem, tol=1e-10).intercept == pytest.approx(math.log(9), abs=1e-4)


@pytest.mark.parametrize("loss", MARGIN_LOSSES)
@pytest.mark.parametrize("penalties", [{"l2": 1e-5}, {"l2": 0, "l1": 1e-4}])
def test_raw_columns(loss, penalties):
    raw = np.c_[X * [1e-3, 1, 1e2, 1e5], np.zeros(len(Y)), np.full(len(Y), 7), X[:, 1]]
    certified(dro(raw, Y, penalty=1e-3, loss=loss, intercept=True, **penalties))


@pytest.mark.parametrize("method", METHODS)
def test_wide_sparse_data(method):
    rng, count = np.random.default_rng(0), 100 * len(Y)
    places = rng.integers(len(Y), size=count), rng.integers(20_000, size=count)
    wide = sparse.coo_array((rng.random(count), places), shape=(len(Y), 20_000))
    certified(dro(wide, Y, penalty=1, l2=0.01), method)


@pytest.mark.parametrize("method", METHODS)
def test_formats_agree_and_equal_seeds_give_equal_bits(method):
    single = X.astype(np.float32)
    single.flags.writeable = False
    first, second, *others = (
        certified(dro(data, Y > 0, penalty=1, l2=0.1), method)
        for data in (single, single, sparse.csc_array(single), single.tolist())
    )
    np.testing.assert_array_equal(first.x, second.x)
    assert [each.objective for each in others] == pytest.approx([first.objective] * 2, abs=1e-6)


def test_l1_gives_exact_zeros():
    noisy = np.c_[X, 0.01 * np.random.default_rng(0).normal(size=(len(Y), 5))]
    assert not certified(dro(noisy, Y, penalty=1, l2=0, l1=0.03)).x[4:].any()


@pytest.mark.parametrize("seed", range(3))
def test_nearly_equal_columns_give_no_false_bound(seed):
    rng = np.random.default_rng(seed)
    rows = np.round(64 * rng.normal(size=(60, 3))) / 64
    signs = np.sign(rows @ [1, 1, 0.5] + rng.normal(size=60))
    options = {"penalty": 1, "l2": 0, "loss": "logistic", "intercept": True}
    attained = solve_quietly(dro(rows, signs, **options), tol=1e-11).objective
    rows[:, 1] = rows[:, 0] + rows[:, 1] / 2**20  # exact, so the optimum stays
    problem = dro(rows, signs, **options)
    result = solve_quietly(problem, tol=1e-9)
    assert result.lower_bound <= attained
    fsopt.verify(problem, result)


def test_without_penalties_the_claim_is_true():
    problem = dro(X, Y, penalty=1, l2=0, loss="logistic")
    result = fsopt.solve(problem)
    fsopt.verify(problem, result)
    assert result.status in ("optimal", "stationary")
    assert result.objective == pytest.approx(clarabel(1, 0, loss="logistic"), abs=5e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [{"tol": 1e-16}, {"max_passes": 1}, {"max_passes": 12}])
def test_every_ending_has_a_valid_bound(method, limit):
    problem = dro(X, Y, penalty=0.5, l2=0.1)
    result = solve_quietly(problem, method, **limit)
    fsopt.verify(problem, result)
    assert result.status == ("stalled" if "tol" in limit else "limit")
    assert -1e-12 < result.lower_bound <= certified(problem).objective


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_saves_passes(method):
    problem = dro(X, Y, penalty=0.5, l2=0.1)
    cold = certified(problem, method)
    assert certified(problem, method, warm_start=cold).passes < cold.passes / 2
    certified(dro(X, Y, penalty=0.1, l2=0.05), method, warm_start=cold)


def test_a_wild_warm_start_does_no_harm():
    problem = dro(1e5 * X, Y, penalty=1e-3, l2=1e-3, loss="squared_hinge")
    certified(problem, warm_start=np.ones(4), max_passes=500)


def test_verify_rejects_tampering():
    problem = dro(X, Y, penalty=0.5, l2=0.1, weights=WEIGHTS)
    result = certified(problem)
    certificate, base = result.certificate, WEIGHTS / WEIGHTS.sum()
    for changes in (
        {"objective": result.objective - 1e-9},
        {"lower_bound": result.lower_bound + 1e-8},
        {"x": 1.01 * result.x},
        {"intercept": 0.1},
        {"worst_case_weights": None},
        {"worst_case_weights": result.worst_case_weights * (1 + 1e-8)},
        {"certificate": None},
        {"certificate": replace(certificate, weights=1.001 * certificate.weights)},
        {"certificate": replace(certificate, weights=base)},
        {"certificate": replace(certificate, weights=np.full(len(Y), 1 / len(Y)))},
        {"certificate": replace(certificate, slopes=2 * certificate.slopes)},
        {"certificate": replace(certificate, slopes=certificate.slopes[1:])},
    ):
        with pytest.raises(fsopt.CertificateError):
            fsopt.verify(problem, replace(result, **changes))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"penalty": 0}, "penalty"),
        ({"penalty": math.nan}, "penalty"),
        ({"l2": -1}, "l2"),
        ({"loss": "squared"}, "classification"),
        ({"weights": 0 * WEIGHTS}, "weights"),
        ({"y": np.ones(len(Y))}, "y"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises(ValueError, match=named):
        dro(**{"X": X, "y": Y, "penalty": 1, "l2": 1, **changes})


def test_coordinate_names_the_method_that_needs_no_ridge():
    with pytest.raises(ValueError, match="newton"):
        fsopt.solve(dro(X, Y, penalty=1, l2=0, l1=1), "coordinate")


@pytest.mark.parametrize(("name", "optimum"), [("a9a", 0.529490571), ("w8a", 0.259963544)])
def test_known_optima(shared_data, name, optimum):
    problem = dro(*fsopt.read_libsvm(shared_data / f"{name}.xz"), penalty=1, l2=1e-3)
    for method in METHODS:
        result = certified(problem, method)
        assert result.lower_bound - 1e-8 <= optimum <= result.objective + 1e-8
