import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet
from sklearn.pipeline import make_pipeline

from fsopt import L1Ball
from fsopt.estimators import AUCClassifier, ElasticNetRegressor, RobustClassifier, SVMClassifier
from tests.support.examples import two_classes
from tests.support.pickled import ESTIMATORS

X, y = load_diabetes(return_X_y=True)


def test_the_lasso_selects_its_seven_columns():
    selector = SelectFromModel(ElasticNetRegressor(l1=0.2)).fit(X, y)
    assert_array_equal(selector.get_support(), ElasticNet(0.1, l1_ratio=1).fit(X, y).coef_ != 0)
    assert selector.get_support().sum() == 7


@pytest.mark.parametrize(
    "estimator",
    [
        SVMClassifier(l1=0.0005, l2=1e-5),
        RobustClassifier(penalty=30, l1=0.0005, l2=1e-5),
        AUCClassifier(domain=L1Ball(15)),
    ],
)
def test_sparse_classifiers_select_their_non_zero_columns(estimator):
    selector = make_pipeline(SelectFromModel(estimator), SVMClassifier()).fit(X, y > 140)[0]
    sizes = np.abs(selector.estimator_.coef_[0])
    assert 0 < (sizes > sizes.mean()).sum() < np.count_nonzero(sizes) < 10
    assert_array_equal(selector.get_support(), sizes > 0)
    assert repr(clone(selector.estimator_)) == repr(estimator)


def test_a_robust_penalty_stays_a_number():
    fitted = RobustClassifier(penalty=3, l1=0.01).fit(X, y > 140)
    assert fitted.penalty == 3 and fitted.penalty + 1 == 4
    assert type(fitted.get_params()["penalty"]) is int
    assert fitted.set_params(penalty=5).fit(X, y > 140).penalty == 5


@pytest.mark.filterwarnings("ignore:Nothing is capped")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickle_without_the_certificate_holds_nothing_per_row(name):
    rows, labels = two_classes(6000, 3)
    rows = pd.DataFrame(rows, columns=list("abc"))
    fitted = ESTIMATORS[name]().fit(rows, labels)
    predictions = fitted.predict(rows)
    assert fitted.drop_certificate() is fitted
    saved = pickle.dumps(fitted)
    assert len(saved) < len(rows)
    assert_array_equal(pickle.loads(saved).predict(rows), predictions)
    assert "optimal" in str(fitted.result_)


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e6])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_the_regressor_ignores_the_targets_units(unit, offset):
    expected = ElasticNet(0.1 + 5e-4, l1_ratio=0.1 / (0.1 + 5e-4), tol=1e-12).fit(X, y).coef_
    targets = unit * (y + offset)
    fitted = ElasticNetRegressor(l1=0.2 * unit, l2=1e-3).fit(X, targets)
    assert fitted.result_.status == "optimal"
    assert_allclose(fitted.coef_ / unit, expected, atol=0.5)
    standardised = ElasticNetRegressor().fit(X, targets)
    assert_allclose(standardised.coef_ / unit, ElasticNetRegressor().fit(X, y).coef_, atol=0.5)
