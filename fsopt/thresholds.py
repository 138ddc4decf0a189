"""Where to cut a classifier's scores. A row is called positive if its score exceeds the cut."""

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt.data.checks import Vector, as_number, as_vector

__all__ = ["order_statistic"]

# Sums of weights that differ by less than this share count as equal.
TIE = 1e-12


def negatives_needed(alpha: float, delta: float) -> int:
    """The least n with (1 - alpha)^n <= delta: with fewer, even the highest score is too low."""
    alpha = as_number(alpha, "alpha", above=0, below=1)
    delta = as_number(delta, "delta", above=0, below=1)
    return math.ceil(math.log(delta) / math.log1p(-alpha))


def order_statistic(negatives: ArrayLike, alpha: float, delta: float) -> float:
    """A cut whose population false-alarm rate exceeds alpha with probability at most delta.

    The k-th highest of n scores fails with probability P(Binomial(n, alpha) < k), or less if scores
    can tie (Tong, Feng and Li, "Neyman-Pearson classification algorithms and NP receiver operating
    characteristics").

    Parameters
    ----------
    negatives : array_like
        The scores of independent negatives that the classifier has never seen.
    alpha : float
        The cap on the false-alarm rate.
    delta : float
        The chance of missing the cap.

    Returns
    -------
    float
        Call a row positive if its score is above this.

    Examples
    --------
    >>> from fsopt.thresholds import order_statistic
    >>> print(order_statistic(range(100), alpha=0.1, delta=0.05))
    95.0
    """
    negatives = as_vector(negatives, "negatives")
    allowed = allowed_above(len(negatives), alpha, delta)
    return float(np.sort(negatives)[-1 - allowed])


def allowed_above(count: int, alpha: float, delta: float) -> int:
    """How many of `count` negatives rank above the cut of `order_statistic`."""
    from scipy.special import bdtr  # slow to import

    needed = negatives_needed(alpha, delta)
    if count < needed:
        raise ValueError(
            f"alpha={alpha:g} with delta={delta:g} needs at least {needed} held-out negatives, and "
            f"there are {count}; give more, or raise alpha or delta."
        )
    return bisect.bisect_right(range(1, count), delta, key=lambda k: bdtr(k, count, alpha))


def capped(
    scores: Vector, positive: NDArray[np.bool_], weights: Vector, alpha: float, round_off: float = 0
) -> float:
    """The cut with the fewest misses, then false alarms, of those with a rate of at most alpha."""
    cuts, alarms, hits = _candidates(scores, positive, weights, round_off)
    allowed = alarms <= alpha * alarms[-1] * (1 + TIE)
    return float(cuts[np.argmax(np.where(allowed, hits, -1))])


def best_balanced_accuracy(
    scores: Vector, positive: NDArray[np.bool_], weights: Vector, round_off: float = 0
) -> float:
    """The cut with the least sum of the false-alarm rate and the miss rate."""
    cuts, alarms, hits = _candidates(scores, positive, weights, round_off)
    return _highest_best(cuts, hits / hits[-1] - alarms / alarms[-1])


def best_f1(
    scores: Vector, positive: NDArray[np.bool_], weights: Vector, round_off: float = 0
) -> float:
    """The cut with the greatest F1 score."""
    cuts, alarms, hits = _candidates(scores, positive, weights, round_off)
    return _highest_best(cuts, 2 * hits / (hits + alarms + hits[-1]))


def _highest_best(cuts: Vector, merits: Vector) -> float:
    return float(cuts[np.argmax(merits >= merits.max() - TIE)])


def falling_cuts(
    scores: Vector, weights: Vector, round_off: float
) -> tuple[NDArray[np.intp], Vector, NDArray[np.bool_]]:
    """The rows with weight by falling score, and a cut above each of them and below the last.

    Cuts lie midway between scores. It also tells which are further than `round_off` from each.
    """
    counted = np.flatnonzero(weights > 0)
    order = counted[np.argsort(-scores[counted], kind="stable")]
    scores = scores[order]
    beyond = 2 * (1 + round_off + np.abs(scores).max())
    edges = np.r_[scores[0] + beyond, scores, scores[-1] - beyond]
    cuts = (edges[:-1] + edges[1:]) / 2
    return order, cuts, (edges[:-1] - cuts > round_off) & (cuts - edges[1:] > round_off)


def _candidates(
    scores: Vector, positive: NDArray[np.bool_], weights: Vector, round_off: float
) -> tuple[Vector, Vector, Vector]:
    """Falling cuts, each with the weight of the negatives and of the positives above it."""
    order, cuts, clear = falling_cuts(scores, weights, round_off)
    alarms, hits = (np.r_[0, np.cumsum((weights * side)[order])] for side in (~positive, positive))
    return cuts[clear], alarms[clear], hits[clear]
