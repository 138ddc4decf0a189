import numpy as np
import pytest

import fsopt
from fsopt.methods import tuning
from tests.support.examples import certified


@pytest.fixture(autouse=True)
def on_small_data(monkeypatch):
    monkeypatch.setattr(tuning, "ENTRIES_TO_SAMPLE", 0)


def wide():
    """With two equal rows and an empty one."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 300))
    X[1], X[2] = X[0], 0
    return X, np.tile([1.0, -1.0], 10)


def test_wide_ridge_matches_its_closed_form_in_a_few_passes():
    X, y = wide()
    result = certified(
        fsopt.models.elastic_net(X, y, l1=0, l2=0.1, intercept=False), "newton", tol=1e-12
    )
    assert result.x == pytest.approx(np.linalg.solve(X.T @ X + np.eye(300), X.T @ y), abs=1e-6)
    assert result.passes < 6


@pytest.mark.parametrize("domain", [None, fsopt.L2Ball(0.1)])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "quantile"])
@pytest.mark.parametrize("spread", [0, 8])
def test_it_agrees_with_the_whole_space(loss, domain, spread, monkeypatch):
    X, y = wide()
    X[:, :3] *= 10.0**spread
    risk = fsopt.Risk(X, y, loss=loss, weights=np.arange(20) % 5)
    problem = fsopt.RegularizedProblem(risk, l2=0.05, domain=domain, intercept=True)
    result = certified(problem, "newton")
    monkeypatch.setattr(tuning, "ENTRIES_TO_SAMPLE", 10**9)
    assert result.objective == pytest.approx(certified(problem, "newton").objective, abs=1e-6)
