"""The lazy steps of the primal-dual stages, against NumPy steps that touch every column."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq

import fsopt
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.rspd.driver import saddle_of
from fsopt.methods.rspd.saddle import Plan
from fsopt.methods.tolerance import Tolerance

N, WIDTH, INF = 100, 150, np.inf
LONG = pytest.mark.slow


def table(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, WIDTH)) * (rng.random((N, WIDTH)) < 0.007)
    X[rng.integers(1, N, size=WIDTH), np.arange(WIDTH)] = 1  # A judge drops empty columns.
    X[:, 0], X[0] = rng.normal(size=N), 0
    y = np.where(X[:, 0] + rng.normal(size=N) > 0, 1.0, -1.0)
    if kind == "uneven":
        X *= 10.0 ** rng.uniform(-6, 6, size=WIDTH)
    X = {"ones": (X != 0) / 1.0, "single": X.astype(np.float32)}.get(kind, X)
    return X if kind == "dense" else sparse.csr_array(X), X.astype(float), y


def begun(problem, point, plan):
    settings = Settings(point, False, None, Tolerance(0.0), np.random.default_rng(0))
    saddle = saddle_of(problem._judge(1, Meter()), settings)
    return saddle, saddle.begin(saddle.anchor(point), plan(saddle))


def average_after(stage, draws):
    """In small slices, each followed by a report, neither of which may disturb the steps."""
    while len(draws := draws[stage.run(draws, 20_000) :]):
        stage.average()
    return stage.average()


def onto_simplex(z, total):
    ordered = np.sort(z)[::-1]
    return np.maximum(z - ((ordered.cumsum() - total) / np.arange(1, len(z) + 1)).max(), 0)


def onto_l1_ball(z, radius):
    return z if np.abs(z).sum() <= radius else np.sign(z) * onto_simplex(np.abs(z), radius)


def onto_l2_ball(z, radius):
    return z * radius / max(np.linalg.norm(z), radius)


def within(projection, z, centre, radius):
    def excess(t):
        return np.linalg.norm(projection(centre + t * (z - centre)) - centre) - radius

    t = 1 if excess(1) <= 0 else brentq(excess, 0, 1, xtol=1e-300, rtol=1e-14)
    return projection(centre + t * (z - centre))


def assert_same_travel(found, expected, start, X):
    """Relative to the way from the start, in the coefficients and in the scores."""
    for view in (np.eye(len(start)), np.pad(X, ((0, 0), (0, len(start) - WIDTH)))):
        error, way = (np.abs(view @ (expected - each)).max() for each in (found, start))
        assert error <= 1e-9 * way + 1e-13 * (np.abs(view) @ np.abs(start)).max()


@pytest.mark.parametrize("kind", ["sparse", "dense", "uneven"])
@pytest.mark.parametrize(
    ("decay", "l1", "radius", "slowing", "steps"),
    [
        (1e-3, 0, 100, 0, 300),
        (1e-3, 0, 0.5, 0, 300),
        (1e-3, 0.01, 0.5, 0, 300),
        (0, 0.01, 0.5, 0.1, 300),
        (0.5, 0.01, INF, 0.1, 300),
        (0.5, 0.01, 3, 0, 300),
        (1, 0.01, 3, 0, 100),
        (1.5, 0, INF, 0, 100),
        (0.1, 0.01, 1e-7, 0, 300),
        pytest.param(1e-4, 1e-3, 0.5, 0, 20_000, marks=LONG),
    ],
)
def test_robust_stage_matches_eager_steps(kind, decay, l1, radius, slowing, steps):
    rows, X, y = table(kind)
    unit = np.sqrt((X**2).sum() / N)
    step, l1, radius = 0.1 / unit**2, l1 * unit, radius / unit
    rng = np.random.default_rng(1)
    point = np.append(rng.normal(size=WIDTH) * (rng.random(WIDTH) < 0.7) / (3 * unit), 0.1)
    draws = rng.integers(N, size=steps)
    problem = fsopt.models.dro(
        rows, y, penalty=1, l2=decay / step, l1=l1, loss="logistic", intercept=True
    )
    # The dual stays where it starts, so that its own ball plays no part.
    saddle, stage = begun(problem, point, lambda _: Plan(step, 0.0, steps, radius, slowing))
    ratios, sweep = stage.simplex.ratios(), min(WIDTH, rows.size // N + 1)
    Z = y[:, None] * np.column_stack([X, np.full(N, saddle.intercept_unit)])
    start = np.append(point[:-1], point[-1] / saddle.intercept_unit)
    x, total, weights = start.copy(), 0, 1 / np.sqrt(1 + slowing * np.arange(steps))
    for t, (row, weight) in enumerate(zip(draws, weights, strict=True)):
        slope = np.exp(-np.logaddexp(0, Z[row] @ x))
        x[:-1] *= 1 - weight * decay
        x += weight * step * ratios[row] * slope * Z[row]
        turn, level = (t * sweep + np.arange(sweep)) % WIDTH, weight * step * l1 * WIDTH / sweep
        x[turn] -= x[turn].clip(-level, level)
        if radius < INF:
            x = start + onto_l2_ball(x - start, radius)
        total += weight * x
    assert_same_travel(average_after(stage, draws), total / weights.sum(), start, X)


@pytest.mark.parametrize("kind", ["sparse", "dense", "uneven", "ones", "single"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("reach", "filled", "step", "radius", "slowing", "steps"),
    [
        (100, 0.01, 0.1, 1000, 0, 200),
        (1, 0, 0.1, INF, 0.1, 200),
        (1, 1, 0.02, 0.25, 0, 400),
        (1, 0.9, 0.1, 0.1, 0, 100),
        (1, 1, 0.1, 1e-6, 0, 40),
        (1e-5, 1, 0.1, INF, 0, 200),
        (1e-5, 1, 0.1, 1e-5, 0, 40),
        pytest.param(3, 1, 0.003, 2, 0, 8000, marks=LONG),
    ],
)
def test_auc_stage_matches_eager_steps(kind, order, reach, filled, step, radius, slowing, steps):
    rows, X, y = table(kind)
    unit, share = np.sqrt((X**2).sum() / N), (y > 0).mean()
    reach, step, radius = reach / unit, step / unit**2, radius / unit
    rng = np.random.default_rng(1)
    point = rng.normal(size=WIDTH) * (rng.random(WIDTH) < 0.3)
    point *= filled * reach / np.linalg.norm(point, order)
    draws = rng.integers(N, size=steps)
    problem = fsopt.models.auc(rows, y, domain={1: fsopt.L1Ball, 2: fsopt.L2Ball}[order](reach))
    _, stage = begun(problem, point, lambda _: Plan(step, 0.05, steps, radius, slowing))
    centres = np.array([X[y > 0].mean(axis=0), X[y < 0].mean(axis=0)])
    contrast, largest = centres[1] - centres[0], reach * np.linalg.norm(X, axis=1).max()
    start, alpha = np.append(point, centres @ point / unit), contrast @ point
    leeway = radius * np.linalg.norm(contrast)
    lowest, highest = max(alpha - leeway, -2 * largest), min(alpha + leeway, 2 * largest)

    def onto_domain(z):
        w = {1: onto_l1_ball, 2: onto_l2_ball}[order](z[:-2], reach)
        return np.append(w, z[-2:].clip(-largest / unit, largest / unit))

    x, total, weights = start, 0, 1 / np.sqrt(1 + slowing * np.arange(steps))
    for row, weight in zip(draws, weights, strict=True):
        factor, mean = (2 * (1 - share), -2) if y[row] > 0 else (2 * share, -1)
        score = X[row] @ x[:-2]
        deviation = score - unit * x[mean]
        gradient = np.append(factor * (deviation - y[row] * (1 + alpha)) * X[row], [0, 0])
        gradient[mean] = -factor * deviation * unit
        x = within(onto_domain, x - weight * step * gradient, start, radius)
        ascent = -y[row] * factor * score - 2 * share * (1 - share) * alpha
        alpha = np.clip(alpha + weight * 0.05 * ascent, lowest, highest)
        total += weight * x
    assert_same_travel(average_after(stage, draws), total / weights.sum(), start, X)
    assert stage.alpha == pytest.approx(alpha, abs=1e-9 * largest)


@pytest.mark.parametrize("radius", [INF, 5])
@pytest.mark.parametrize("domain", [None, fsopt.L2Ball(1), fsopt.L1Ball(1)])
def test_a_step_does_not_touch_every_column(domain, radius):
    width, rng = 20_000, np.random.default_rng(0)
    X = sparse.csr_array((rng.normal(size=width), np.arange(width), np.arange(0, width + 1, 10)))
    y = rng.choice([-1.0, 1.0], size=X.shape[0])
    if domain is None:
        problem = fsopt.models.dro(X, y, penalty=1, l2=1e-3, l1=1e-5)
    else:
        problem = fsopt.models.auc(X, y, domain=domain)
    _, stage = begun(problem, np.zeros(width), lambda _: Plan(1e-3, 1e-5, 1000, radius))
    assert stage.run(rng.integers(len(y), size=1000), 200 * width) == 1000
