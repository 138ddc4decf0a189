"""FairClassifier, judged by rates that are counted here from its predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import beta, binom, norm
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from fsopt.estimators import FairClassifier
from fsopt.estimators.parity import CONSTRAINTS, Cells
from fsopt.estimators.safety import SafetyTest
from fsopt.testing import strategies

SIDES = {
    "demographic_parity": [[0, 1]],
    "equalized_odds": [[0], [1]],
    "true_positive_rate": [[1]],
    "false_positive_rate": [[0]],
}


def table(n_rows=1500, n_groups=2, seed=0):
    """The first column is shifted by the group, and the second tells of the group alone."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(n_groups, size=n_rows)
    X = rng.normal(size=(n_rows, 3)) + np.outer(groups / (n_groups - 1), [1, 2, 0])
    return X, X[:, 0] + X[:, 2] + rng.normal(size=n_rows) > 0.7, groups


def largest_gap(called, y, groups, constraint, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    gaps = []
    for labels in SIDES[constraint]:
        cells = [np.isin(y, labels) & (groups == name) & (weights > 0) for name in set(groups)]
        gaps.append(np.ptp([np.average(called[c], weights=weights[c]) for c in cells if c.any()]))
    return max(gaps)


@pytest.mark.parametrize("n_groups", [2, 4])
@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_the_bound_holds_and_leaves_a_useful_classifier(constraint, n_groups):
    X, y, groups = table(n_groups=n_groups)
    plain = LogisticRegression().fit(X, y)
    fitted = FairClassifier(constraint=constraint, bound=0.05).fit(X, y, sensitive_features=groups)
    assert largest_gap(plain.predict(X), y, groups, constraint) > 0.06
    assert largest_gap(fitted.predict(X), y, groups, constraint) == pytest.approx(fitted.gap_)
    assert fitted.gap_ <= 0.05 and fitted.result_.status == "optimal"
    assert fitted.score(X, y) > max(plain.score(X, y) - 0.12, y.mean() + 0.15)


@pytest.mark.filterwarnings("ignore:The classifier gives every row", "ignore:Nothing is capped")
@settings(max_examples=15)
@given(st.data(), st.sampled_from(list(CONSTRAINTS)), st.sampled_from([1e-9, 0.02, 0.3]))
def test_the_bound_holds_on_any_table(data, constraint, bound):
    X, y = data.draw(strategies.matrices(40, 3)), data.draw(strategies.labels(40))
    groups, weights = data.draw(strategies.labels(40, 3)), data.draw(strategies.weights(40))
    weights = None if weights is None else weights + (np.arange(40) < 2)
    fitted = FairClassifier(constraint=constraint, bound=bound)
    called = fitted.fit(X, y, weights, sensitive_features=groups).predict(X)
    assert largest_gap(called, y, groups, constraint, weights) <= bound


def test_the_best_cut_is_that_of_brute_force():
    X, y, groups = table(60, 3)
    scores, weights = X[:, 0].round(1), np.random.default_rng(0).integers(1, 4, 60) * 1.0
    cells = Cells.of("equalized_odds", y, [0, 1, 2], groups, weights)
    cut, cost, _ = cells.best_cut(scores, y, weights, 0.41, 0.0)
    allowed = [
        weights @ ((scores > each) != y)
        for each in [-np.inf, *scores]
        if largest_gap(scores > each, y, groups, "equalized_odds", weights) <= 0.41
    ]
    assert cost == min(allowed) == weights @ ((scores > cut) != y)
    assert min(allowed) < min(weights @ y, weights @ ~y)


def test_a_bound_that_does_not_bind_gives_logistic_regression():
    X, y, groups = table()
    fitted = FairClassifier(bound=0.9, l2=1 / len(y)).fit(X, y, sensitive_features=groups)
    assert fitted.coef_ == pytest.approx(LogisticRegression(tol=1e-9).fit(X, y).coef_, abs=5e-3)


def test_a_constant_answer_says_so():
    groups = np.arange(200) % 2
    with pytest.warns(UserWarning, match="every row the same label"):
        fitted = FairClassifier().fit(groups[:, None], groups, sensitive_features=groups)
    assert len(set(fitted.predict([[-1e9], [0], [1], [1e9]]))) == 1


def test_labels_storage_and_crossed_groups():
    X, y, groups = table()
    labels, both = np.where(y, "approved", "refused"), pd.DataFrame({"a": groups, "b": X[:, 2] > 0})
    fitted = FairClassifier(constraint="true_positive_rate", bound=0.05, pos_label="approved")
    fitted.fit(sparse.csr_array(X * [1e6, 1, 1e-4]), labels, sensitive_features=both)
    called = pickle.loads(pickle.dumps(fitted)).predict(X * [1e6, 1, 1e-4]) == "approved"
    assert largest_gap(called, y, 2 * groups + (X[:, 2] > 0), "true_positive_rate") <= 0.05
    rates = fitted.error_rates_.groups[1, True]
    assert rates.selection_rate == pytest.approx(called[(groups == 1) & (X[:, 2] > 0)].mean())


def test_a_search_passes_the_groups_on():
    X, y, groups = table(600)
    search = GridSearchCV(FairClassifier(), {"bound": [0.05]}, cv=2)
    assert search.fit(X, y, sensitive_features=groups).best_estimator_.gap_ <= 0.05


def test_the_limits_are_those_of_clopper_and_pearson():
    groups, called = np.repeat([0, 1], [50, 80]), np.r_[np.arange(50) < 20, np.arange(80) < 8]
    cells = Cells.of("demographic_parity", called, [0, 1], groups, np.ones(130))
    widest = SafetyTest(cells, np.ones(130, bool), 0.1).widest_gap(called)
    assert widest == pytest.approx(beta.ppf(0.95, 21, 30) - beta.ppf(0.05, 8, 73))


def population_gap(fitted):
    coef = fitted.coef_[0]
    means = np.array([0, coef @ [1, 2, 0]]) + fitted.intercept_
    return np.ptp(norm.cdf(means / np.linalg.norm(coef)))


@pytest.mark.slow
def test_the_promise_by_simulation():
    runs, gaps, unguarded = 60, [], []
    for seed in range(runs):
        X, y, groups = table(6000, seed=seed)
        fitted = FairClassifier(bound=0.08, delta=0.1, random_state=seed)
        try:
            gaps.append(population_gap(fitted.fit(X, y, sensitive_features=groups)))
        except ValueError as error:
            assert "more rows" in str(error)
        if seed < 10:
            unguarded.append(
                population_gap(FairClassifier(bound=0.08).fit(X, y, sensitive_features=groups))
            )
    assert np.count_nonzero(np.array(gaps) > 0.08) <= binom.ppf(0.95, runs, 0.1)
    assert len(gaps) > 0.7 * runs and np.mean(gaps) > 0.02
    assert max(unguarded) > 0.08


def test_the_stated_number_of_rows_is_enough():
    X, y, groups = table(400)
    fitted = FairClassifier(bound=0.1, delta=0.1, random_state=0)
    with pytest.raises(ValueError, match=r"needs about [\d,]+ more rows") as refusal:
        fitted.fit(X, y, sensitive_features=groups)
    needed = int(str(refusal.value).split(" in all")[0].split()[-1].replace(",", ""))
    X, y, groups = table(needed)
    assert population_gap(fitted.fit(X, y, sensitive_features=groups)) <= 0.1
    assert len(fitted.held_out_) == pytest.approx(needed / 2, abs=2)


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"constraint": "parity"}, "demographic_parity"),
        ({"bound": 2}, "such as 0.02"),
        ({"bound": 0}, "bound"),
        ({"delta": 1.5}, "delta"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    X, y, groups = table(50)
    with pytest.raises(ValueError, match=message):
        FairClassifier(**parameters).fit(X, y, sensitive_features=groups)
