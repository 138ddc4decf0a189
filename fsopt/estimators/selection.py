"""Tells scikit-learn's `SelectFromModel` that a fit has chosen its own columns.

By default it keeps the coefficients above their mean size. It keeps the non-zero ones only for its
own classes, and for an estimator whose `penalty` equals "l1".
"""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from fsopt.terms.domains import ElasticNetBall, L1Ball


class Penalty:
    """Equals "l1" after a sparse fit. A parameter of this name also keeps its own value."""

    def __init__(self, default: float | None = None) -> None:
        self.default = default

    def __get__(self, estimator: Any, kind: Any = None) -> Any:
        if estimator is None:
            return self.default
        given = vars(estimator).get("penalty")
        in_l1_ball = isinstance(getattr(estimator, "domain", None), L1Ball | ElasticNetBall)
        has_l1 = bool(np.any(getattr(estimator, "l1", None)))
        if not (hasattr(estimator, "coef_") and (in_l1_ball or has_l1)):
            return given
        if given is None:
            return "l1"
        return given if isinstance(given, str) else _NumberBesideL1(given)

    def __set__(self, estimator: Any, value: Any) -> None:
        estimator.__dict__["penalty"] = value


class SelectingEstimator(BaseEstimator):
    """An estimator that can set coefficients to zero, by `l1` or by its `domain`."""

    penalty: Any = Penalty()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, as they were given."""
        parameters = super().get_params(deep)
        if "penalty" in parameters:
            parameters["penalty"] = vars(self)["penalty"]
        return parameters


class _NumberBesideL1(float):
    """`RobustClassifier`'s `penalty` is a number, which must stay one."""

    def __eq__(self, other: object) -> bool:
        return other == "l1" if isinstance(other, str) else float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__
