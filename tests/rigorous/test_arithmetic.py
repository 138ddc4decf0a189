"""The check's numbers and losses, against Python's fractions and decimals."""

import math
import sys
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fsopt
from fsopt.rigorous import reading
from fsopt.rigorous.exact import PRECISION, Matrix, clip, float_above, float_below, rational
from fsopt.terms.losses import LOSSES

EVERY_LOSS = [*LOSSES.values(), fsopt.losses.Huber(0.3), fsopt.losses.Quantile(0.1)]
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


def fraction(number):
    return Fraction(int(number.p), int(number.q))


@given(
    arrays(float, (3, 4), elements=FLOATS),
    st.lists(st.fractions() | st.just(Fraction(1, 3**1000)), min_size=4, max_size=4),
)
@settings(max_examples=25)
def test_products_are_exact(entries, vector):
    expected = [sum(Fraction(a) * v for a, v in zip(row, vector, strict=True)) for row in entries]
    exact = [fmpq(v.numerator, v.denominator) for v in vector]
    for matrix in Matrix(entries), Matrix(entries.T).transposed:
        assert list(map(fraction, matrix.times(exact))) == expected


@given(st.fractions(), st.integers(-1200, 900))
def test_floats_are_rounded_outward_by_one_step_at_most(value, exponent):
    value *= Fraction(2) ** exponent
    with ctx.workprec(PRECISION):
        ball = arb(fmpq(value.numerator, value.denominator))
        below, above = float_below(ball), float_above(ball)
    assert below <= value <= above <= math.nextafter(math.nextafter(below, math.inf), math.inf)


def test_numbers_beyond_floats_are_rounded_outward():
    huge = arb(2) ** 5000
    assert (float_below(huge), float_above(huge)) == (sys.float_info.max, math.inf)
    assert (float_below(-huge), float_above(-huge)) == (-math.inf, -sys.float_info.max)
    assert (float_below(arb.nan()), float_above(arb.nan())) == (-math.inf, math.inf)


@pytest.mark.parametrize("stored", EVERY_LOSS, ids=repr)
def test_each_conjugate_gives_minorants_that_touch_the_loss(stored):
    targets = [-1.0, 1.0] if stored.is_margin else [0.25, 3.0]
    targets += [0.0] * (stored.name == "poisson") + [-2.0] * stored.is_residual
    scores = np.array([-30, -2.5, -1, -0.1, 0, 0.25, 0.3, 1, 1.7, 3, 9])
    loss = reading._loss(stored, np.array(targets))
    for target in targets:
        y, column = rational(target), np.full(len(scores), target)
        with ctx.workprec(PRECISION):
            values = [arb(loss.value(y, rational(s))) for s in scores]
            assert list(map(float, values)) == pytest.approx(stored.value(column, scores), 1e-12)
            tangents = list(map(rational, stored.derivative(column, scores)))
            for place, slope in enumerate([*tangents, fmpq(-(10**6)), fmpq(10**6)]):
                a = clip(slope, loss.slopes(y))
                gaps = [
                    value - a * rational(s) + loss.conjugate(y, a)
                    for value, s in zip(values, scores, strict=True)
                ]
                assert all(gap > -1e-50 for gap in gaps)
                assert place >= len(scores) or gaps[place] < 1e-12


@pytest.mark.parametrize(
    ("name", "y", "value"),
    [
        ("logistic", -1, lambda y, s: (1 + (-y * s).exp()).ln()),
        ("poisson", 3, lambda y, s: s.exp() - y * s + y * y.ln() - y),
        ("gamma", 3, lambda y, s: y * (-s).exp() + s - y.ln() - 1),
    ],
)
@pytest.mark.parametrize("score", [-40.0, 0.1, math.log(3), 35.0])
def test_likelihoods_are_right_to_the_last_bit(name, y, value, score):
    loss = reading._loss(LOSSES[name], np.array([y]))
    with localcontext(prec=120), ctx.workprec(PRECISION):
        ball, exact = loss.value(fmpq(y), rational(score)), value(Decimal(y), Decimal(score))
        below, above = float_below(ball), float_above(ball)
    assert Decimal(below) <= exact <= Decimal(above)
    assert above == math.nextafter(below, math.inf)
