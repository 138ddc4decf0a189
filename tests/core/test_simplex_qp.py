import cvxpy as cp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fsopt._core.simplex_qp import solve_simplex_qp
from fsopt.testing.strategies import generators
from tests.support.reference import at_most, minimum


@given(
    rng=generators(),
    count=st.integers(1, 12),
    size=st.integers(1, 8),
    rows=st.sampled_from(["general", "duplicate", "collinear", "low rank", "zero"]),
    offset_size=st.sampled_from([1, 0, 1e-3, 30]),
    from_vertex=st.booleans(),
)
def test_reaches_clarabels_minimum(rng, count, size, rows, offset_size, from_vertex):
    general = rng.normal(size=(count, size))
    vectors = {
        "general": general,
        "duplicate": general[rng.integers(count, size=count) // 2],
        "collinear": general[0] + np.outer(rng.normal(size=count), general[-1]),
        "low rank": rng.normal(size=(count, 2)) @ rng.normal(size=(2, size)),
        "zero": 0 * general,
    }[rows]
    offsets = offset_size * rng.normal(size=count).round(1)
    weights = np.eye(count)[0] if from_vertex else rng.dirichlet(np.ones(count))
    mixture = weights @ vectors

    solve_simplex_qp(vectors, offsets, weights, mixture)

    assert weights.min() >= 0
    assert_allclose(weights.sum(), 1, rtol=1e-12)
    assert_allclose(mixture, weights @ vectors, atol=1e-11)
    w = cp.Variable(count, nonneg=True)
    best = minimum(cp.sum_squares(vectors.T @ w) / 2 - offsets @ w, [cp.sum(w) == 1])
    assert at_most(mixture @ mixture / 2 - offsets @ weights, best, 1e-7)
    gradient = vectors @ mixture - offsets
    assert gradient @ weights - gradient.min() <= 1e-9
