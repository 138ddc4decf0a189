import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fsopt
from fsopt.data.stack import Meter
from fsopt.testing import MARGIN_LOSSES, RegularizedSpec, assert_certificate, strategies
from tests.support import reference
from tests.support.examples import certified, solve_quietly, two_classes
from tests.support.reference import minimum
from tests.support.statements import membership

X, y = two_classes(40, 5)
LOSSES = {
    "hinge": lambda s: cp.pos(1 - cp.multiply(y, s)),
    "squared": lambda s: cp.square(y - s),
}
DOMAINS = [
    None,
    fsopt.L2Ball(0.3),
    fsopt.L1Ball(0.5),
    fsopt.ElasticNetBall(0.5, 0.3),
    fsopt.Box([-1, 0.1, -np.inf, 0, -1], [0.1, 1, -0.1, np.inf, 1]),
    fsopt.Simplex(),
]


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("l1", "l2"), [(0.05, 0), (0, 0.1), (0.05, 0.1)])
@pytest.mark.parametrize("loss", LOSSES)
def test_bounds_enclose_clarabels_optimum(loss, l1, l2, domain):
    x, b = cp.Variable(5), cp.Variable()
    penalties = l1 * cp.norm1(x) + l2 / 2 * cp.sum_squares(x)
    optimum = minimum(cp.mean(LOSSES[loss](X @ x + b)) + penalties, membership(domain, x))
    risk = fsopt.Risk(X, y, loss=loss)
    problem = fsopt.RegularizedProblem(risk, l1=l1, l2=l2, domain=domain, intercept=True)
    result = certified(pickle.loads(pickle.dumps(problem)), "newton")
    assert result.lower_bound - 1e-7 <= optimum <= result.objective + 1e-7
    judge = problem._judge(1, Meter())
    slopes = result.certificate.slopes[0] + 0.01 * np.random.default_rng(0).normal(size=40)
    assert optimum - 0.2 < judge.dual_point(slopes).lower_bound <= optimum + 1e-7
    with pytest.raises(fsopt.CertificateError):
        fsopt.verify(problem, replace(result, lower_bound=optimum + 1e-4))


def test_lasso_on_orthogonal_columns_has_exact_zeros():
    problem = fsopt.models.elastic_net(np.eye(4), [3, -2, 0.5, 0], l1=0.5, l2=0, intercept=False)
    x = certified(problem, "newton").x
    assert x[:2] == pytest.approx([2, -1], abs=1e-3)
    assert not x[2:].any()


def test_without_penalties():
    squares = certified(fsopt.models.elastic_net(X, y, l1=0, l2=0, intercept=False), "newton")
    assert squares.objective == pytest.approx(np.linalg.lstsq(X, y)[1][0] / 40, abs=1e-6)
    separable = fsopt.models.svm(X, X[:, 0] > 0, l2=0, loss="logistic")
    assert certified(separable, "newton").objective <= 1e-6
    linear = fsopt.RegularizedProblem(fsopt.Risk(X, y, loss="linear"), l1=0.01)
    assert solve_quietly(linear, "newton").status == "unbounded"


def test_stationary_needs_a_small_residual(monkeypatch):
    problem = fsopt.models.svm(X, y, l2=0, loss="logistic")
    early = solve_quietly(problem, "newton", max_passes=3)
    with pytest.raises(fsopt.CertificateError, match="stationary"):
        fsopt.verify(problem, replace(early, status="stationary", lower_bound=-np.inf, gap=np.inf))
    monkeypatch.setattr("fsopt.problems.regularized.judge.STRICTNESS", 0.0)  # no sum vanishes
    result = fsopt.solve(problem, "newton")
    assert (result.status, result.lower_bound) == ("stationary", -np.inf)
    fsopt.verify(problem, result)


@pytest.mark.parametrize("oracle", ["newton", "svrg", "mirror-prox"])
def test_elastic_net_ball_under_a_constraint(oracle):
    missed, alarms = (fsopt.Risk(X[rows], y[rows], loss="logistic") for rows in (y > 0, y < 0))
    problem = fsopt.ConstrainedProblem(missed, [alarms <= 0.6], domain=DOMAINS[3])
    x = certified(problem, oracle=oracle, tol=1e-4).x
    assert 0.5 * np.abs(x).sum() + x @ x / 2 == pytest.approx(0.3, abs=5e-3)


@settings(max_examples=25)
@given(
    risk=strategies.risks(3, [*MARGIN_LOSSES, "squared"], strategies.WELL_SCALED),
    penalties=st.sampled_from([(0, 0.1), (0.05, 0.01), (0.05, 0)]),
    intercept=st.booleans(),
)
def test_svm_and_elastic_net_match_clarabel(risk, penalties, intercept):
    (l1, l2), loss = penalties, risk.loss.name
    options = {"l1": l1, "l2": l2, "intercept": intercept, "weights": risk.weights}
    if loss == "squared":
        problem = fsopt.models.elastic_net(risk.X, risk.y, **options)
    elif len(set(risk.y)) == 2:
        problem = fsopt.models.svm(risk.X, risk.y, loss=loss, **options)
    else:
        return
    spec = RegularizedSpec(risk, l2, l1, None, intercept)
    witnesses = reference.witnesses(spec)
    for method in ["auto", "newton", *(["coordinate"] if l2 or loss != "hinge" else [])]:
        # Coordinate steps alone may be slow, but their bounds must hold wherever they end.
        result = solve_quietly(problem, method, max_passes=5000)
        fsopt.verify(problem, result)
        assert result.status == "optimal" or method == "coordinate"
        assert_certificate(spec, result, witnesses=witnesses)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("offset", [1e4, 1e6, 1e10])
@pytest.mark.parametrize(("loss", "l1"), [("squared", 0), ("logistic", 0), ("logistic", 0.02)])
def test_bound_holds_for_columns_far_from_zero(loss, l1, offset, layout):
    def shifted(by):
        risk = fsopt.Risk(layout(np.round(64 * X) / 64 + by), y, loss=loss)
        return fsopt.RegularizedProblem(risk, l1=l1, intercept=True)

    problem = shifted(offset)
    result = solve_quietly(problem, max_passes=200)
    fsopt.verify(problem, result)
    assert result.lower_bound <= certified(shifted(0), tol=1e-11).objective
    assert result.status == "optimal" or offset > 1e4


@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (0.02, 0), (0.02, 0.01)])
def test_linear_loss_on_an_elastic_net_ball(l1, l2):
    risk = fsopt.Risk(X * np.logspace(-3, 5, 5), y, loss="linear")
    problem = fsopt.RegularizedProblem(risk, l1=l1, l2=l2, domain=fsopt.ElasticNetBall(0.03, 0.4))
    assert certified(problem, "newton").passes < 10


@pytest.mark.parametrize("seed", [84, 91, 167])
@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_bound_holds_for_nearly_equal_columns(loss, seed):
    rng = np.random.default_rng(seed)
    apart = np.round(64 * rng.normal(size=(30, 3))) / 64
    labels = np.sign(apart[:, 0] + rng.normal(size=30))
    close = np.column_stack([apart[:, 1] + apart[:, 0] / 2**17, apart[:, 1:]])
    easy, hard = (
        fsopt.models.svm(each, labels, l2=0, loss=loss, intercept=False) for each in (apart, close)
    )
    result = solve_quietly(hard, max_passes=300)
    fsopt.verify(hard, result)
    assert result.lower_bound <= solve_quietly(easy, tol=1e-11).objective


def test_a_huge_point_cannot_pass_as_optimal():
    problem = fsopt.models.svm(np.column_stack([X[:, 0], X[:, 0]]), y, l2=0, intercept=False)
    with pytest.raises(fsopt.CertificateError, match="optimal"):
        fsopt.verify(problem, replace(certified(problem), x=np.array([1e14, -1e14])))


@pytest.mark.parametrize("offset", [1e14, 1e15])
def test_a_column_that_varies_only_in_its_last_digits_gives_no_false_bound(offset):
    rng = np.random.default_rng(0)
    z, other = rng.integers(-4, 5, 200), rng.normal(size=200)
    y = np.where(z + rng.normal(size=200) > 0, 1, -1)
    centred, far = (
        fsopt.models.svm(np.c_[z + shift, other], y, l2=0, loss="logistic") for shift in (0, offset)
    )
    assert solve_quietly(far, max_passes=300).lower_bound <= fsopt.solve(centred).objective
