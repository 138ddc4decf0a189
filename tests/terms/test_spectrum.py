import numpy as np
import pytest
from scipy import sparse

from fsopt.primitives import optimized_prox_weights


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_weights_follow_the_leading_singular_vector_and_lower_the_curvature(layout):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(40, 5)) * rng.lognormal(size=(40, 1))
    X[3] = 0
    sizes = np.abs(np.linalg.svd(X)[0][:, 0])
    expected = np.maximum(sizes, sizes.mean() / 10)
    weights = optimized_prox_weights(layout(X))
    np.testing.assert_allclose(weights, expected / expected.mean(), rtol=1e-4)
    assert np.linalg.norm(X / np.sqrt(weights)[:, None], 2) < np.linalg.norm(X, 2)


@pytest.mark.parametrize("shape", [(3, 2), (3, 0), (0, 2)])
def test_a_matrix_of_zeros_gives_ones(shape):
    np.testing.assert_array_equal(optimized_prox_weights(np.zeros(shape)), np.ones(shape[0]))
