import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt.terms import singular
from fsopt.terms.factors import Factors, compressed


def matrices():
    rng = np.random.default_rng(0)
    for shape, density in [((1, 1), 1), ((7, 3), 1), ((160, 400), 0.001), ((200, 170), 0.05)]:
        dense = rng.normal(size=shape) * (rng.random(shape) < density)
        yield from (dense, sparse.csr_array(dense), sparse.csr_array(dense * 1e-200))
    yield from (np.eye(20), sparse.eye_array(200, format="csr"), np.ones((160, 160)))


def norm(matrix):
    return np.linalg.norm(matrix.toarray() if sparse.issparse(matrix) else matrix, 2)


@pytest.mark.parametrize("matrix", list(matrices()))
def test_the_estimate_and_the_proof_enclose_the_norm(matrix):
    left, right = singular.leading_vectors(matrix, np.random.default_rng(0))
    assert left @ (matrix @ right) == pytest.approx(norm(matrix), rel=1e-6, abs=0)
    assert norm(matrix) <= singular.norm_above(matrix) <= norm(matrix) * (1 + 1e-7)
    assert np.array_equal(right, singular.leading_vectors(matrix, np.random.default_rng(0))[1])


@pytest.mark.parametrize("matrix", list(matrices()))
def test_the_proof_survives_an_exact_pair_that_is_not_the_largest(matrix, monkeypatch):
    def second_pair(block, rng, tol):
        left, values, right = np.linalg.svd(block.toarray() if sparse.issparse(block) else block)
        return left[:, min(1, len(values) - 1)], right[min(1, len(values) - 1)]

    monkeypatch.setattr(singular, "leading_vectors", second_pair)
    assert singular.norm_above(matrix) >= norm(matrix)


@pytest.mark.parametrize("matrix", list(matrices()))
def test_components_too_large_to_factor_still_get_a_bound(matrix, monkeypatch):
    monkeypatch.setattr(singular, "FACTORED_SIDE", 2)
    assert norm(matrix) <= singular.norm_above(matrix) <= 1.5 * norm(abs(matrix))


def test_compression_keeps_the_matrix():
    rng = np.random.default_rng(0)
    factors = Factors(rng.normal(size=(5, 30)), rng.normal(size=30), rng.normal(size=(8, 30)))
    short = compressed(factors)
    np.testing.assert_allclose(short.toarray(), factors.toarray(), atol=1e-12)
    np.testing.assert_allclose(short.values, np.linalg.svd(factors.toarray())[1])


def test_projection_onto_the_nuclear_ball():
    rng = np.random.default_rng(0)
    v = rng.normal(size=(4, 6))
    x = fsopt.NuclearBall(2).project(v)
    assert np.linalg.norm(x, "nuc") == pytest.approx(2)
    assert np.vdot(v - x, x) == pytest.approx(2 * np.linalg.norm(v - x, 2))
    assert np.array_equal(fsopt.NuclearBall(100).project(v), v)
    with pytest.raises(TypeError, match="uniform_completion"):
        fsopt.models.elastic_net(v, v[:, 0], l1=0, l2=1, domain=fsopt.NuclearBall(1))
