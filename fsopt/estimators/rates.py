"""True error rates, beside the surrogate losses that stand in for them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.data.labels import as_categories
from fsopt.estimators.rows import AnyRows, Rows
from fsopt.terms.losses import as_margin_loss


@dataclass(frozen=True)
class ErrorRates:
    """A classifier's true rates, and its surrogate losses, as weighted means over some rows.

    NaN marks a mean over no rows, or a model without a loss for each row.

    Attributes
    ----------
    error_rate, false_alarm_rate, miss_rate : float
        The share of wrong labels among all rows, the negatives and the positives.
    selection_rate : float
        The share of all rows that are called positive.
    loss, negative_loss, positive_loss : float
        The mean loss of the model's scores, before any threshold, over the same three sets.
    groups : dict
        The same for each group, by its name.

    Examples
    --------
    >>> from fsopt.estimators import SVMClassifier
    >>> fitted = SVMClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    >>> fitted.error_rates([[0], [3]], [1, 1]).miss_rate
    0.5
    """

    error_rate: float
    false_alarm_rate: float
    miss_rate: float
    loss: float
    negative_loss: float
    positive_loss: float
    groups: dict[Any, "ErrorRates"] = field(default_factory=dict)
    selection_rate: float = math.nan

    def __str__(self) -> str:
        rows = [("all", self), *((f"group {name}", each) for name, each in self.groups.items())]
        width = max(len(label) for label, _ in rows)
        columns = [name for name in vars(self) if name != "groups"]
        lines = [" " * width + "".join(f"  {name:>6}" for name in columns)]
        for label, each in rows:
            cells = (f"  {getattr(each, name):{len(name)}.4f}" for name in columns)
            lines.append(label.ljust(width) + "".join(cells))
        return "\n".join(lines)


def measure(scored: AnyRows, cut: float, threshold: float, loss: str | None) -> ErrorRates:
    """The rates when scores above `cut` are positive, overall and in each group."""
    blocks = scored.each(_tallies, cut, threshold, loss)
    groups: dict[Any, Vector] = {}
    for _, by_group in blocks:
        for name, sums in by_group.items():
            groups[name] = groups.get(name, 0) + sums
    overall = _means(np.sum([sums for sums, _ in blocks], axis=0))
    return replace(overall, groups={name: _means(groups[name]) for name in sorted(groups)})


def _tallies(
    scored: Rows, cut: float, threshold: float, loss: str | None
) -> tuple[Vector, dict[Any, Vector]]:
    """A block's sums, overall and by group. Losses are of the scores before any threshold."""
    scores, positive = scored.X - cut, scored.y
    losses = np.full(len(scores), np.nan)
    if loss is not None:
        losses = as_margin_loss(loss).value(np.where(positive, 1.0, -1.0), scores + threshold)
    columns: list[Any] = [positive, (scores > 0) != positive, losses, scored.weights]
    if scored.groups is None:
        return _tally(*columns), {}
    names, codes = as_categories(scored.groups, "groups", len(scores))
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    each = (_tally(*(column[rows] for column in columns)) for rows in members)
    return _tally(*columns), dict(zip(names, each, strict=True))


def _tally(
    positive: NDArray[np.bool_], wrong: NDArray[np.bool_], losses: Vector, weights: Vector
) -> Vector:
    """Weighted sums of one, of errors and of losses, over all rows, negatives and positives."""
    sides = (weights, weights * ~positive, weights * positive)
    return np.array([[side.sum(), wrong @ side, losses @ side] for side in sides]).T


def _means(sums: Vector) -> ErrorRates:
    """The rates from a tally, or from a sum of tallies."""
    means = np.divide(sums[1:], sums[0], out=np.full((2, 3), math.nan), where=sums[0] > 0)
    selected = sums[1, 1] + sums[0, 2] - sums[1, 2]
    share = float(selected / sums[0, 0]) if sums[0, 0] else math.nan
    return replace(ErrorRates(*means.ravel().tolist()), selection_rate=share)
