"""The parameter `class_weight`, as in scikit-learn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.data.checks import Vector, as_number
from fsopt.estimators.parameters import with_parameters
from fsopt.estimators.rows import Rows, reweighted


@with_parameters
class ClassWeighted:
    class_weight: Mapping[Any, float] | str | None = None

    def _class_weighted(self: Any, rows: Any) -> Any:
        """The rows as the loss weighs them. The reported rates ignore these weights."""
        if self.class_weight is None:
            return rows
        labels = self.classes_.tolist()
        labels = labels[:: self._sign] if len(labels) == 2 else labels  # as `rows.y` numbers them
        totals = np.sum(rows.each(_class_totals, len(labels)), axis=0)
        factors = _factors(self.class_weight, labels, totals)
        if np.count_nonzero(factors * totals) < 2:
            raise ValueError("class_weight leaves one class only; give two a positive weight.")
        return reweighted(rows, _times_factors, factors)


def _factors(given: Any, labels: list[Any], totals: Vector) -> Vector:
    if isinstance(given, str) and given == "balanced":
        return totals.sum() / (len(labels) * np.where(totals > 0, totals, np.inf))
    if not isinstance(given, Mapping):
        raise ValueError(f'class_weight is {given!r}; give "balanced", or a dict by label.')
    # A fold may lack a class, so another label is a mistake only if one of these has no weight.
    if (unknown := [key for key in given if key not in labels]) and set(labels) - set(given):
        raise ValueError(f"class_weight names {unknown[0]!r}; use y's labels, {sorted(labels)}.")
    return np.array(
        [as_number(given.get(name, 1), f"class_weight[{name!r}]", at_least=0) for name in labels]
    )


def _class_totals(rows: Rows, n_classes: int) -> Vector:
    return np.bincount(rows.y, rows.weights, n_classes).astype(float)


def _times_factors(rows: Rows, factors: Vector) -> Rows:
    return replace(rows, weights=rows.weights * factors[rows.y.astype(np.intp)])
