import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt import models
from fsopt.testing import LOSS_NAMES, MARGIN_LOSSES, ConstrainedSpec, LossSpec, RiskSpec
from tests.support import reference
from tests.support.statements import membership, risk_expression

METHODS = ("agm-inf", "agm-1")
FORMS = ("primal", "dual", "smoothed-dual")
TOL = 1e-4


def spec_of(loss, domain=None, l2=0.05, intercept=True, scales=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(24, 3)) + 0.5
    y = X @ [1, -1, 0] + rng.normal(size=24)
    y = np.sign(y) if loss in MARGIN_LOSSES else y
    weights = rng.integers(0, 3, 24).astype(float)
    risk = RiskSpec(sparse.csr_array(X * scales), y, LossSpec(loss), weights)
    return ConstrainedSpec(risk, (), domain, l2, intercept)


def build(spec, l1=0.0):
    return fsopt.RegularizedProblem(
        spec.objective.build(), l2=spec.l2, l1=l1, domain=spec.domain, intercept=spec.intercept
    )


def optimum_of(spec, l1):
    x, b = cp.Variable(3), cp.Variable() if spec.intercept else 0.0
    objective = (
        risk_expression(spec.objective, x, b) + spec.l2 / 2 * cp.sum_squares(x) + l1 * cp.norm1(x)
    )
    return reference.minimum(objective, membership(spec.domain, x))


def check(problem, optimum, method, **options):
    result = fsopt.solve(problem, method, tol=TOL, **options)
    fsopt.verify(problem, result)
    assert result.status == "optimal"
    assert reference.at_most(result.lower_bound, optimum)
    assert reference.at_most(optimum, result.objective)
    return result


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("loss", LOSS_NAMES[:-1])
def test_each_form_against_clarabel(loss, intercept):
    spec = spec_of(loss, intercept=intercept)
    problem, optimum = build(spec, 0.02), optimum_of(spec, 0.02)
    for k, form in enumerate(FORMS):
        check(problem, optimum, METHODS[(k + intercept) % 2], form=form)


@pytest.mark.parametrize(
    "domain", [fsopt.L2Ball(0.5), fsopt.L1Ball(0.5), fsopt.Box(0, 0.3), fsopt.Simplex(0.6)], ids=str
)
@pytest.mark.parametrize("loss", ["hinge", "linear"])
def test_domains(loss, domain):
    spec = spec_of(loss, domain, intercept=loss == "hinge")
    problem, optimum = build(spec, 0.02), optimum_of(spec, 0.02)
    check(problem, optimum, "agm-inf", form="primal")
    check(problem, optimum, "agm-1", form="dual")


@pytest.mark.parametrize("form", FORMS)
def test_fixed_l_and_the_optimised_prox(form):
    spec = spec_of("hinge")
    problem, optimum = build(spec), optimum_of(spec, 0)
    check(problem, optimum, "agm-inf", form=form, adaptive=False)
    check(problem, optimum, "agm-1", form=form, adaptive=False, prox="optimized")


@pytest.mark.parametrize("loss", ["hinge", "squared"])
def test_l1_alone_on_badly_scaled_columns(loss):
    spec = spec_of(loss, l2=0, scales=np.array([1e-3, 1, 1e3]))
    check(build(spec, 0.02), optimum_of(spec, 0.02), "agm-1")


def test_without_a_penalty_the_answer_is_stationary():
    spec = spec_of("squared", l2=0)
    result = fsopt.solve(build(spec), "agm-inf")
    fsopt.verify(build(spec), result)
    assert result.status in ("stationary", "optimal")
    assert result.objective == pytest.approx(optimum_of(spec, 0), abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_lpboost_against_clarabel(form):
    edges = np.random.default_rng(0).uniform(-1, 1, (6, 15))
    x = cp.Variable(15)
    objective = cp.max(edges @ x) + 0.05 * (np.log(15) - cp.sum(cp.entr(x)))
    optimum = reference.minimum(objective, [cp.sum(x) == 1, x <= 0.15])
    problem = models.lpboost(edges, entropy=0.05, cap=0.15)
    check(problem, optimum, "agm-inf", form=form)
    check(problem, optimum, "agm-1", form=form, adaptive=False)


@pytest.mark.parametrize("form", FORMS)
def test_a_warm_start_saves_passes(form):
    problem = build(spec_of("hinge"))
    close = fsopt.solve(problem, "agm-1", form=form, tol=1e-6)
    cold = fsopt.solve(problem, "agm-1", form=form, tol=TOL)
    assert fsopt.solve(problem, "agm-1", form=form, tol=TOL, warm_start=close).passes < cold.passes


@pytest.mark.parametrize("loss", ["hinge", "squared"])
def test_an_impossible_tolerance_stalls(loss):
    problem = build(spec_of(loss))
    with pytest.warns(fsopt.ConvergenceWarning):
        result = fsopt.solve(problem, "agm-1", tol=1e-16)
    fsopt.verify(problem, result)
    assert result.status == "stalled"
    assert result.gap < 1e-6


@pytest.mark.parametrize("max_passes", [0, 3, 20])
@pytest.mark.parametrize("form", FORMS)
def test_an_early_end_has_a_valid_bound(form, max_passes):
    problem = build(spec_of("hinge"))
    with pytest.warns(fsopt.ConvergenceWarning):
        result = fsopt.solve(problem, "agm-inf", form=form, max_passes=max_passes)
    assert fsopt.verify(problem, result).lower_bound <= result.objective


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (build(spec_of("hinge", l2=0), 0.1), {"form": "dual"}, "l2 > 0"),
        (build(spec_of("logistic")), {"prox": "optimized"}, "logistic loss has none"),
        (build(spec_of("hinge")), {"form": "both"}, "Unknown form"),
        (models.f1_svm([[1], [-1]], [1, 0], l2=1), {"form": "smoothed-dual"}, "too many"),
        (models.f1_svm([[1], [-1]], [1, 0], l2=1), {"prox": "optimized"}, "leave prox out"),
    ],
)
def test_what_a_problem_lacks_is_refused_before_any_pass(problem, options, words):
    with pytest.raises(ValueError, match=words):
        fsopt.solve(problem, "agm-1", max_passes=0, **options)


@pytest.mark.parametrize("method", METHODS)
def test_real_data(shared_data, method):
    X, y = fsopt.read_libsvm(shared_data / "abalone_scale.xz")
    check(models.elastic_net(X, y, l1=0.01, l2=0.001), 5.338291007, method)
    X, y = fsopt.read_libsvm(shared_data / "heart_scale.xz")
    problem = models.f1_svm(X, y, l2=0.01)
    check(problem, fsopt.solve(problem).objective, method)
