import numpy as np
import pytest
from scipy.stats import binom

from fsopt import thresholds


@pytest.mark.parametrize("count", [45, 46, 77, 500])
def test_the_order_statistic_is_the_lowest_that_keeps_the_promise(count):
    rank = int(thresholds.order_statistic(np.arange(1.0, count + 1), 0.05, 0.1))
    assert binom.sf(rank - 1, count, 0.95) <= 0.1 < binom.sf(rank - 2, count, 0.95)


def test_too_few_negatives():
    with pytest.raises(ValueError, match="at least 45"):
        thresholds.order_statistic(np.zeros(44), 0.05, 0.1)


@pytest.mark.parametrize("seed", range(20))
def test_the_capped_cut_has_the_most_power_among_ties(seed):
    rng = np.random.default_rng(seed)
    scores, weights = rng.integers(0, 12, (2, 40)).astype(float)
    positive = scores + 4 * rng.normal(size=40) > 6

    def rate(cut, side):
        return np.average(scores[side] > cut, weights=weights[side])

    cut = thresholds.capped(scores, positive, weights, 0.2)
    assert rate(cut, ~positive) <= 0.2
    best = max(rate(each, positive) for each in range(-1, 12) if rate(each, ~positive) <= 0.2)
    assert rate(cut, positive) == best


def test_order_statistic_refuses_a_missing_score():
    scores = np.append(np.arange(100.0), np.nan)
    with pytest.raises(ValueError, match=r"negatives\[100\] is NaN"):
        thresholds.order_statistic(scores, 0.05, 0.1)
