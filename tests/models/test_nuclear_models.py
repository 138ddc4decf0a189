import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt.models import nuclear_svm, uniform_completion
from fsopt.problems.nuclear.mixture import Mixture, mix
from fsopt.terms import singular
from fsopt.terms.factors import Factors

pytestmark = pytest.mark.filterwarnings(
    "ignore::fsopt.ConvergenceWarning", "ignore:Solution may be inaccurate"
)

RNG = np.random.default_rng(0)
ROWS, COLS, VALUES = RNG.integers(6, size=20), RNG.integers(7, size=20), RNG.normal(size=20)
MATRICES = RNG.normal(size=(30, 4, 5)) * (RNG.random((30, 4, 5)) < 0.6)
LABELS = np.where(MATRICES[:, 0, 0] + MATRICES[:, 1, 2] + RNG.normal(size=30) > 0.5, 1, -1)


@pytest.fixture(scope="module", params=["completion", "svm", "svm without intercept"])
def case(request):
    """A problem and Clarabel's optimum."""
    if request.param == "completion":
        problem = uniform_completion(ROWS, COLS, VALUES, shape=(6, 7), radius=1.5)
        x = cp.Variable((6, 7))
        objective = cp.norm_inf(x[ROWS, COLS] - VALUES)
    else:
        intercept = request.param == "svm"
        problem = nuclear_svm(MATRICES, LABELS, radius=1.5, intercept=intercept)
        x = cp.Variable((4, 5))
        scores = MATRICES.reshape(30, -1) @ cp.vec(x, order="C") + intercept * cp.Variable()
        objective = cp.mean(cp.pos(1 - cp.multiply(LABELS, scores)))
    return problem, cp.Problem(cp.Minimize(objective), [cp.normNuc(x) <= 1.5]).solve(cp.CLARABEL)


def assert_encloses(problem, result, optimum):
    fsopt.verify(problem, result)
    assert max(record.lower_bound for record in result.history) <= optimum + 1e-7
    assert optimum <= result.objective + 1e-7


def test_auto_agrees_with_clarabel(case):
    result = fsopt.solve(case[0])
    assert (result.status, result.method) == ("optimal", "nerml")
    assert_encloses(case[0], result, case[1])
    assert np.linalg.norm(result.x, "nuc") <= 1.5 * (1 + 1e-12)


@pytest.mark.parametrize("method", ["nerml", "mirror-level", "mirror-descent", "smoothed-cg"])
@pytest.mark.parametrize("passes", [0, 7, 60])
def test_weak_duality_when_stopped_early(case, method, passes):
    assert_encloses(case[0], fsopt.solve(case[0], method, max_passes=passes), case[1])


@pytest.mark.parametrize("method", ["nerml", "mirror-level", "mirror-descent", "smoothed-cg"])
def test_a_bad_oracle_gives_no_false_bound(case, method, monkeypatch):
    def second_pair(matrix, rng, tol):
        left, _, right = np.linalg.svd(matrix)
        return left[:, 1], right[1]

    monkeypatch.setattr(singular, "leading_vectors", second_pair)
    seen = []
    result = fsopt.solve(case[0], method, max_passes=100, callback=seen.append)
    assert max(state.lower_bound for state in seen) <= case[1] + 1e-7
    monkeypatch.undo()
    assert_encloses(case[0], result, case[1])


def test_tampered_results_are_rejected(case):
    problem, result = case[0], fsopt.solve(case[0], tol=1e-2)
    doubled = result.factors._replace(values=2 * result.factors.values)
    for change in [
        {"objective": result.objective - 1e-6},
        {"lower_bound": result.lower_bound + 1e-6},
        {"certificate": result.certificate[::-1]},
        {"certificate": 50 * result.certificate},
        {"certificate": np.nan * result.certificate},
        {"certificate": None},
        {"intercept": result.intercept + 1},
        {"x": result.x / 2},
        {"x": result.x / 2, "factors": None},
        {"x": doubled},
        {"factors": doubled},
    ]:
        with pytest.raises(fsopt.CertificateError):
            fsopt.verify(problem, replace(result, **change))
    fsopt.verify(problem, replace(result, message=""))
    fsopt.verify(problem, replace(result, factors=None))


def test_x_is_formed_only_when_read(monkeypatch):
    side = 200_000
    problem = uniform_completion([0, 5, side - 1], [1, 7, 9], [1, -1, 0.5], (side, side), radius=1)
    monkeypatch.setattr(Factors, "toarray", lambda self: pytest.fail("x was formed"))
    result = fsopt.solve(problem, max_passes=6, callback=lambda state: not repr(state))
    assert "objective" in str(result) + repr(result)
    fsopt.verify(problem, pickle.loads(pickle.dumps(result)))
    assert fsopt.solve(problem, max_passes=0, warm_start=result).factors.shape == (side, side)


def test_a_large_sparse_completion_is_repeatable():
    rng = np.random.default_rng(1)
    rows, cols, values = *rng.integers(200, size=(2, 1500)), rng.uniform(-1, 1, 1500)
    problem = uniform_completion(rows, cols, values + 1, (200, 220), radius=60)
    result, again = (fsopt.solve(problem, max_passes=80) for _ in range(2))
    fsopt.verify(problem, result)
    assert result.gap < result.history[0].gap / 2
    assert np.array_equal(result.x, again.x)


def test_spread_terms_enclose_a_known_optimum():
    # On a diagonal of ones, the best matrix is a multiple of the identity.
    diagonal = np.arange(200)
    problem = uniform_completion(diagonal, diagonal, np.ones(200), (200, 200), radius=50)
    result = fsopt.solve(problem, tol=0.05)
    assert result.status == "optimal"
    assert_encloses(problem, result, 0.75)


def test_warm_starts(case):
    problem, first = case[0], fsopt.solve(case[0], tol=1e-3)
    assert fsopt.solve(problem, tol=1.1e-3, warm_start=first).passes < first.passes
    for start in (first.x, first.factors):
        again = fsopt.solve(problem, max_passes=0, warm_start=start)
        assert again.objective == pytest.approx(first.objective)
    assert_encloses(problem, fsopt.solve(problem, max_passes=0, warm_start=9 * first.x), case[1])
    with pytest.raises(ValueError, match="warm_start has shape"):
        fsopt.solve(problem, warm_start=np.ones((2, 2)))


def test_mixtures_stay_small():
    rng = np.random.default_rng(0)
    point, dense = None, 0
    for count in range(1, 501):
        atom = Factors(rng.normal(size=(5, 1)), np.ones(1), rng.normal(size=(6, 1)))
        parts = [point or Mixture.of(atom), Mixture.of(atom)]
        point, dense = mix(parts, np.array([count - 1, 1]) / count, 5), dense + atom.toarray()
        assert point.n_terms <= 210
    np.testing.assert_allclose(point.decomposition.toarray(), dense / 500, atol=1e-13)


@pytest.mark.parametrize(("radius", "optimum"), [(0, 3), (0.5, 2.5), (10, 1), (1e12, 1)])
def test_every_value_of_a_repeated_entry_counts(radius, optimum):
    problem = uniform_completion([0, 0, 0, 1], [1, 1, 1, 0], [1, 3, 2.5, 0], (2, 2), radius=radius)
    result = fsopt.solve(problem)
    assert result.status == "optimal"
    assert_encloses(problem, result, optimum)


@pytest.mark.parametrize("method", ["mirror-descent", "smoothed-cg"])
def test_a_huge_matrix_of_weight_zero_changes_nothing(method):
    matrices = np.random.default_rng(0).normal(size=(20, 2, 2))
    signs, weights, gaps = np.sign(matrices[:, 0, 0]), np.sign(np.arange(20)), []
    for scale in (1, 1e6):
        matrices[0] *= scale
        problem = nuclear_svm(matrices, signs, radius=1, weights=weights)
        gaps.append(fsopt.solve(problem, method=method, max_passes=100).gap)
    assert gaps[1] == pytest.approx(gaps[0])


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        lambda stack: list(map(sparse.coo_array, stack)),
    ],
)
def test_forms_of_matrices(form):
    problem = nuclear_svm(form(MATRICES), np.where(LABELS > 0, "yes", "no"), radius=0.5)
    result = fsopt.solve(problem, tol=1e-2)
    fsopt.verify(problem, result)
    scores = np.tensordot(MATRICES, result.x) + result.intercept
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.maximum(1 - LABELS * scores, 0).mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rows": [0, 2]}, r"rows\[1\] is 2"),
        ({"cols": [-1, 0]}, r"cols\[0\] is -1"),
        ({"cols": [0.5, 0]}, "whole number"),
        ({"rows": [True, False]}, "booleans"),
        ({"rows": [0]}, "rows has 1 entries"),
        ({"values": [1, np.nan]}, r"values\[1\] is NaN"),
        ({"values": []}, "no entries"),
        ({"shape": 4}, "give a pair"),
        ({"shape": (2, 0)}, r"shape\[1\]"),
        ({"radius": -1}, "radius"),
    ],
)
def test_bad_completions(change, message):
    good = {"rows": [0, 1], "cols": [0, 1], "values": [1, 2], "shape": (2, 2), "radius": 1}
    with pytest.raises((TypeError, ValueError), match=message):
        uniform_completion(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrices": np.ones((2, 3))}, "matrices has shape"),
        ({"matrices": [[[1, 2]], [[3, np.inf]]]}, r"matrices\[1\]\[0, 1\]"),
        ({"matrices": [sparse.eye_array(2), sparse.eye_array(3)]}, r"matrices\[1\] has shape"),
        ({"y": [1, 1]}, "one class"),
        ({"y": [1, 0, 1]}, "y has 3 entries"),
        ({"weights": [0, 0]}, "all zero"),
        ({"weights": [1, -1]}, r"weights\[1\]"),
    ],
)
def test_bad_svms(change, message):
    with pytest.raises(ValueError, match=message):
        nuclear_svm(**{"matrices": np.ones((2, 2, 2)), "y": [0, 1], "radius": 1} | change)
