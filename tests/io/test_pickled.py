import copy
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier

import fsopt
from fsopt import estimators
from tests.support.examples import solve_quietly
from tests.support.pickled import ESTIMATORS, LABELS, PROBLEMS, Unpickler, X, fit


def kept(name):
    with (Path(__file__).with_name("pickled_v1") / f"{name}.pickle").open("rb") as file:
        return Unpickler(file).load()


def kept_estimators():
    return kept("estimators") | kept("additive_estimators")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_opens_whole(name):
    estimator, predictions, parameters = kept_estimators()[name]
    assert estimator.get_params() == ESTIMATORS[name]().get_params() | parameters
    assert repr(clone(estimator)) == repr(estimator)
    assert "optimal" in str(estimator.result_)
    compare = assert_array_equal if is_classifier(estimator) else assert_allclose
    for each in estimator, pickle.loads(pickle.dumps(estimator)):
        compare(each.predict(X), predictions)
    compare(copy.deepcopy(estimator).drop_certificate().predict(X), predictions)
    if is_classifier(estimator):
        assert estimator.error_rates(X, LABELS).miss_rate == estimator.error_rates_.miss_rate
    objective = estimator.result_.objective
    assert fit(name, estimator).result_.objective == pytest.approx(objective, abs=1e-3)


def test_every_estimator_has_a_kept_pickle():
    names = {type(estimator).__name__ for estimator, *_ in kept_estimators().values()}
    assert names == set(estimators.__all__) - {"ErrorRates"}


@pytest.mark.parametrize("name", kept("results"))
def test_a_pickled_result_opens_whole(name, tmp_path):
    result, problem = kept("results")[name], PROBLEMS[name]()
    assert result.status in str(result) and result.status in repr(result)
    fsopt.save(result, tmp_path / "result")
    for each in result, fsopt.load(tmp_path / "result"):
        assert fsopt.verify(problem, each).objective == pytest.approx(result.objective)
    fsopt.verify(problem, solve_quietly(problem, max_passes=5, warm_start=result))


@pytest.mark.parametrize("name", kept("problems")["solved"])
def test_a_pickled_problem_verifies_its_result_and_solves_again(name):
    problem, result = kept("problems")["solved"][name]
    assert repr(problem).startswith("<")
    fsopt.verify(problem, result)
    again = fsopt.solve(problem)
    assert again.status == result.status
    if result.status == "optimal":
        assert again.objective == pytest.approx(result.objective, abs=2e-6)


def test_a_pickled_path_and_constraint_open_whole():
    path, cap = map(kept("problems").get, ("path", "constraint"))
    for problem, result in zip(path.problems, path[:], strict=True):
        fsopt.verify(problem, result)
    assert "optimal" in str(path)
    assert "cap" in str(fsopt.solve(fsopt.ConstrainedProblem(cap.risk, [cap], l2=0.1)))
