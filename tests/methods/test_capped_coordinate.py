"""The method "coordinate" on problems with caps."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fsopt
from fsopt.models import neyman_pearson
from tests.support.examples import certified, solve_quietly, two_classes


def documents(n_rows=3000, n_words=2600):
    rng = np.random.default_rng(0)
    X = sparse.random_array((n_rows, n_words), density=0.005, format="csr", random_state=rng)
    return X, X @ rng.normal(size=n_words) + rng.normal(size=n_rows) > 0


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("radius", [1.5, 4])
def test_the_optimum_is_that_of_clarabel(radius, layout, intercept):
    X, y = two_classes(120, 60)
    X = X / 8
    x, b = cp.Variable(60), cp.Variable() if intercept else 0
    missed, alarms = (cp.mean(cp.pos(1 - side * (X[y == side] @ x + b))) for side in (1, -1))
    optimum = cp.Problem(cp.Minimize(missed), [alarms <= 0.8, cp.norm(x) <= radius]).solve(
        "CLARABEL"
    )
    problem = neyman_pearson(
        layout(X), y, level=0.8, radius=radius, loss="hinge", intercept=intercept
    )
    result = certified(problem, "coordinate", tol=1e-5)
    assert (result.method, result.violation) == ("coordinate", 0)
    assert result.lower_bound - 1e-7 <= optimum <= result.objective + 1e-7


@pytest.mark.parametrize("level", [0.3, 5])
@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_with_a_ridge_and_an_idle_cap_it_agrees_with_the_level_set_method(loss, level):
    X, y = two_classes(150, 40)
    missed, alarms = (fsopt.Risk(X[y == k] / 6, y[y == k], loss=loss) for k in (1, -1))
    problem = fsopt.ConstrainedProblem(missed, [alarms <= level], l2=0.05)
    result, other = certified(problem, "coordinate", tol=1e-5), certified(problem, "am-fls")
    assert (other.multipliers[0] > 1e-3) == (level < 1)
    assert result.objective == pytest.approx(other.objective, abs=1e-5)


def test_auto_takes_it_for_a_kink_on_large_sparse_data_unless_options_are_given():
    problem = neyman_pearson(*documents(), level=0.2, radius=30, loss="hinge")
    result = certified(problem)
    assert result.method == "coordinate"
    assert certified(problem, warm_start=result).passes < result.passes / 2
    assert solve_quietly(problem, step="paper", max_passes=3).method == "am-fls"


def test_auto_still_proves_that_a_cap_cannot_be_met():
    problem = neyman_pearson(*documents(), level=1e-3, radius=0.5, loss="hinge")
    assert fsopt.solve(problem).status == "infeasible"


def test_what_it_cannot_take_is_refused_with_the_remedy():
    X, y = two_classes()
    risk, cap = fsopt.Risk(X, y, loss="hinge"), fsopt.Risk(X, y, loss="logistic") <= 0.6
    with pytest.raises(ValueError, match=r"same loss in every risk.*use method='am-fls'"):
        fsopt.solve(fsopt.ConstrainedProblem(risk, [cap], l2=1), "coordinate")


def test_auto_soon_leaves_it_when_one_raw_column_slows_the_epochs():
    X, y = documents()
    X = sparse.hstack([X, 100 * np.random.default_rng(1).random((len(y), 1))], format="csr")
    problem = neyman_pearson(X, y, level=0.2, radius=30, loss="hinge")
    result = solve_quietly(problem, callback=lambda state: state.passes > 400)
    assert result.method == "am-fls"
