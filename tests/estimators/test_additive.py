"""`knots` and `monotone`."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.isotonic import IsotonicRegression

from fsopt import Box, L2Ball, plot
from fsopt.data.ramps import quantile_knots
from fsopt.estimators import (
    ElasticNetRegressor,
    FairClassifier,
    LinearRegressor,
    NeymanPearsonClassifier,
    SVMClassifier,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.uniform(-2, 2, 600),
        "gain": RNG.lognormal(size=600) * (RNG.random(600) < 0.2),
        "owner": RNG.integers(2, size=600) * 1.0,
    }
)
TARGETS = (X.age**2 + np.minimum(X.gain, 2) + X.owner + 0.2 * RNG.normal(size=600)).to_numpy()
LABELS, GROUPS = TARGETS > 2.2, np.arange(600) % 2
REGRESSORS = [ElasticNetRegressor, LinearRegressor]
ALL = [NeymanPearsonClassifier, FairClassifier, SVMClassifier, *REGRESSORS]


def fit(kind, rows=X, **parameters):
    groups = {"sensitive_features": GROUPS} if kind is FairClassifier else {}
    return kind(**parameters).fit(rows, TARGETS if kind in REGRESSORS else LABELS, **groups)


def scores(fitted, rows):
    return getattr(fitted, "decision_function", fitted.predict)(rows)


@pytest.mark.parametrize("kind", ALL)
def test_a_curved_model_is_the_sum_of_its_effects(kind):
    fitted, y = fit(kind, knots=8), TARGETS if kind in REGRESSORS else LABELS
    assert fitted.result_.status == "optimal"
    assert fitted.score(X, y) > 0.9 > fit(kind).score(X, y)
    beyond = X.assign(age=2 * X.age)
    parts = sum(np.interp(beyond[name], *curve) for name, curve in fitted.effects_.items())
    assert_allclose(scores(fitted, beyond), parts + fitted.intercept_, atol=1e-9)


@pytest.mark.parametrize("knots", [None, 6])
@pytest.mark.parametrize("kind", ALL)
def test_directions_hold_exactly_against_the_data(kind, knots):
    fitted = fit(kind, knots=knots, monotone={"age": "increasing", 1: -1})
    assert fitted.result_.status == "optimal"
    assert (np.diff(fitted.effects_["age"][1]) >= 0).all()
    assert (np.diff(fitted.effects_["gain"][1]) <= 0).all()


def test_a_direction_follows_the_positive_class():
    fitted = SVMClassifier(monotone=[0, 1, 0], pos_label="a").fit(X, np.where(LABELS, "a", "b"))
    assert fitted.coef_[0, 1] < 0 < np.diff(fitted.effects_["gain"][1])


@pytest.mark.parametrize("domain", [None, L2Ball(100), Box(-100, 100)])
def test_a_knot_at_every_value_gives_isotonic_regression(domain):
    x = np.repeat(np.arange(12.0), 3)
    y = x / 3 + 2 * np.sin(x) + np.random.default_rng(0).normal(size=36)
    fitted = LinearRegressor(knots=11, monotone=[1], l2=0, domain=domain).fit(x[:, None], y)
    assert_allclose(fitted.predict(x[:, None]), IsotonicRegression().fit_transform(x, y), atol=2e-3)


def test_storage_and_weights_do_not_matter():
    counts, rows = np.arange(600) % 3, X.to_numpy()
    repeated = LinearRegressor(knots=5).fit(rows.repeat(counts, axis=0), TARGETS.repeat(counts))
    weighted = LinearRegressor(knots=5).fit(sparse.csr_array(rows), TARGETS, counts)
    assert_allclose(weighted.predict(sparse.csr_array(rows)), repeated.predict(rows), atol=1e-6)
    lazy = repeated.predict(da.from_array(rows, chunks=(250, 3)))
    assert_allclose(lazy.compute(), repeated.predict(rows))


def test_a_column_of_mostly_one_value_gets_the_quantiles_of_the_others():
    knots = quantile_knots(np.arange(101.0), np.r_[1e4, np.ones(100)], 5)
    assert_array_equal(knots, [0, 1, 26, 51, 76, 100])
    assert len(fit(LinearRegressor, knots=8).effects_["gain"][0]) == 9


def test_knots_for_some_columns_leave_the_others_linear():
    fitted = fit(LinearRegressor, knots={"age": [-2, 0, 2]})
    assert fitted.coef_.shape == (4,)
    assert_array_equal(fitted.effects_["age"][0], [-2, 0, 2])


def test_held_out_negatives_choose_no_knot():
    rows, settings = X.copy(), {"knots": 4, "delta": 0.1, "random_state": 0}
    first = fit(NeymanPearsonClassifier, **settings)
    rows.loc[first.held_out_, "age"] = 50
    assert_allclose(fit(NeymanPearsonClassifier, rows, **settings).coef_, first.coef_)


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"knots": 0}, "number of pieces"),
        ({"knots": True}, "number of pieces"),
        ({"knots": {"height": 3}}, "'height', which is not a column"),
        ({"knots": {3: 3}}, "from 0 to 2"),
        ({"knots": {"age": [1, 1]}}, "rising order"),
        ({"monotone": ["age"]}, "give a dict"),
        ({"monotone": {"age": "up"}}, "increasing"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(SVMClassifier, **parameters)


def test_the_plot_draws_each_effect():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fitted = fit(LinearRegressor, knots=4)
    figure = plot.effects(fitted)
    assert [ax.get_xlabel() for ax in figure.axes] == list(X)
    assert_allclose(np.transpose(figure.axes[0].lines[0].get_xydata()), fitted.effects_["age"])
    assert [ax.get_xlabel() for ax in plot.effects(fitted, [1, "age"]).axes] == ["gain", "age"]
    pyplot.close("all")
    with pytest.raises(ValueError, match="knots=10"):
        plot.effects(fitted.set_params(knots=None).fit(X, TARGETS))
