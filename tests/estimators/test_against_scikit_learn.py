"""Regression losses, probabilities, class weights and several classes."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from sklearn import linear_model
from sklearn.datasets import load_iris
from sklearn.multiclass import OneVsRestClassifier

from fsopt import estimators
from fsopt.estimators import LinearRegressor, SVMClassifier
from fsopt.losses import Huber, Quantile

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 3)) * [1, 1e3, 1e-2] + [0, 2000, 0]
SCORES = (X - X.mean(axis=0)) @ [0.5, 3e-4, -40]
YEARS = RNG.uniform(0.5, 3, 400)
COUNTS, AMOUNTS = RNG.poisson(YEARS * np.exp(SCORES)), RNG.gamma(3, 1e4 * np.exp(SCORES))
PLAIN = (X - X.mean(axis=0)) / X.std(axis=0)
EXACT = {"alpha": 0, "solver": "newton-cholesky", "tol": 1e-10}


@pytest.mark.parametrize("l2", [None, 0])
def test_poisson_with_exposure(l2):
    peer = linear_model.PoissonRegressor(**EXACT).fit(PLAIN, COUNTS / YEARS, YEARS)
    fitted = LinearRegressor(loss="poisson", l2=l2).fit(X, COUNTS, offset=np.log(YEARS))
    assert_allclose(fitted.predict(X, offset=np.log(YEARS)), YEARS * peer.predict(PLAIN), rtol=3e-3)
    expected = peer.score(PLAIN, COUNTS / YEARS, YEARS)
    assert fitted.score(X, COUNTS, offset=np.log(YEARS)) == pytest.approx(expected, abs=1e-4)


def test_gamma():
    peer = linear_model.GammaRegressor(**EXACT).fit(PLAIN, AMOUNTS)
    fitted = LinearRegressor(loss="gamma").fit(X, AMOUNTS)
    assert_allclose(fitted.predict(X), peer.predict(PLAIN), rtol=3e-3)
    assert fitted.score(X, AMOUNTS) == pytest.approx(peer.score(PLAIN, AMOUNTS), abs=1e-4)


def test_a_quantile_in_memory_and_on_dask():
    peer = linear_model.QuantileRegressor(quantile=0.9, alpha=0).fit(PLAIN, AMOUNTS)
    for rows, y in (X, AMOUNTS), (da.from_array(X, (150, 3)), da.from_array(AMOUNTS, 150)):
        fitted = LinearRegressor(loss=Quantile(0.9)).fit(rows, y)
        assert_allclose(fitted.predict(X), peer.predict(PLAIN), atol=0.01 * AMOUNTS.std())


@pytest.mark.parametrize("standardize", [None, True])
def test_huber_with_an_offset_and_a_constraint_in_the_users_units(standardize):
    y, x, b = 50 * SCORES + 20 * np.sin(np.arange(400)) ** 5 + YEARS, cp.Variable(3), cp.Variable()
    loss = cp.sum(cp.huber(y - YEARS - PLAIN @ x - b, 3))
    cp.Problem(cp.Minimize(loss), [x[0] / X[:, 0].std() <= 10]).solve(cp.CLARABEL)
    fitted = LinearRegressor(
        loss=Huber(3), constraints=[LinearConstraint([1, 0, 0], ub=10)], standardize=standardize
    ).fit(X, y, offset=YEARS)
    assert_allclose(fitted.coef_, x.value / X.std(axis=0), rtol=2e-3)


def test_a_constraint_beside_knots():
    fitted = LinearRegressor(knots={0: 4}, constraints=[LinearConstraint([0, 0, 1], 2, 2)])
    assert fitted.fit(X, SCORES).coef_[-1] == pytest.approx(2)
    with pytest.raises(ValueError, match="column with knots"):
        fitted.set_params(knots=4).fit(X, SCORES)


def test_bad_losses_and_targets_are_named():
    with pytest.raises(ValueError, match="not for regression"):
        LinearRegressor(loss="hinge").fit(X, SCORES)
    with pytest.raises(ValueError, match="poisson loss needs"):
        LinearRegressor(loss="poisson").fit(X, SCORES)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"yes": 5}])
@pytest.mark.parametrize("pos_label", ["yes", "no"])
def test_probabilities_under_class_weights(class_weight, pos_label):
    y = np.where(COUNTS > 3, "yes", "no")
    peer = linear_model.LogisticRegression(C=np.inf, class_weight=class_weight, tol=1e-9)
    fitted = SVMClassifier(l2=0, loss="logistic", class_weight=class_weight, pos_label=pos_label)
    expected = peer.fit(PLAIN, y).predict_proba(PLAIN)
    assert_allclose(fitted.fit(X, y).predict_proba(X), expected, atol=2e-3)
    assert fitted.error_rates_.error_rate == pytest.approx(np.mean(fitted.predict(X) != y))
    assert_allclose(fitted.predict_proba(da.from_array(X, (150, 3))).compute(), expected, atol=2e-3)


def test_only_log_odds_give_probabilities():
    assert hasattr(estimators.GroupRiskClassifier(), "predict_proba")
    others = SVMClassifier(), estimators.NeymanPearsonClassifier(loss="logistic")
    assert not any(hasattr(each, "predict_proba") for each in others)


def test_several_classes_are_each_fitted_against_the_rest():
    rows, y = load_iris(return_X_y=True)
    peer = OneVsRestClassifier(linear_model.LogisticRegression(C=1, tol=1e-9)).fit(rows, y)
    fitted = SVMClassifier(l2=1 / 150, loss="logistic", tol=1e-10).fit(rows, y)
    assert_allclose(fitted.predict_proba(rows), peer.predict_proba(rows), atol=1e-3)
    assert [each.status for each in fitted.result_] == ["optimal"] * 3
    assert fitted.error_rates_.error_rate == pytest.approx(1 - peer.score(rows, y))
    assert fitted.drop_certificate().result_[2].certificate is None
    with pytest.raises(ValueError, match="pos_label needs two classes"):
        SVMClassifier(pos_label=1).fit(rows, y)


@pytest.mark.parametrize("given", [{"maybe": 2}, "equal", {"yes": -1}, {"yes": 0}])
def test_a_bad_class_weight_is_named(given):
    with pytest.raises(ValueError, match="class_weight"):
        SVMClassifier(class_weight=given).fit(X, np.where(COUNTS > 3, "yes", "no"))
