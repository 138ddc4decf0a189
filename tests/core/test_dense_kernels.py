"""The kernels behind Gram matrices and column copies, against NumPy."""

import numpy as np
import pytest
from scipy import sparse

from fsopt._core.class_shares import Balance, approach_rates, lifted, pair_sums
from fsopt._core.column_copies import SparseColumns
from fsopt._core.products import add_square, mirror_centred
from fsopt.data.matrix import as_matrix

rng = np.random.default_rng(0)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("of_rows", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (5, 1), (1, 5), (150, 900), (900, 150)])
def test_a_block_times_its_transpose(shape, of_rows, threads):
    block = rng.normal(size=(shape[0], shape[1] + 2))[:, 1:-1]
    expected = block @ block.T if of_rows else block.T @ block
    lower = np.ones_like(expected)
    add_square(block, lower, of_rows, threads)
    centres = rng.normal(size=len(lower))
    found = mirror_centred(lower, centres, 2.0)
    np.testing.assert_allclose(found, expected + 1 - 2 * np.outer(centres, centres), atol=1e-10)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", [np.float32, np.float64, bool])
def test_gathered_columns_are_those_of_the_selected_rows(kind, threads):
    X = sparse.random_array((900, 1500), density=0.6, format="csr", random_state=rng).astype(kind)
    rows, factors, roots = rng.integers(900, size=1000), rng.random(1500), rng.random(1000)
    store = SparseColumns(as_matrix(X).compiled(rows), factors, threads)
    columns = rng.permutation(1500)[:400]
    store.gather(columns[:300])
    store.gather(columns[200:])
    entries, starts, squares, products = store.weighed(columns, roots)
    entries = entries[: starts[-1]]
    found = sparse.csc_array((entries["value"], entries["row"], starts), (1000, 400)).toarray()
    expected = (X.toarray()[rows] * factors * roots[:, None])[:, columns]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(squares, (expected**2).sum(axis=0), rtol=1e-6)
    np.testing.assert_allclose(products, roots @ expected, rtol=1e-6)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("width", [1, 6])
def test_pair_sums_leave_out_just_the_light_pairs(width, threads):
    X, factors = rng.normal(size=(4500, width)), rng.random((4500, 4))
    sums = pair_sums(as_matrix(X).compiled(), factors, np.full(4500, 0.6), threads)
    for first, second in zip(*np.triu_indices(4, 1), strict=True):
        pair = factors[:, [first, second]]
        gram = X.T @ (X * (pair.prod(axis=1) * (pair.max(axis=1) > 0.6))[:, None])
        found = sums[first, second] + sums[second, first]
        np.testing.assert_allclose(found, gram[np.tril_indices(width)], atol=1e-9)


def test_the_steps_on_tables_of_classes():
    values, changes = rng.random((30, 11)), rng.normal(size=(30, 11))
    centred = changes - np.average(changes, axis=1, weights=values)[:, None]
    np.testing.assert_allclose(Balance(values).flows(changes), values * centred, atol=1e-14)
    np.testing.assert_allclose(approach_rates(values, changes), (-changes / values).max(axis=1))
    moved = values + 0.1 * changes
    expected = moved + 2 * np.maximum((0.05 * values - moved).max(axis=1), 0)[:, None]
    np.testing.assert_allclose(lifted(values, changes, 0.1, 0.05, 2), expected)
    changes[0, 3] = np.nan
    assert np.isnan(approach_rates(values, changes)[0])
