"""The Newton oracle in the regimes that each of its parts exists for."""

import numpy as np
import pytest
from scipy import sparse

import fsopt
from tests.support.examples import capped_classifier, certified, two_classes


def neyman_pearson(X, y, loss, level=0.3, **options):
    missed = fsopt.Risk(X[y > 0], y[y > 0], loss=loss)
    alarms = fsopt.Risk(X[y < 0], y[y < 0], loss=loss)
    return fsopt.ConstrainedProblem(missed, [alarms <= level], **options)


@pytest.mark.parametrize("loss", ["hinge", "smoothed_hinge", "squared_hinge", "logistic"])
@pytest.mark.parametrize(
    "domain", [fsopt.L2Ball(30), fsopt.L1Ball(5), fsopt.Box(-1, 2), fsopt.Simplex(), None], ids=repr
)
def test_certifies_raw_columns(loss, domain):
    X, y = two_classes(300, 9)
    X = (X + 3) * np.logspace(-3, 5, 9)
    X[:, 0], X[:, 1] = X[:, 8], 0
    problem = neyman_pearson(X, y, loss, domain=domain, l2=0.01 * (domain is None), intercept=True)
    assert certified(problem, "am-fls").passes < 1000


@pytest.mark.parametrize("domain", [fsopt.L1Ball(1), fsopt.Simplex(), fsopt.Box(0, 0.2)], ids=repr)
def test_ends_on_a_face_with_exact_zeros(domain):
    X, y = two_classes(400, 30)
    X[:, :10] *= -1
    x = certified(neyman_pearson(X, y, "logistic", 0.6, domain=domain)).x
    assert (x == 0).sum() >= 5
    assert np.abs(x[x != 0]).min() > 1e-5


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_certifies_wide_data_without_forming_the_hessian(loss):
    rng = np.random.default_rng(0)
    X = sparse.csr_array((rng.random((150, 3000)) < 0.03) * 10 ** rng.uniform(-2, 3, 3000))
    y = rng.choice([-1.0, 1.0], 150)
    assert certified(neyman_pearson(X, y, loss, 0.1, l2=1.0, intercept=True)).passes < 1500


def test_empty_columns_of_wide_data_change_nothing():
    X, y = two_classes()
    places = np.array([3, 500, 7000, 7001, 49_999])
    wide = sparse.lil_array((len(y), 50_000))
    wide[:, places] = X
    narrow, result = certified(capped_classifier(X, y)), certified(capped_classifier(wide, y))
    np.testing.assert_allclose(result.x[places], narrow.x, atol=1e-6)
    assert np.count_nonzero(result.x) == 5
    assert certified(capped_classifier(wide, y), warm_start=result).passes < result.passes


def test_an_equality_from_two_caps_needs_in_ls_and_auto_finds_that_out():
    X, y = two_classes(200, 4)
    z = X[:, 0] - X[:, 0].mean()
    caps = [fsopt.Risk(X, sign * z, loss="linear") <= sign * 0.1 for sign in (1, -1)]
    problem = fsopt.ConstrainedProblem(fsopt.Risk(X, y, loss="logistic"), caps, l2=0.1)
    with pytest.warns(fsopt.ConvergenceWarning, match="in-ls"):
        assert fsopt.solve(problem, "am-fls").status == "stalled"
    result = certified(problem)
    assert result.method == "in-ls"
    assert z @ X @ result.x / len(z) == pytest.approx(0.1, abs=1e-6)


def test_a_constraint_that_no_point_can_change_needs_no_interior():
    X, y = two_classes()
    nothing = fsopt.Risk(X, np.zeros(len(y)), loss="linear") <= 0
    problem = fsopt.ConstrainedProblem(fsopt.Risk(X, y, loss="hinge"), [nothing], l2=0.1)
    assert certified(problem, "am-fls").multipliers.tolist() == [0]


def test_proves_infeasibility_where_the_least_excess_lies_at_infinity():
    X = [[0, 0, 0, 0, 1, 0, 0], [0, 1, 0, 1, 0, 0, 0], [1, 1, 0, 0, 1, 0, 0]]
    risk = fsopt.Risk(X, [-1.0, -1.0, 1.0], loss="hinge", weights=[2.17, 12.85, 0.34])
    box = fsopt.Box(
        [-np.inf, -0.06, -np.inf, 1.47, -np.inf, -1.23, -np.inf],
        [np.inf, 0.43, -0.02, np.inf, -0.44, -1.18, np.inf],
    )
    problem = fsopt.ConstrainedProblem(risk, [risk <= 1.9], domain=box, l2=0.01)
    result = fsopt.solve(problem, "am-fls")
    assert result.status == "infeasible"
    fsopt.verify(problem, result)
