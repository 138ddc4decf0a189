"""What a model really gets wrong, as opposed to the surrogate losses that it minimises."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.cli.fitted import Fitted
from fsopt.data.checks import Vector
from fsopt.data.labels import as_categories
from fsopt.io.tables import Dataset
from fsopt.problems.base import CertificateError

GROUP_RATES = "selection_rate", "false_alarm_rate", "miss_rate"
# The rates that each constraint of the fair model compares.
COMPARED = {
    "demographic-parity": ("selection_rate",),
    "equalized-odds": ("false_alarm_rate", "miss_rate"),
    "true-positive-rate": ("miss_rate",),
    "false-positive-rate": ("false_alarm_rate",),
}


@np.errstate(over="ignore", invalid="ignore")
def measure(fitted: Fitted, data: Dataset) -> dict[str, Any]:
    """Weighted, if the file has weights. Empty where it has no target to compare with."""
    scores, y, weights = fitted.scores(data), data.y, weights_of(data)
    if fitted.model == "mean-variance":
        mean = _mean(scores, weights)
        deviation = math.sqrt(_mean((scores - mean) ** 2, weights))
        return {"mean_return": mean, "standard_deviation": deviation}
    if y is None:
        return {}
    if fitted.columns.task == "regression":
        residuals = y - fitted.predictions(scores)
        rates: dict[str, Any] = {
            "root_mean_squared_error": math.sqrt(_mean(residuals**2, weights)),
            "mean_absolute_error": _mean(np.abs(residuals), weights),
        }
        if fitted.parameters.get("loss") == "quantile":
            rates["coverage_rate"] = _mean(residuals <= 0, weights)
        return rates
    is_binary, places = fitted.columns.task == "binary", fitted.places(scores)
    wrong = places != (y > 0 if is_binary else y)
    rates = {"error_rate": _mean(wrong, weights)}
    if is_binary:
        twice_found = 2 * float(weights @ ((y > 0) & ~wrong))
        alarms, hits = roc_curve(scores, y > 0, weights)
        rates |= _binary_rates(places, y, weights) | {
            "f1": twice_found / (twice_found + float(weights @ wrong) or math.nan),
            "auc": float(np.diff(alarms) @ (hits[1:] + hits[:-1])) / 2,
        }
    if data.groups is not None:
        names, codes = as_categories(data.groups, "groups", len(y))
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        groups = dict(zip(map(str, names), members, strict=True))
        rates["group_error_rates"] = {n: _mean(wrong[r], weights[r]) for n, r in groups.items()}
        if is_binary:
            each = {n: _binary_rates(places[r], y[r], weights[r]) for n, r in groups.items()}
            rates["groups"] = each
            rates["gaps"] = {
                rate: _spread([g[rate] for g in each.values()]) for rate in GROUP_RATES
            }
    return rates


def promise(fitted: Fitted, rates: dict[str, Any]) -> str:
    """Says which bound on true rates the training rows meet. Raises if they do not meet it."""
    if fitted.model == "fair":
        compared = COMPARED[fitted.parameters["constraint"]]
        found, limit = max(rates["gaps"][rate] for rate in compared), fitted.parameters["bound"]
        what = f"The largest gap in {' or '.join(rate.replace('_', ' ') for rate in compared)}"
    elif "alpha" in fitted.parameters and "delta" not in fitted.parameters:
        what, found, limit = (
            "The false alarm rate",
            rates["false_alarm_rate"],
            fitted.parameters["alpha"],
        )
    else:
        return ""
    if not found <= limit * (1 + 1e-9):
        raise CertificateError(f"{what} is {found:.2%}, above the bound of {limit:.2%}.")
    return f"{what} on the training rows is {found:.2%}, within the bound of {limit:.2%}."


def weights_of(data: Dataset) -> Vector:
    return np.ones(len(data.lines)) if data.weights is None else data.weights


@np.errstate(invalid="ignore")
def roc_curve(scores: Vector, positive: NDArray[np.bool_], weights: Vector) -> list[Vector]:
    """The false-alarm and detection rates at every cut, from the highest."""
    codes = np.unique(-scores, return_inverse=True)[1]
    sums = (
        np.append(0, np.bincount(codes, weights * side).cumsum()) for side in (~positive, positive)
    )
    return [each / each[-1] for each in sums]


def _binary_rates(places: Any, y: Vector, weights: Vector) -> dict[str, float]:
    return {
        "false_alarm_rate": _mean(places, weights * (y < 0)),
        "miss_rate": _mean(1 - places, weights * (y > 0)),
        "selection_rate": _mean(places, weights),
    }


def _mean(values: NDArray[Any], weights: Vector) -> float:
    total = float(weights.sum())
    return float((weights * np.where(weights > 0, values, 0)).sum()) / total if total else math.nan


def _spread(rates: list[float]) -> float:
    known = [rate for rate in rates if not math.isnan(rate)]
    return max(known, default=0.0) - min(known, default=0.0)
