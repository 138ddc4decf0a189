import numpy as np
from numpy.testing import assert_allclose

from fsopt.terms.factors import Factors, compressed


def test_tall_factors_are_compressed_in_blocks(monkeypatch):
    monkeypatch.setattr("fsopt.terms.factors._BLOCK_WORK", 1)
    rng = np.random.default_rng(0)
    left, values, right = rng.normal(size=(503, 5)), rng.random(5), rng.normal(size=(41, 5))
    found, matrix = compressed(Factors(left, values, right)), left * values @ right.T
    assert_allclose(found.left * found.values @ found.right.T, matrix, atol=1e-12)
    assert_allclose(found.values, np.linalg.svd(matrix, compute_uv=False)[:5])
