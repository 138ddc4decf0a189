"""The stochastic primal-dual methods and their compiled stages."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fsopt
from fsopt._core.lazy_simplex import LazySimplex
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.rspd.driver import saddle_of
from fsopt.methods.rspd.saddle import Plan
from fsopt.methods.tolerance import Tolerance
from fsopt.primitives import project_simplex

pytestmark = pytest.mark.filterwarnings("ignore:.*(max_passes|Stochastic steps|stages are used)")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 4)) * (RNG.random((40, 4)) < 0.7)
Y = np.where(X[:, 0] + RNG.normal(size=40) > 0.3, 1.0, -1.0)
WEIGHTS = RNG.integers(1, 4, size=40) / 1.0
BASE = WEIGHTS / WEIGHTS.sum()
POINT = np.array([0.4, -0.2, 0.1, 0.25])


def robust(rows=X, **changes):
    return fsopt.models.dro(rows, Y, **{"penalty": 1, "l2": 0.1, "weights": WEIGHTS} | changes)


def ranking(domain=None):
    return fsopt.models.auc(X, Y, domain=domain or fsopt.L1Ball(1), weights=WEIGHTS)


def saddle_for(problem):
    start = Settings(POINT, False, None, Tolerance(0.0), np.random.default_rng(0))
    return saddle_of(problem._judge(1, Meter()), start)


def after(saddle, plan, *rows):
    stage = saddle.begin(saddle.anchor(POINT), plan)
    assert stage.run(np.array(rows, dtype=np.int64), 1 << 40) == len(rows)
    return stage


def nearest(variable, distance, constraints):
    cp.Problem(cp.Minimize(distance), constraints).solve(cp.CLARABEL)
    return variable.value


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.floats(0.05, 1), st.floats(0, 30))
def test_lazy_simplex_matches_dense_projection(seed, n, decay, size):
    rng = np.random.default_rng(seed)
    # A row of mass k acts as k equal rows.
    copies = rng.integers(1, 4, size=n)
    owner = np.repeat(np.arange(n), copies)
    lazy, dense = LazySimplex(copies / len(owner), np.ones(n)), np.ones(len(owner))
    for row in rng.integers(n, size=60):
        kick = size * max(rng.normal(), 0)
        lazy.advance(decay, row, kick)
        dense = len(owner) * project_simplex((decay * dense + kick * (owner == row)) / len(owner))
        np.testing.assert_allclose(lazy.ratios()[owner], dense, atol=1e-8)


def test_robust_gradients_are_unbiased():
    saddle, step = saddle_for(robust(penalty=5)), 1e-4
    weights = saddle.anchor(POINT).response
    stages = [after(saddle, Plan(step, step, 1), row) for row in range(40)]
    mean = saddle.chances @ [stage.average()[:4] for stage in stages]
    gradient = -(weights * Y * (Y * (X @ POINT) < 1)) @ X + 0.1 * POINT
    np.testing.assert_allclose((POINT - mean) / step, gradient, atol=1e-9)
    # At A(x), inside the simplex, the projected dual gradient vanishes.
    ratios = np.array([stage.simplex.ratios() for stage in stages])
    assert np.abs(ratios - weights / BASE).max() > step
    np.testing.assert_allclose(saddle.chances @ ratios, weights / BASE, atol=1e-12)


def test_auc_gradients_are_unbiased():
    saddle, step = saddle_for(ranking(fsopt.L2Ball(10))), 1e-4
    stages = [after(saddle, Plan(step, step, 1), row) for row in range(40)]
    mean = saddle.chances @ [stage.average() for stage in stages]
    pairs = (X[Y > 0, None] - X[Y < 0]).reshape(-1, 4)
    masses = np.outer(WEIGHTS[Y > 0], WEIGHTS[Y < 0]).ravel()
    gradient = -2 * (masses * (1 - pairs @ POINT)) @ pairs / masses.sum()
    share = (Y > 0).mean()
    np.testing.assert_allclose((POINT - mean[:4]) / step, share * (1 - share) * gradient, atol=1e-9)
    np.testing.assert_allclose(mean[4:] * saddle.unit, saddle.judge.program.centres @ POINT)
    assert saddle.chances @ [each.alpha for each in stages] == pytest.approx(
        saddle.contrast @ POINT, abs=1e-12
    )


def test_lazy_average_matches_dense_steps():
    saddle = saddle_for(robust(sparse.csr_array(X), l2=2, weights=None))
    rows = np.random.default_rng(1).integers(40, size=300)
    x, p, iterates = POINT, saddle.anchor(POINT).response, []
    for row in rows:
        loss = max(1 - Y[row] * X[row] @ x, 0)
        x = 0.9 * x + 0.05 * 40 * p[row] * (loss > 0) * Y[row] * X[row]
        p = project_simplex(0.98 * p + 0.02 * loss * (np.arange(40) == row))
        iterates.append(x)
    average = after(saddle, Plan(0.05, 0.02, 300), *rows).average()
    np.testing.assert_allclose(average[:4], np.mean(iterates, axis=0), atol=1e-10)


@pytest.mark.parametrize("row", range(4))
def test_primal_ball_projection_is_exact(row):
    free, saddle = saddle_for(ranking(fsopt.L1Ball(100))), saddle_for(ranking())
    target = after(free, Plan(0.5, 0.1, 1), row).average()
    centre = np.append(POINT, saddle.judge.program.centres @ POINT / saddle.unit)
    v = cp.Variable(6)
    inside = [cp.norm1(v[:4]) <= 1, cp.norm2(v - centre) <= 0.1]
    found = after(saddle, Plan(0.5, 0.1, 1, radius=0.1), row).average()
    np.testing.assert_allclose(found, nearest(v, cp.sum_squares(v - target), inside), atol=2e-4)


def test_dual_ball_projection_is_exact():
    saddle = saddle_for(robust(penalty=0.5))
    centre = ratios = saddle.anchor(POINT).response / BASE
    losses, radius = np.maximum(1 - Y * (X @ POINT), 0), 0.15 * saddle.unit / 0.5
    for row in range(8):
        r, target = cp.Variable(40), 0.98 * ratios
        target[row] += 0.04 * losses[row] / saddle.chances[row]
        ball = cp.norm2(cp.multiply(np.sqrt(BASE), r - centre)) <= radius
        ratios = nearest(r, BASE @ (r - target) ** 2, [r >= 0, BASE @ r == 1, ball])
    found = after(saddle, Plan(0.0, 0.04, 8, radius=0.15), *range(8)).simplex.ratios()
    assert np.sqrt(BASE @ (found - centre) ** 2) == pytest.approx(radius)
    np.testing.assert_allclose(found, ratios, atol=2e-3)


def robust_optimum(l2, l1, intercept):
    x, b, threshold = cp.Variable(4), cp.Variable(), cp.Variable()
    losses = cp.pos(1 - cp.multiply(Y, X @ x + intercept * b))
    risk = threshold + BASE @ cp.pos(losses - threshold + 1) ** 2 / 2 - 0.5
    return cp.Problem(cp.Minimize(risk + l2 / 2 * cp.sum_squares(x) + l1 * cp.norm1(x))).solve(
        cp.CLARABEL
    )


def check(problem, method, optimum):
    for passes in (1, 60, 300):
        early = fsopt.solve(problem, method, max_passes=passes)
        assert fsopt.verify(problem, early).lower_bound <= optimum + 1e-7 <= early.objective + 2e-7
    result = fsopt.solve(problem, method, tol=1e-2)
    assert (result.status, result.method) == ("optimal", method)
    assert fsopt.verify(problem, result).lower_bound <= optimum + 1e-7
    again = fsopt.solve(problem, method, tol=1e-2)
    assert (again.x.tobytes(), again.lower_bound) == (result.x.tobytes(), result.lower_bound)
    assert not np.array_equal(fsopt.solve(problem, method, tol=1e-2, seed=1).x, result.x)


@pytest.mark.parametrize(
    ("method", "l2", "l1", "intercept"),
    [
        ("rspd-sc", 0.1, 0, False),
        ("rspd-sc", 0.1, 0.02, True),
        ("rspd", 0.1, 0, False),
        ("arspd", 0, 0.02, False),
        ("pdsg", 0.1, 0, True),
    ],
)
def test_robust_bounds_hold_at_every_stop(method, l2, l1, intercept):
    check(robust(l2=l2, l1=l1, intercept=intercept), method, robust_optimum(l2, l1, intercept))


@pytest.mark.parametrize("method", ["rspd", "arspd", "pdsg"])
@pytest.mark.parametrize(("ball", "order"), [(fsopt.L1Ball, 1), (fsopt.L2Ball, 2)])
def test_auc_bounds_hold_at_every_stop(method, ball, order):
    pairs, x = (X[Y > 0, None] - X[Y < 0]).reshape(-1, 4), cp.Variable(4)
    masses = np.outer(WEIGHTS[Y > 0], WEIGHTS[Y < 0]).ravel()
    risk = masses @ (1 - pairs @ x) ** 2 / masses.sum()
    optimum = cp.Problem(cp.Minimize(risk), [cp.norm(x, order) <= 0.5]).solve(cp.CLARABEL)
    check(ranking(ball(0.5)), method, optimum)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["rspd-sc", "arspd", "pdsg"])
def test_recovers_from_long_steps(method):
    problem = robust(loss="squared_hinge", l2=0.01)
    assert fsopt.solve(problem, method, tol=2e-2, primal_step=1e6).status == "optimal"


@pytest.mark.parametrize("method", ["rspd-sc", "rspd", "arspd", "pdsg"])
def test_hopeless_tolerance_stalls(method):
    result = fsopt.solve(robust(), method, tol=1e-16)
    assert result.status == "stalled"
    assert result.gap < 0.1
    assert result.passes < 10_000


def test_refusals_name_a_remedy():
    for problem in (ranking(), robust(l2=0, l1=0.1)):
        with pytest.raises(ValueError, match="arspd"):
            fsopt.solve(problem, "rspd-sc")
    with pytest.raises(ValueError, match="auto"):
        fsopt.solve(ranking(fsopt.Box(-1, 1)), "arspd")
    for option in ("primal_step", "dual_step", "stage_length", "radius", "stages", "kappa"):
        with pytest.raises(ValueError, match=option):
            fsopt.solve(ranking(), "arspd", **{option: 0})


@pytest.mark.slow
def test_defaults_certify_a9a(shared_data):
    rows, labels = fsopt.read_libsvm(shared_data / "a9a.xz")
    for problem, method, optimum in [
        (fsopt.models.dro(rows, labels, penalty=1, l2=1e-3), "rspd-sc", 0.529490571),
        (fsopt.models.auc(rows, labels, domain=fsopt.L2Ball(10)), "arspd", 0.356316271),
        (fsopt.models.auc(rows, labels, domain=fsopt.L1Ball(1)), "arspd", 0.481577072),
    ]:
        result = fsopt.solve(problem, method, tol=1e-3)
        assert result.status == "optimal"
        assert fsopt.verify(problem, result).lower_bound <= optimum + 1e-8


@pytest.mark.parametrize("method", ["rspd", "pdsg"])
def test_defaults_certify_heart(shared_data, method):
    rows, labels = fsopt.read_libsvm(shared_data / "heart_scale.xz")
    for problem in (
        fsopt.models.dro(rows, labels, penalty=1, l2=0.01),
        fsopt.models.auc(rows, labels, domain=fsopt.L2Ball(10)),
    ):
        result = fsopt.solve(problem, method, tol=3e-3)
        assert result.status == "optimal"
        assert fsopt.verify(problem, result).lower_bound <= fsopt.solve(problem).objective
