import numpy as np
import pytest
import sklearn
from scipy import sparse
from scipy.stats import binom, norm
from sklearn.base import is_classifier
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import fsopt
from fsopt import estimators
from fsopt.estimators import GroupRiskClassifier, NeymanPearsonClassifier, SVMClassifier

ALL = [getattr(estimators, name) for name in estimators.__all__ if name != "ErrorRates"]
X, y = load_breast_cancer(return_X_y=True)

pytestmark = pytest.mark.filterwarnings("ignore:Nothing is capped", "ignore:The positive class")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL)
def test_scikit_learns_checks(kind):
    faulty = {}
    if sklearn.__version__.startswith("1.6.") and is_classifier(kind()):
        reason = "the check makes two classes by the first row, which differs between its two fits"
        names = [f"check_sample_weight_equivalence_on_{form}_data" for form in ("dense", "sparse")]
        faulty = dict.fromkeys(names, reason)
    check_estimator(kind(), on_skip=None, expected_failed_checks=faulty)


@pytest.mark.parametrize("kind", ALL)
def test_defaults_ignore_units_and_storage(kind):
    rescaled = sparse.csr_array(X * np.logspace(-3, 5, X.shape[1]))
    plain, other = kind().fit(X, y), kind().fit(rescaled, y)
    assert plain.score(X, y) > (0.95 if is_classifier(plain) else 0.7)
    assert np.abs(plain.predict(X) - other.predict(rescaled)).mean() < 0.01


def test_a_given_penalty_is_the_models():
    fitted = SVMClassifier(l2=0.1).fit(X, y)
    fsopt.verify(fsopt.models.svm(X, y, l2=0.1), fitted.result_)
    assert np.array_equal(fitted.coef_[0], fitted.result_.x)


@pytest.mark.slow
def test_a_parallel_search_over_a_pipeline_with_text_labels():
    frame, labels = load_breast_cancer(as_frame=True).data, np.where(y, "benign", "malignant")
    grid = {"neymanpearsonclassifier__alpha": [0.02, 0.6]}
    search = GridSearchCV(make_pipeline(NeymanPearsonClassifier()), grid, cv=2, n_jobs=2)
    assert search.fit(frame, labels).best_score_ > 0.9


@pytest.mark.parametrize("weighted", [False, True])
def test_the_promise_by_simulation(weighted):
    rng, runs, rates, powers = np.random.default_rng(0), 120, [], []
    labels = np.arange(500) < 100
    # With weights, half of the negatives lie nearer the positives and count three times.
    offset, heavy = (1.0, 3.0) if weighted else (0.0, 1.0)
    for seed in range(runs):
        rows, near = rng.normal(size=(500, 3)), rng.random(500) < 0.5
        rows[:, 0] += np.where(labels, 3, offset * near)
        fitted = NeymanPearsonClassifier(alpha=0.1, delta=0.2, level=0.1, random_state=seed)
        fitted.fit(rows, labels, np.where(near, heavy, 1))
        coef, means = fitted.coef_[0], np.array([0, offset, 3])
        called = norm.cdf((means * coef[0] + fitted.intercept_) / np.linalg.norm(coef))
        rates.append(np.average(called[:2], weights=[1, heavy]))
        powers.append(called[2])
    failures = np.count_nonzero(np.array(rates) > 0.1)
    assert 5 <= failures <= binom.ppf(0.99, runs, 0.2)
    assert np.mean(powers) > (0.7 if weighted else 0.92)


def test_the_training_rate_is_capped_and_reported_beside_the_loss():
    fitted = NeymanPearsonClassifier(alpha=0.01).fit(X, y)
    rates = fitted.error_rates_
    assert rates.false_alarm_rate == pytest.approx(fitted.predict(X)[y == 0].mean())
    assert rates.false_alarm_rate <= 0.01
    assert rates.negative_loss == pytest.approx(fitted.result_.constraints[0])


def test_the_stated_number_of_negatives_is_enough_and_ties_are_negative():
    fitted, labels = NeymanPearsonClassifier(delta=0.1), np.arange(100) < 10
    rows = np.full((100, 2), 0.3)
    with pytest.raises(ValueError, match=r"45 held-out negatives, so 90 .* has 89"):
        fitted.fit(rows[:-1], labels[:-1])
    assert not fitted.fit(rows, labels).predict(rows).any()


def test_group_levels():
    groups = np.where(X[:, 1] > 19, "coarse", "fine")
    with pytest.warns(UserWarning, match="Nothing is capped"):
        free = GroupRiskClassifier().fit(X, y).error_rates(X, y, groups=groups)
    fitted = GroupRiskClassifier().fit(X, y, groups=groups)
    losses = [each.loss for each in fitted.error_rates_.groups.values()]
    assert losses == pytest.approx(fitted.result_.constraints)
    assert max(losses) < max(each.loss for each in free.groups.values())
    with pytest.raises(ValueError, match=r"infeasible.*group"):
        GroupRiskClassifier(level=1e-3).fit(X, y, groups=groups)
    with pytest.raises(ValueError, match="no groups"):
        GroupRiskClassifier(level=0.3).fit(X, y)
