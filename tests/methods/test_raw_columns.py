"""Problems on columns of very different sizes, each of a kind that the sweep found unsettled."""

import numpy as np
import pytest

import fsopt
from fsopt.testing import ConstrainedSpec, LossSpec, ModelSpec, RiskSpec, assert_certificate
from tests.support import reference
from tests.support.examples import certified

RAW = np.logspace(-3, 5, 7)


def assert_settled(spec, max_passes, **options):
    result = certified(spec.build(), max_passes=max_passes, **options)
    assert_certificate(spec, result, witnesses=reference.witnesses(spec))


def gain_under_a_cap(seed, n_rows, scales, **arguments):
    """A linear objective on raw columns, and a Huber loss capped near its value at a point."""
    rng = np.random.default_rng(seed)
    gain = RiskSpec(rng.normal(size=(3, 7)) * RAW, rng.normal(size=3), LossSpec("linear"))
    X, y = rng.normal(size=(n_rows, 7)) * scales, rng.normal(size=n_rows)
    risk = RiskSpec(X, y, LossSpec("huber", 0.1))
    level = 1.3 * risk.value(rng.normal(scale=0.3, size=7))
    return ConstrainedSpec(gain, ((risk, level),), intercept=True, **arguments)


@pytest.mark.parametrize("seed", [9, 16])
def test_a_point_backs_off_a_curved_boundary(seed):
    spec = gain_under_a_cap(seed, 12, 1, domain=fsopt.ElasticNetBall(0.05, 1))
    # With a multiplier of 2e6, the last digits of the build would decide an absolute gap of 1e-6.
    assert_settled(spec, 600, rtol=1e-10)


@pytest.mark.parametrize("seed", [7, 20])
def test_a_crawling_oracle_restarts(seed):
    assert_settled(gain_under_a_cap(seed, 3, RAW, l2=1), 1500)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_shift_of_all_classes_keeps_its_curvature(seed):
    X = np.random.default_rng(seed).normal(size=(3, 2)) * [1e-3, 1e5]
    assert_settled(ModelSpec("multiclass_svm", {"X": X, "y": np.arange(3), "radius": 5.0}), 300)


def caps_of_unlike_size(seed):
    """A linear cap on raw columns, and a tight Huber cap on plain ones."""
    rng = np.random.default_rng(seed)
    anchor, risks = rng.normal(scale=0.3, size=7), []
    for scales, loss in [(RAW / 3, "squared"), (1, "huber"), (RAW, "linear")]:
        X, y = rng.normal(size=(30, 7)) * scales, rng.normal(size=30)
        risks.append(RiskSpec(X, y, LossSpec(loss)))
    caps = tuple((risk, risk.value(anchor) - 0.1 * abs(risk.value(anchor))) for risk in risks[1:])
    return ConstrainedSpec(risks[0], caps, fsopt.L2Ball(1))


def test_each_cap_keeps_a_slack_of_its_own_rounding():
    assert_settled(caps_of_unlike_size(18), 200)
