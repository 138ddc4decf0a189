"""What a model really gets wrong, as opposed to the surrogate losses that it minimises."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.cli.fitted import Fitted
from fsopt.data.checks import Vector
from fsopt.data.labels import as_categories
from fsopt.io.tables import Dataset


@np.errstate(over="ignore", invalid="ignore")
def measure(fitted: Fitted, data: Dataset) -> dict[str, Any]:
    """Empty where the file has no target to compare with."""
    scores, y = fitted.scores(data), data.y
    if fitted.model == "mean-variance":
        return {"mean_return": _mean(scores), "standard_deviation": float(scores.std())}
    if y is None:
        return {}
    if fitted.columns.task == "regression":
        return {
            "root_mean_squared_error": math.sqrt(_mean((y - scores) ** 2)),
            "mean_absolute_error": _mean(np.abs(y - scores)),
        }
    is_binary = fitted.columns.task == "binary"
    wrong = fitted.places(scores) != (y > 0 if is_binary else y)
    rates: dict[str, Any] = {"error_rate": _mean(wrong)}
    if is_binary:
        missed, alarms = wrong[y > 0], wrong[y < 0]
        twice_found = 2 * int((~missed).sum())
        rates |= {
            "false_alarm_rate": _mean(alarms),
            "miss_rate": _mean(missed),
            "f1": twice_found / (twice_found + int(wrong.sum()) or math.nan),
            "auc": _auc(scores[y > 0], scores[y < 0]),
        }
    if data.groups is not None:
        names, codes = as_categories(data.groups, "groups", len(y))
        shares = np.bincount(codes, wrong) / np.bincount(codes)
        rates["group_error_rates"] = dict(zip(map(str, names), shares.tolist(), strict=True))
    return rates


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if len(values) else math.nan


def _auc(positives: Vector, negatives: Vector) -> float:
    """The share of pairs in the right order, with half for a tie."""
    ordered = np.sort(negatives)
    twice_below = ordered.searchsorted(positives, "left") + ordered.searchsorted(positives, "right")
    return _mean(twice_below) / (2 * len(negatives) or math.nan)
