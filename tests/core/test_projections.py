import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fsopt._core.projections import DomainKind, Projector, box_hyperplane_projection
from fsopt.testing import strategies

EPSILON = np.finfo(float).eps


def simplex_projection(v, cap):
    return Projector(DomainKind.SIMPLEX, len(v), cap=cap).project(v)


def l1_ball_projection(v, radius):
    return Projector(DomainKind.L1_BALL, len(v), radius).project(v)


scales = [1.0, 1.0, 0.1, 1e-200, 1e-8, 1e8, 1e16, 1e60, 1e300]
vectors = strategies.vectors(scales=scales, shifts=[0, 0, 1e8, 1e16, -1e16])
radii = st.sampled_from([0.0, 5e-324, 1e-310, 1e-161, 1e-8, 0.3, 1.0, 5.0, 1e16, 1e100])


def exact_box_hyperplane(m, d, lower, upper, sigma, z):
    """Equation 64 in rational arithmetic, by sorting the kinks."""
    m, d, sigma = ([Fraction(entry) for entry in v] for v in (m, d, sigma))
    far = Fraction(10) ** 400
    lower, upper = (
        [Fraction(b) if np.isfinite(b) else int(np.sign(b)) * far for b in v]
        for v in (lower, upper)
    )
    rows = [(c, s / w**2, a, b) for c, w, a, b, s in zip(m, d, lower, upper, sigma, strict=True)]

    def point(t):
        return [min(max(c + t * rate, a), b) for c, rate, a, b in rows]

    def excess(t):
        return sum(s * x for s, x in zip(sigma, point(t), strict=True)) - Fraction(z)

    kinks = sorted({(end - c) / rate for c, rate, *ends in rows if rate for end in ends}) or [0]
    while len(kinks) > 2:
        middle = len(kinks) // 2
        kinks = kinks[middle:] if excess(kinks[middle]) < 0 else kinks[: middle + 1]
    left, right = kinks[0], kinks[-1]
    rise = excess(right) - excess(left)
    return np.array(point(left - excess(left) * (right - left) / rise if rise else left), float)


def exact_simplex(v, total=1.0, cap=np.inf):
    ones = np.ones(len(v))
    return exact_box_hyperplane(v, ones, 0 * ones, cap * ones, ones, total)


@given(vectors, st.sampled_from([1.0, 1.5, 2.0, 3.0, 100.0]))
def test_simplex_matches_exact_arithmetic(v, slack):
    cap = slack / len(v)
    x = simplex_projection(v, cap)
    assert 0 <= x.min() <= x.max() <= cap
    assert abs(x.sum() - 1) <= 16 * EPSILON
    assert_allclose(x, exact_simplex(v, cap=cap), rtol=0, atol=1e-14)


@given(vectors, radii)
def test_l1_ball_matches_exact_arithmetic(v, radius):
    x = l1_ball_projection(v, radius)
    assert np.abs(x).sum() <= radius
    inside = np.abs(v).sum() <= radius
    expected = v if inside else np.sign(v) * exact_simplex(np.abs(v), radius)
    assert_allclose(x, expected, rtol=0, atol=1e-13 * radius + 1e-308)


@given(vectors, radii)
def test_l2_ball_rescales(v, radius):
    x = Projector(DomainKind.L2_BALL, len(v), radius).project(v)
    assert np.linalg.norm(x) <= radius
    norm = np.hypot.reduce(np.abs(v))
    expected = v if norm <= radius else v / norm * radius
    assert_allclose(x, expected, rtol=0, atol=1e-13 * radius + 1e-160)


@st.composite
def box_hyperplanes(draw):
    n = draw(st.integers(1, 12))

    def column(values):
        return np.array(draw(st.lists(values, min_size=n, max_size=n)), float)

    point = column(st.integers(-3, 3))
    room = st.sampled_from([0, 0.5, 1, 2, np.inf])
    sigma = column(st.sampled_from([-3, -1, 0, 0.25, 1, 1]))
    m = draw(strategies.vectors(n, n, scales=[1, 1, 1e-8, 1e8, 1e16, 1e50]))
    d = column(st.sampled_from([1, 1, -2, 0.3, 1e-3, 1e3]))
    return m, d, point - column(room), point + column(room), sigma, sigma @ point


@given(box_hyperplanes())
def test_box_hyperplane_matches_exact_arithmetic(problem):
    m, _, lower, upper, sigma, z = problem
    x = box_hyperplane_projection(*problem)
    assert ((lower <= x) & (x <= upper)).all()
    assert abs(sigma @ x - z) <= 32 * EPSILON * (np.abs(sigma) @ np.abs(x)) + 1e-300
    expected = exact_box_hyperplane(*problem)
    size = 1 + np.abs(m).max() + np.abs(expected).max()
    assert_allclose(x, expected, rtol=0, atol=1e-13 * size)


@pytest.mark.parametrize(("sigma", "z"), [([1, 1], 2.001), ([1, -1], -2), ([0, 0], 1)])
def test_a_hyperplane_that_misses_the_box_is_refused(sigma, z):
    with pytest.raises(ValueError, match="give a z that the box can reach"):
        box_hyperplane_projection([0, 0], [1, 1], [0, 0], [1, 1], sigma, z)


def long_vector(pattern, n):
    ramp = np.arange(n) / n
    return {
        "sorted": ramp,
        "reversed": -ramp,
        "equal": np.full(n, 0.1),
        "huge and equal": np.full(n, 1e17),
        "organ pipe": np.minimum(ramp, 1 - ramp),
        "two values": np.arange(n) % 2 / 3,
        "spike": np.where(ramp == 0, 0.9, 1e-9),
    }[pattern]


@pytest.mark.parametrize(
    "pattern",
    ["sorted", "reversed", "equal", "huge and equal", "organ pipe", "two values", "spike"],
)
def test_long_vectors_land_in_the_set_in_linear_time(pattern):
    n = 200_000
    v = long_vector(pattern, n)
    start = time.process_time()
    for cap in (1, 3 / n):
        x = simplex_projection(v, cap)
        assert abs(x.sum() - 1) <= 1e-14
        assert v[x < cap].max() - v[x > 0].min() <= cap + 1e-14
    assert 0.7 - 1e-12 <= np.abs(l1_ball_projection(v, 0.7)).sum() <= 0.7
    assert time.process_time() - start < 2
    assert 0.7 - 1e-10 <= np.linalg.norm(Projector(DomainKind.L2_BALL, n, 0.7).project(v)) <= 0.7


PROJECTORS = [
    Projector(DomainKind.WHOLE_SPACE, 50),
    Projector(DomainKind.L2_BALL, 50, radius=1),
    Projector(DomainKind.L1_BALL, 50, radius=1),
    Projector(DomainKind.BOX, 50, lower=-np.arange(50), upper=0.5),
    Projector(DomainKind.SIMPLEX, 50),
    Projector(DomainKind.SIMPLEX, 50, cap=0.1),
]


@pytest.mark.parametrize("projector", PROJECTORS)
def test_projectors_can_be_shared_and_pickled(projector):
    points = np.random.default_rng(0).normal(size=(40, 50))
    points.flags.writeable = False
    copy = pickle.loads(pickle.dumps(projector))
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(projector.project, points)), [*map(copy.project, points)])
    with pytest.raises(ValueError, match="50 entries"):
        projector.project(np.ones(49))


@pytest.mark.parametrize("projector", PROJECTORS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("step", [1, 7])
def test_a_diverged_iterate_does_not_hang(projector, bad, step):
    v = np.linspace(-1, 1, 50)
    v[::step] = bad
    x = projector.project(v)
    assert np.isnan(x).any() or not np.isnan(bad)
