"""The RSPD paper's algorithms against transcriptions of them, and the default schedules."""

from dataclasses import astuple
from itertools import groupby, islice
from types import SimpleNamespace

import numpy as np
import pytest

import fsopt
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.rspd import ARSPD, PDSG, RSPD, RSPDSC
from fsopt.methods.rspd.driver import saddle_of
from fsopt.methods.tolerance import Tolerance
from tests.support.examples import solve_quietly

N, L2, PENALTY, BALL = 40, 0.1, 2.0, 0.6
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 4))
Y = np.where(X[:, 0] + RNG.normal(size=N) > 0.3, 1.0, -1.0)


def onto_simplex(v):
    return np.maximum(v - ((np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, len(v) + 1)).max(), 0)


def onto_ball(w):
    return w * BALL / max(np.linalg.norm(w), BALL)


def robust(intercept=False):
    """The paper's problem (4). The model counts its dual in ratios, which are N y."""
    rows = Y[:, None] * (np.column_stack([X, np.ones(N)]) if intercept else X)
    ridge, rho = L2 * (np.arange(rows.shape[1]) < 4), PENALTY * N

    def gradients(x, y, i):
        loss = max(1 - rows[i] @ x, 0)
        in_y = N * loss * (np.arange(N) == i) - rho * (y - 1 / N)
        return ridge * x - N * y[i] * (loss > 0) * rows[i], in_y

    return SimpleNamespace(
        problem=fsopt.models.dro(X, Y, penalty=PENALTY, l2=L2, intercept=intercept),
        rows=rows,
        x0=np.zeros(rows.shape[1]),
        restart=lambda x: (x, onto_simplex(1 / N + np.maximum(1 - rows @ x, 0) / rho)),
        gradients=gradients,
        onto_x=lambda x: x,
        onto_y=onto_simplex,
        steps=(0.1, 0.004),
        radii=(0.3, 0.03),
        dual_unit=N,
    )


def ranking():
    """Ying, Wen and Lyu's function of (w, a, b) and alpha."""
    p, means = np.mean(Y > 0), np.array([X[Y > 0].mean(axis=0), X[Y < 0].mean(axis=0)])
    limit = BALL * np.linalg.norm(X, axis=1).max()

    def gradients(v, alpha, i):
        score, (a, b), pull = X[i] @ v[:4], v[4:], 2 * p * (1 - p) * alpha
        if Y[i] > 0:
            in_v = np.append((score - a - 1 - alpha) * X[i], [a - score, 0])
            return 2 * (1 - p) * in_v, -2 * (1 - p) * score - pull
        in_v = np.append((score - b + 1 + alpha) * X[i], [0, b - score])
        return 2 * p * in_v, 2 * p * score - pull

    return SimpleNamespace(
        problem=fsopt.models.auc(X, Y, domain=fsopt.L2Ball(BALL)),
        x0=np.zeros(4),
        restart=lambda w: (np.append(w, means @ w), np.array([(means[1] - means[0]) @ w])),
        gradients=gradients,
        onto_x=lambda v: np.append(onto_ball(v[:4]), v[4:].clip(-limit, limit)),
        onto_y=lambda alpha: alpha.clip(-2 * limit, 2 * limit),
        steps=(0.2, 1.5),
        radii=(0.5, 0.1),
        dual_unit=1,
    )


def own():
    """The robust problem in a ball, from its functions."""
    form, rho = robust(), PENALTY * N

    def value(x, y):
        losses = np.maximum(1 - form.rows @ x, 0)
        return y @ losses - rho / 2 * np.sum((y - 1 / N) ** 2) + L2 / 2 * x @ x

    form.onto_x, form.dual_unit, form.steps = onto_ball, 1, (0.1, 0.008)
    form.problem = fsopt.SaddleProblem(
        value,
        lambda x, y, rng: form.gradients(x, y, rng.integers(N)),
        form.x0,
        best_response=lambda x: form.restart(x)[1],
        domain=onto_ball,
        dual_domain=fsopt.Simplex(),
        convexity=L2,
        concavity=rho,
        n_samples=N,
    )
    return form


def within(onto, z, centre, radius):
    if np.linalg.norm(onto(z) - centre) <= radius:
        return onto(z)
    low, high = 0, 1
    for _ in range(36):
        t = (low + high) / 2
        is_inside = np.linalg.norm(onto(centre + t * (z - centre)) - centre) <= radius
        low, high = (t, high) if is_inside else (low, t)
    return onto(centre + low * (z - centre))


def stage(form, rng, start, T, eta_x, eta_y, R_x=np.inf, R_y=np.inf):
    x, y = x0, y0 = form.restart(start)
    points = []
    for _ in range(T):
        in_x, in_y = form.gradients(x, y, rng.integers(N))
        x = within(form.onto_x, x - eta_x * in_x, x0, R_x)
        y = within(form.onto_y, y + eta_y * in_y, y0, R_y)
        points.append(x)
    return np.mean(points, axis=0)[: len(start)]


def algorithm_1(form, rng, x, S, T, eta_x, eta_y):
    for _ in range(S):
        yield (x := stage(form, rng, x, T, eta_x, eta_y))
        eta_x, eta_y, T = eta_x / 2, eta_y / 2, 2 * T


def algorithm_2(form, rng, x, S, T, eta_x, eta_y, R_x, R_y, v=1):
    for _ in range(S):
        yield (x := stage(form, rng, x, T, eta_x, eta_y, R_x, R_y))
        eta_x, eta_y, R_x, R_y = eta_x / 2, eta_y / 2, R_x / 2, R_y / 2**v
    return x


def algorithm_3(form, rng, x, K, S, T, eta_x, eta_y, R_x, R_y, theta, kappa):
    for _ in range(K):
        x = yield from algorithm_2(form, rng, x, S, T, eta_x, eta_y, R_x, R_y)
        R_x, R_y, T = R_x * 2 ** (1 - theta), R_y * 2 ** (1 - theta), int(T * 4 ** (1 - theta))
        eta_x, eta_y = kappa * eta_x, kappa * eta_y


def assert_follows(form, kind, expected, **options):
    """The runs are too short for a proof, which would draw numbers of its own, to come between."""
    seen, expected = [], list(expected)

    def watch(state):
        seen.append(tuple(np.append(state.x, state.intercept)[: len(form.x0)]))
        return kind is PDSG and len(seen) > len(expected)

    method = kind(form.steps[0], form.dual_unit * form.steps[1], **options, as_printed=True)
    result = solve_quietly(form.problem, method, tol=0, callback=watch)
    np.testing.assert_allclose([x for x, _ in groupby(seen)][1:], expected, atol=1e-8)
    np.testing.assert_allclose(result.x, expected[-1][:4], atol=1e-8)
    fsopt.verify(form.problem, result)


def radii_of(form):
    return {"radius": form.radii[0], "dual_radius": form.dual_unit**0.5 * form.radii[1]}


@pytest.mark.parametrize("form", [robust(), robust(intercept=True), own()])
def test_algorithm_1(form):
    expected = algorithm_1(form, np.random.default_rng(0), form.x0, 4, 6, *form.steps)
    assert_follows(form, RSPDSC, expected, stage_length=6, stages=4)


@pytest.mark.parametrize("v", [1, 0.5])
@pytest.mark.parametrize("form", [robust(), ranking(), own()])
def test_algorithm_2(form, v):
    expected = algorithm_2(
        form, np.random.default_rng(0), form.x0, 4, 8, *form.steps, *form.radii, v
    )
    assert_follows(form, RSPD, expected, stage_length=8, stages=4, hoelder=v, **radii_of(form))


@pytest.mark.parametrize("theta", [0, 0.5])
@pytest.mark.parametrize("form", [robust(), ranking(), own()])
def test_algorithm_3(form, theta):
    rng = np.random.default_rng(0)
    expected = algorithm_3(form, rng, form.x0, 3, 2, 2, *form.steps, *form.radii, theta, 0.75)
    options = {"calls": 3, "stages": 2, "stage_length": 2, "theta": theta, "kappa": 0.75}
    assert_follows(form, ARSPD, expected, **options, **radii_of(form))


@pytest.mark.parametrize("form", [robust(), ranking(), own()])
def test_pdsg(form):
    (x, y), rng = form.restart(form.x0), np.random.default_rng(0)
    weights, points = 1 / np.sqrt(np.arange(1, 25)), []
    for weight in weights:
        in_x, in_y = form.gradients(x, y, rng.integers(N))
        x = form.onto_x(x - weight * form.steps[0] * in_x)
        y = form.onto_y(y + weight * form.steps[1] * in_y)
        points.append(x[:4])
    expected = [np.average(points[:t], axis=0, weights=weights[:t]) for t in (10, 24)]
    assert_follows(form, PDSG, expected, stage_length=10, slowing=1)


def test_as_printed_long_steps_are_not_rescued():
    form = ranking()
    form.steps = 30.0, 30.0
    expected = algorithm_2(form, np.random.default_rng(0), form.x0, 3, 3, *form.steps, 9, 9)
    assert_follows(form, RSPD, expected, stage_length=3, stages=3, radius=9, dual_radius=9)
    problem = fsopt.models.dro(X, Y, penalty=1, l2=1e-3, loss="squared_hinge")
    result = solve_quietly(problem, RSPDSC(100, as_printed=True))
    assert result.status == "stalled"
    assert "no longer finite" in result.message
    with pytest.raises(ValueError, match=r"dual_step is 2.*less than 1"):
        fsopt.solve(problem, RSPDSC(dual_step=2, as_printed=True))


def plans_of(method, problem, count):
    """Steps, length, radius and slowing of the first stages."""
    judge, plans = problem._judge(1, Meter()), []
    settings = Settings(judge.starting_point(), False, None, Tolerance(0), np.random.default_rng(0))
    saddle = saddle_of(judge, settings)
    begin = saddle.begin
    saddle.begin = lambda anchor, plan: plans.append(astuple(plan)[:5]) or begin(anchor, plan)
    list(islice(method.averages(saddle, saddle.anchor(settings.start)), count))
    return plans


def test_the_default_schedules():
    problem, T, R = robust().problem, 20 * N, 2 * np.sqrt(2 / L2)
    steps = np.array([0.2 / np.mean(X**2) / 4, 0.2 / N])
    contracting = 4 / (np.array([L2, PENALTY]) * T)

    def check(method, expected):
        np.testing.assert_allclose(plans_of(method, problem, len(expected)), expected)

    check(PDSG(), [(*steps, T, np.inf, 1 / N)])
    check(RSPD(), [(*steps / 2**s, 5 * T, R / 2**s, 0) for s in range(12)])
    calls = [(1, T, R), (0.7, 2 * T + 1, np.sqrt(2) * R)]
    check(ARSPD(), [(*k * steps / 2**s, t, r / 2**s, 0) for k, t, r in calls for s in range(5)])
    first = np.minimum(steps, contracting)
    falls = [np.minimum(first / np.sqrt(2) ** s, contracting / 2**s) for s in range(3)]
    check(RSPDSC(), [(*falls[s], 2**s * T, np.inf, 0) for s in range(3)])
    short = [(*contracting / 8 / np.sqrt(2) ** s, 2**s * T, np.inf, 0) for s in range(3)]
    check(RSPDSC(*contracting / 8), short)
    assert plans_of(RSPDSC(1e3, 1e3), problem, 1)[0][:2] == (0.5 / L2, 0.5 / PENALTY)


def test_the_default_dual_radius_follows_the_primal_one():
    form = ranking()
    lipschitz = np.linalg.norm(X[Y > 0].mean(axis=0) - X[Y < 0].mean(axis=0))
    rng = np.random.default_rng(0)
    expected = algorithm_2(form, rng, form.x0, 3, 8, *form.steps, 0.1, 0.1 * lipschitz)
    assert_follows(form, RSPD, expected, stage_length=8, stages=3, radius=0.1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (RSPDSC, {"stages": 0}),
        (RSPD, {"dual_radius": 0}),
        (RSPD, {"hoelder": 0.5}),
        (RSPD, {"hoelder": 2, "dual_radius": 1}),
        (ARSPD, {"calls": 0}),
        (PDSG, {"slowing": -1}),
        (PDSG, {"as_printed": "no"}),
    ],
)
def test_a_bad_option_is_named(kind, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        kind(**options)
