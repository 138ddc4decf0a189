import math
import pickle
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fsopt.terms.domains import Box, L1Ball, L2Ball, Simplex, WholeSpace
from fsopt.testing import strategies

KINDS = [WholeSpace, L2Ball, L1Ball, Box, Simplex]
EXAMPLES = [
    WholeSpace(),
    L2Ball(0.7),
    L1Ball(1.5),
    Box(-0.25, 0.5),
    Box([-np.inf, 0, 1, -1, 0], [0, np.inf, 1, 2, 0.1]),
    Simplex(),
    Simplex(0.3),
]

ridges = st.sampled_from([0, 0, 5e-324, 1e-300, 1e-17, 1e-8, 0.3, 1, 7, 1e16, 1e200])


@st.composite
def cases(draw, kind):
    """A domain of the given kind, and a vector that fits it."""
    scales = [1, 1, 0.1, 1e-320, 1e-300, 1e-160, 1e-16, 1e16, 1e59]
    u = draw(strategies.vectors(1, 8, scales=scales, shifts=[0, 0, 0, 1, -1e16]))
    if kind is WholeSpace:
        return WholeSpace(), u
    if kind is Simplex:
        slack = draw(st.sampled_from([None, 1, 1.5, 2, 20]))
        return Simplex(slack and math.nextafter(slack / len(u), math.inf)), u
    size = draw(st.sampled_from([1, 0.3, 5, 1e-200, 1e-8, 1e16]))
    if kind is not Box:
        return kind(size * draw(st.sampled_from([1, 1, 1, 0]))), u
    ends = st.sampled_from([(-1, 1), (0, np.inf), (-np.inf, -2), (-np.inf, np.inf), (1, 1), (1, 3)])
    bounds = size * np.array(draw(st.lists(ends, min_size=len(u), max_size=len(u))))
    return Box(*bounds.T), u


def exact_on_box(u, ridge, lower, upper):
    total = Fraction(0)
    for slope, *ends in zip(u, *np.broadcast_arrays(lower, upper, u)[:2], strict=True):
        low, high = (Fraction(end) if math.isfinite(end) else float(end) for end in ends)
        if not (slope or ridge):
            continue
        x = min(max(-slope / ridge, low), high) if ridge else low if slope > 0 else high
        if isinstance(x, float):
            return -math.inf
        total += slope * x + ridge * x * x / 2
    return total


def exact_on_simplex(u, ridge, total, cap):
    if ridge == 0:
        return sum(slope * min(max(total - k * cap, 0), cap) for k, slope in enumerate(sorted(u)))

    def point(t):
        return [min(max((t - slope) / ridge, 0), cap) for slope in u]

    kinks = sorted(u + [slope + ridge * cap for slope in u])
    left = max(t for t in kinks if sum(point(t)) < total)
    right = min(t for t in kinks if sum(point(t)) >= total)
    low, high = sum(point(left)), sum(point(right))
    x = point(left + (right - left) * (total - low) / (high - low))
    return sum(slope * entry + ridge * entry**2 / 2 for slope, entry in zip(u, x, strict=True))


def exact_lowest(domain, u, ridge):
    """The minimum in rational arithmetic; a square root is taken to 60 digits."""
    u, ridge = [Fraction(slope) for slope in u], Fraction(ridge)
    if isinstance(domain, WholeSpace):
        return exact_on_box(u, ridge, -np.inf, np.inf)
    if isinstance(domain, Box):
        return exact_on_box(u, ridge, domain.lower, domain.upper)
    if isinstance(domain, Simplex):
        return exact_on_simplex(u, ridge, 1, Fraction(domain.cap or 1))
    radius = Fraction(domain.radius)
    if radius == 0:
        return 0
    if isinstance(domain, L1Ball):
        if sum(map(abs, u)) <= ridge * radius:
            return exact_on_box(u, ridge, -np.inf, np.inf)
        return exact_on_simplex([-abs(slope) for slope in u], ridge, radius, radius)
    squares = sum(slope**2 for slope in u)
    with localcontext(prec=60):
        norm = Fraction((Decimal(squares.numerator) / squares.denominator).sqrt())
    length = min(norm / ridge, radius) if ridge else radius
    return ridge * length**2 / 2 - length * norm


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data(), ridge=ridges)
def test_lowest_is_valid_and_tight(kind, data, ridge):
    domain, u = data.draw(cases(kind))
    bound, exact = domain._lowest(u, ridge), exact_lowest(domain, u, ridge)
    assert type(bound) is float
    assert bound <= exact
    if exact < -1e290 or 0 < ridge < 1e-300:
        return
    size = abs(exact)
    if kind is Simplex:
        size += Fraction(np.abs(u).max())
    if kind is Box:
        nearest_to_zero = np.abs(np.clip(0, domain.lower, domain.upper))
        size += Fraction(np.abs(u) @ nearest_to_zero + (ridge * nearest_to_zero) @ nearest_to_zero)
    assert exact - Fraction(bound) <= size / 10**13 + Fraction(1e-290)


@pytest.mark.parametrize("domain", EXAMPLES, ids=repr)
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("ridge", [0, 1])
def test_lowest_proves_nothing_from_broken_input(domain, bad, ridge):
    assert domain._lowest(np.array([0, 1, 2, bad, -1]), ridge) == -np.inf


@pytest.mark.parametrize("domain", EXAMPLES, ids=repr)
def test_agreement_with_clarabel(domain):
    cp = pytest.importorskip("cvxpy")
    u, x = np.array([-1.0, 2.0, 0.3, -1.0, 0.0]), cp.Variable(5)
    constraints = []
    if isinstance(domain, L1Ball | L2Ball):
        constraints = [cp.norm(x, 1 if isinstance(domain, L1Ball) else 2) <= domain.radius]
    if isinstance(domain, Box):
        constraints = [x >= np.maximum(domain.lower, -99), x <= np.minimum(domain.upper, 99)]
    if isinstance(domain, Simplex):
        constraints = [cp.sum(x) == 1, x >= 0, x <= (domain.cap or 1)]
    value = cp.Problem(cp.Minimize(u @ x + cp.sum_squares(x)), constraints).solve("CLARABEL")
    assert domain._lowest(u, 2.0) == pytest.approx(value, abs=1e-6)
    assert_allclose(domain.project(-u / 2), x.value, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_projections_are_members_and_stay_put(kind, data):
    domain, v = data.draw(cases(kind))
    x = domain.project(v)
    assert domain._contains(x)
    assert not np.shares_memory(x, v)
    assert_allclose(domain.project(x), x, rtol=0, atol=1e-15 if kind is Simplex else 0)


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_worst_case_is_below_every_nearby_vector(kind, data):
    domain, u = data.draw(cases(kind))
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    errors = np.abs(u).max() * rng.choice([0, 0.01, 2], len(u))
    ridge = data.draw(st.sampled_from([0, 1e-3, 10]))
    worst = exact_lowest(domain, domain._worst_case(u, errors), ridge)
    for _ in range(4):
        nearby = u + errors * rng.choice([-0.99, 0, 0.99], len(u))
        assert worst <= exact_lowest(domain, nearby, ridge)


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_open_directions_explain_an_infinite_minimum(kind, data):
    domain, u = data.draw(cases(kind))
    is_open = domain._open_directions(u)
    alone = [exact_lowest(domain, row, 0) == -math.inf for row in np.diag(u)]
    assert_array_equal(is_open, alone)
    assert domain._lowest(np.where(is_open, 0, u)) > -math.inf
    assert not (domain._bounded and is_open.any())


def test_points_on_the_surface_are_not_moved():
    assert_array_equal(L2Ball(5).project([3, -4]), [3, -4])
    assert_array_equal(L1Ball(7).project([3, -4]), [3, -4])


@pytest.mark.parametrize(
    ("domain", "member", "outsider"),
    [
        (WholeSpace(), [1e300], [np.inf]),
        (L2Ball(5), [3, 4 + 1e-13], [3, 4 + 1e-10]),
        (L2Ball(0), [0], [1e-200]),
        (L1Ball(1), [0.5, -0.5 - 1e-13], [0.5, -0.5 - 1e-11]),
        (Box(0, np.inf), [0, 1e300], [-5e-324, 1]),
        (Simplex(), [0.5, 0.5 + 1e-13], [1, -5e-324]),
        (Simplex(), [1, 0], [0.5, 0.5 - 1e-11]),
        (Simplex(0.5), [0.5, 0.5], [0.5 + 2e-16, 0.5]),
    ],
)
def test_contains_forgives_only_rounding(domain, member, outsider):
    assert domain._contains(np.array(member, float))
    assert not domain._contains(np.array(outsider, float))
    assert not domain._contains(np.full(len(member), np.nan))


@pytest.mark.parametrize("n", [1, 3, 49, 98, 1001])
def test_a_cap_of_one_over_n_leaves_the_uniform_point(n):
    domain, u = Simplex(1 / n), np.arange(n, dtype=float)
    assert_allclose(domain.project(u), 1 / n, rtol=1e-12)
    assert domain._lowest(u, 2.0) == pytest.approx(u.mean() + 1 / n, rel=1e-12)


@pytest.mark.parametrize("domain", EXAMPLES, ids=repr)
def test_domains_are_immutable_values(domain):
    copy = pickle.loads(pickle.dumps(domain))
    assert copy == domain
    assert hash(copy) == hash(domain)
    assert EXAMPLES.count(domain) == 1
    public = {name for name in dir(domain) if not name.startswith("_")}
    assert public - {"radius", "lower", "upper", "cap"} == {"project"}
    for name in public:
        with pytest.raises(AttributeError):
            setattr(copy, name, 1)


def test_box_keeps_read_only_copies():
    upper = np.ones(2)
    box = Box(0, upper)
    upper[0] = 5
    assert_array_equal(box.upper, [1, 1])
    assert not pickle.loads(pickle.dumps(box)).upper.flags.writeable


def test_reprs():
    assert repr(L2Ball(5)) == "L2Ball(radius=5.0)"
    assert repr(Simplex()) == "Simplex(cap=None)"
    assert repr(Box(0, [1, np.inf])) == "Box(lower=0.0, upper=[1.0, inf])"
    assert repr(Box(0, range(9))) == "Box(lower=0.0, upper=[0.0, 1.0, 2.0, ..., 6.0, 7.0, 8.0])"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: L2Ball(-1), ValueError, "radius is -1"),
        (lambda: L1Ball(np.inf), ValueError, "radius is inf"),
        (lambda: L2Ball("1"), TypeError, "radius must be a real number"),
        (lambda: Simplex(0), ValueError, "cap is 0"),
        (lambda: Simplex([0.5]), TypeError, "cap must be a real number"),
        (lambda: Simplex(0.3).project([1, 2, 3]), ValueError, "at least 1/3"),
        (lambda: Simplex().project([]), ValueError, "empty"),
        (lambda: Box([0, 2], 1), ValueError, "at index 1"),
        (lambda: Box([0, np.nan], 1), ValueError, r"lower\[1\] is nan"),
        (lambda: Box(np.inf, np.inf), ValueError, "lower is inf"),
        (lambda: Box(None, 1), TypeError, "lower is None"),
        (lambda: Box([0], [1, 1]), ValueError, "upper has 2 entries"),
        (lambda: Box(np.zeros((2, 2)), 1), ValueError, "lower has shape"),
        (lambda: Box([0], 1).project([1, 2]), ValueError, "give 2, one per coefficient"),
        (lambda: L2Ball(1).project([1, np.nan]), ValueError, r"v\[1\] is NaN"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
