"""Products in twice the precision, against exact fractions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fsopt.data.checks import EPSILON
from fsopt.data.matrix import as_matrix
from fsopt.data.precise import precise_errors, precise_scores, precise_sums
from fsopt.data.sample import Sample
from fsopt.testing import strategies
from fsopt.testing.terms import as_dense

exact = np.vectorize(Fraction, otypes=[object])


@st.composite
def samples(draw):
    X = draw(strategies.matrices(9, 4))
    sample = Sample.select(as_matrix(X), np.zeros(9), draw(strategies.weights(9)))
    return sample, np.c_[as_dense(X), np.ones(9)]


@given(samples(), strategies.generators())
def test_scores_that_cancel_are_rounded_once(drawn, rng):
    sample, rows = drawn
    point, offsets = 1e9 * rng.normal(size=5), rng.normal(size=9)
    point[-1] = -rows[0, :4] @ point[:4]
    expected = (exact(rows) @ exact(point) + exact(offsets)).astype(float)
    found = precise_scores(replace(sample, offsets=offsets), point)
    sizes = np.abs(expected) + np.abs(offsets) + 100 * EPSILON * np.abs(rows) @ np.abs(point)
    assert (np.abs(found - expected) <= 2 * EPSILON * sizes).all()


@given(samples(), strategies.generators())
def test_sums_that_cancel_between_risks_are_within_their_errors(drawn, rng):
    sample, rows = drawn
    slopes, weights = rng.normal(size=9), np.array([0.3, 0.7])
    opposite = -slopes * (weights[0] / weights[1])
    shares = Fraction(1, 9) if sample.weights is None else exact(sample.weights)
    expected = (shares * (exact(weights) @ exact([slopes, opposite]))) @ exact(rows)
    sizes = np.abs(slopes * sample.weights_of(slice(None))) @ np.abs(rows)
    found = precise_sums([sample, sample], weights, [slopes, opposite], sizes)
    assert (np.abs(exact(found) - expected) <= precise_errors(found, sizes, 18)).all()
