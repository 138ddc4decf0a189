import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import fsopt
from fsopt.data.matrix import as_matrix
from fsopt.testing import ConstrainedSpec, LossSpec, RiskSpec
from tests.support import reference
from tests.support.examples import capped_classifier, certified, two_classes

X, y = two_classes(60, 4)
X = X.round()
X[7] = 0


def test_booleans_count_as_zeros_and_ones():
    flags = X > 0
    for given in (flags, sparse.csr_array(flags), pd.DataFrame(flags).astype({0: float})):
        result = certified(capped_classifier(given, y, level=0.4))
        fsopt.verify(capped_classifier(flags.astype(float), y, level=0.4), result)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_read_only_values_are_not_copied(dtype, tmp_path):
    np.save(tmp_path / "X.npy", X.astype(dtype))
    mapped, rows = np.load(tmp_path / "X.npy", mmap_mode="r"), sparse.csr_array(X.astype(dtype))
    labels, weights = y.copy(), np.full(len(y), 2.0)
    for array in (rows.data, rows.indices, rows.indptr, labels, weights):
        array.flags.writeable = False
    assert np.shares_memory(as_matrix(mapped).array, mapped)
    assert np.shares_memory(as_matrix(rows).array.data, rows.data)
    for given in (mapped, rows):
        risk = fsopt.Risk(given, labels, loss="logistic", weights=weights)
        assert certified(fsopt.ConstrainedProblem(risk, l2=1), tol=1e-10).x.dtype == np.float64


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("part", "place", "value", "message"),
    [
        ("indices", 3, 10**6, r"X.indices\[3\] is 1000000, outside"),
        ("indices", 0, -1, r"X.indices\[0\] is -1, outside"),
        ("indptr", 2, 0, "X.indptr decreases at entry 2"),
        ("indptr", 0, -1, "start at 0"),
        ("indptr", -1, 10**6, "past the stored entries"),
        ("data", 0, np.inf, "is inf"),
    ],
)
def test_a_corrupt_sparse_matrix_is_refused(kind, part, place, value, message):
    matrix = kind(np.ones((len(y), 4)))
    getattr(matrix, part)[place] = value
    with pytest.raises(ValueError, match=message):
        fsopt.Risk(matrix, y, loss="hinge")


def spoilt(array, place, value, dtype=float):
    array = array.astype(dtype)
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"X": spoilt(X, (5, 2), np.nan)}, ValueError, r"X\[5, 2\].* is NaN; replace"),
        ({"X": sparse.csr_array(spoilt(X, (8, 0), np.nan))}, ValueError, r"X\[8, 0\].* is NaN"),
        ({"X": spoilt(X, (0, 1), 1e200)}, ValueError, r"X\[0, 1\].*rescale"),
        ({"X": spoilt(X, (3, 1), "a", object)}, TypeError, r"X\[3, 1\] is 'a'"),
        ({"X": X.astype(complex)}, TypeError, "complex128"),
        ({"X": X[:0]}, ValueError, "X has no rows"),
        ({"X": X[:, :0]}, ValueError, "X has no columns"),
        ({"X": X[:, 0]}, ValueError, "reshape"),
        ({"X": [[1, 2], [3]]}, ValueError, "different lengths"),
        ({"y": y[1:]}, ValueError, "y has 59 entries; give 60"),
        ({"y": spoilt(y, 4, np.inf)}, ValueError, r"y\[4\] is inf"),
        ({"y": np.ma.masked_array(y, np.arange(60) == 2)}, ValueError, "y has masked entries"),
        ({"weights": spoilt(y**2, 9, -1)}, ValueError, r"weights\[9\] is -1"),
        ({"weights": 0 * y}, ValueError, "are all zero"),
        ({"loss": "hing"}, ValueError, "Unknown loss 'hing'.*'hinge'"),
    ],
)
@pytest.mark.parametrize("builder", [fsopt.Risk, capped_classifier])
def test_errors_name_the_argument_and_the_place(builder, changes, error, message):
    with pytest.raises(error, match=message):
        builder(**{"X": X, "y": y, "loss": "hinge", **changes})


def test_a_margin_loss_needs_signed_labels():
    with pytest.raises(ValueError, match=r"needs labels \+1 and -1"):
        fsopt.Risk(X, y > 0, loss="logistic")


AWKWARD = {
    "scales from 1e-3 to 1e5": (X * np.logspace(-3, 5, 4), y),
    "constant, empty and duplicate columns": (np.c_[X, X[:, 0], 0 * y, 0 * y + 3], y),
    "more columns than rows": two_classes(15, 80),
    "separable": (X + 9 * y[:, None], y),
    "all scores tied": (np.ones_like(X), y),
    "a single positive": (X, np.where(np.arange(len(y)) == 0, 1.0, -1.0)),
}


@pytest.mark.parametrize("loss", ["smoothed_hinge", "hinge", "logistic"])
@pytest.mark.parametrize(("X", "y"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_tables_are_certified_with_default_settings(X, y, loss):
    missed, alarms = (RiskSpec(X[y == sign], y[y == sign], LossSpec(loss)) for sign in (1, -1))
    spec = ConstrainedSpec(missed, ((alarms, 0.3),), fsopt.L2Ball(5), intercept=True)
    result = certified(spec.build())
    assert result.objective == pytest.approx(reference.optimum(spec), abs=3e-6)
    assert_array_equal(spec.values(result.x, result.intercept)[1:] <= 0.3, True)
