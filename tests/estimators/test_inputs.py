from decimal import Decimal

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier

from fsopt import Box, estimators
from fsopt.estimators import AUCClassifier, ElasticNetRegressor, GroupRiskClassifier, SVMClassifier
from tests.support.examples import two_classes

ALL = [getattr(estimators, name) for name in estimators.__all__ if name != "ErrorRates"]
X, y = two_classes(40, 3)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
DAYS = pd.Series(pd.date_range("2020-01-01", periods=2).repeat(20))
TIMES = {
    "dates": DAYS,
    "zoned": DAYS.dt.tz_localize("UTC"),
    "spans": DAYS - DAYS[0],
    "periods": DAYS.dt.to_period("D"),
    "categories": DAYS.astype("category"),
    "objects": pd.Series([np.timedelta64(1, "D"), np.timedelta64(2, "D")] * 20, dtype=object),
}

pytestmark = pytest.mark.filterwarnings("ignore:Nothing is capped")


def masked(values):
    return np.ma.masked_array(values, np.arange(len(values)) == 2)


@pytest.mark.parametrize("kind", ALL)
def test_times_and_masks_are_refused(kind):
    fitted = kind().fit(FRAME, y)
    weighted = [fitted.score] + [kind().fit] * (kind is not estimators.F1Classifier)
    weighted += [fitted.error_rates] if is_classifier(fitted) else []
    refused = [(each, TypeError, "real numbers") for each in TIMES.values()]
    for column, error, message in [*refused, (masked(y + 2), ValueError, "has masked entries")]:
        for call in kind().fit, *weighted:
            with pytest.raises(error, match=f"^y.*{message}"):
                call(FRAME, column)
        for call in weighted:
            with pytest.raises(error, match=f"^sample_weight.*{message}"):
                call(FRAME, y, column)
    for column in TIMES.values():
        alone = pd.DataFrame(dict.fromkeys("abc", column))
        for table in alone, alone.to_numpy(), FRAME.assign(b=column):
            for call in fitted.predict, lambda table: kind().fit(table, y):
                with pytest.raises(TypeError, match=r"^X.*real numbers"):
                    call(table)


def test_masked_groups_and_lazy_labels_are_refused():
    for table in X, da.from_array(X, (20, 3)):
        with pytest.raises(ValueError, match="y has masked entries"):
            SVMClassifier().fit(table, da.from_array(masked(y), 20))
    with pytest.raises(ValueError, match="groups has masked entries"):
        GroupRiskClassifier().fit(X, y, sensitive_features=masked(y))
    with pytest.raises(ValueError, match="groups has masked entries"):
        SVMClassifier().fit(X, y).error_rates(X, y, groups=masked(y))


@pytest.mark.parametrize("kind", [SVMClassifier, ElasticNetRegressor])
def test_dates_in_dask_targets_are_refused(kind):
    with pytest.raises(TypeError, match="y holds datetime64"):
        kind().fit(da.from_array(X, (20, 3)), da.from_array(DAYS.to_numpy("M8[ns]"), 20))


@pytest.mark.parametrize("kind", [SVMClassifier, ElasticNetRegressor])
def test_other_spellings_of_a_table_give_the_same_fit(kind):
    plain, names = kind().fit(X, y), ["_mask", "dtype", "sparse"]
    labelled = pd.Series(y, index=[*names, "keys", "format", "toarray", "fit", *"x" * 33])
    for table in (
        FRAME.map(Decimal),
        FRAME.set_axis(names, axis=1),
        FRAME.astype({"a": pd.SparseDtype(float, X[0, 0]), "b": pd.SparseDtype(float, 0)}),
    ):
        fitted = kind().fit(table, labelled, sample_weight=2.5)
        assert fitted.feature_names_in_.tolist() == table.columns.tolist()
        assert_allclose(fitted.predict(table), plain.predict(X), atol=1e-4)
        assert fitted.score(table, labelled, 3) == pytest.approx(plain.score(X, y), abs=1e-4)
        with pytest.raises(ValueError, match="feature names should match"):
            fitted.predict(table.iloc[:, ::-1])


@pytest.mark.parametrize("kind", [AUCClassifier, ElasticNetRegressor])
def test_labelled_bounds_are_matched_by_name(kind):
    upper = pd.Series({"c": 0.03, "a": 0.01, "b": 0.02})
    named = kind(domain=Box(-upper, upper))
    ordered = kind(domain=Box([-0.01, -0.02, -0.03], [0.01, 0.02, 0.03]))
    assert_array_equal(named.fit(FRAME, y).coef_, ordered.fit(FRAME, y).coef_)
    with pytest.raises(ValueError, match="no names to match"):
        named.fit(X, y)
