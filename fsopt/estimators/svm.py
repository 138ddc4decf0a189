"""Classifiers with l1 and l2 penalties."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.multiclass import check_classification_targets

from fsopt import models
from fsopt.data.checks import Vector, as_flag
from fsopt.data.matrix import is_partitioned
from fsopt.estimators.additive import Additive
from fsopt.estimators.base import DEFAULT_L2
from fsopt.estimators.class_weights import ClassWeighted
from fsopt.estimators.classifier import LinearClassifier
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.probabilities import LogOdds
from fsopt.estimators.rates import ErrorRates
from fsopt.estimators.rows import AnyRows, Rows
from fsopt.estimators.selection import Penalty
from fsopt.models.regularized import margin_risk
from fsopt.problems.base import Problem
from fsopt.problems.regularized import RegularizedProblem


@with_parameters
class PenalisedClassifier(ClassWeighted, LinearClassifier):
    l2: float | None = None
    l1: float = 0
    loss: str = "hinge"
    intercept: bool = True

    def _weighted_features(self, rows: AnyRows) -> Any:
        centered = as_flag(self.intercept, "intercept")
        return self._learn_features(self._class_weighted(rows), centered=centered)

    def _penalties(self) -> dict[str, Any]:
        return {"l2": or_default(self.l2, DEFAULT_L2), "l1": self.l1, "intercept": self.intercept}


@with_parameters
class SVMClassifier(Additive, LogOdds, PenalisedClassifier):
    """The classifier with the least `mean loss + (l2/2) |x|^2 + l1 |x|_1`.

    With ``loss="logistic"`` this is logistic regression, and has `predict_proba`. With more than
    two classes, it fits each class against the rest.

    Parameters
    ----------
    l2, l1 : float
        The penalties. While both are left alone, columns are standardised and `l2` is 1e-3.
    loss : {"hinge", "smoothed_hinge", "squared_hinge", "logistic"}
    intercept : bool
        Whether the score has an intercept, which is not penalised.
    class_weight : dict or "balanced", optional
        A factor on the weights of each label's rows.
    knots, monotone, pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        In the units of the columns. With more than two classes, each has a row or an entry.
    result_ : Result
        The certified solve. With more than two classes, a tuple of one for each.
    error_rates_ : ErrorRates
        Those of the training rows.

    Examples
    --------
    >>> from fsopt.estimators import SVMClassifier
    >>> X, y = [[0, 0], [0, 1], [4, 0], [5, 1], [0, 5], [1, 4]], list("aabbcc")
    >>> print(SVMClassifier(loss="logistic").fit(X, y).predict([[6, 0]]))
    ['b']
    """

    _fits_partitions = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model on these rows."""
        rows = self._rows(X, y, sample_weight)
        features, method = self._weighted_features(rows), self._quickest_method()
        if len(self.classes_) == 2:
            return self._keep(self._solve(self._problem(features), method=method), rows)
        each = (replace(features, y=features.y == place) for place in range(len(self.classes_)))
        self.result_ = tuple(self._solve(self._problem(one), method=method) for one in each)
        coefs, intercepts = zip(*map(self._coefficients, self.result_), strict=True)
        self.coef_, self.intercept_, self.threshold_ = np.array(coefs), np.array(intercepts), 0.0
        is_wrong = self._scorer()(rows.X).argmax(axis=1) != rows.y
        error_rate = float(np.average(is_wrong, weights=rows.weights))
        self.error_rates_ = ErrorRates(error_rate, *[math.nan] * 5)  # type: ignore[arg-type]
        self._note_effects(self.coef_)
        return self

    def error_rates(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
        groups: Any = None,
    ) -> ErrorRates:
        """The error rates and surrogate losses of two classes, overall and in each group."""
        if len(getattr(self, "classes_", ())) > 2:
            remedy = "compute X and y, and " if is_partitioned(X) else ""
            raise ValueError(
                f"False alarms and misses need two classes; {remedy}use score, or "
                "sklearn.metrics.confusion_matrix."
            )
        return super().error_rates(
            X, y, sample_weight, sensitive_features=sensitive_features, groups=groups
        )

    def _problem(self, features: AnyRows) -> Problem:
        risk = margin_risk(features.X, features.y, self.loss, features.model_weights)
        box = self._shape.box() if self._shape else None
        return RegularizedProblem(risk, domain=box, **self._penalties())

    def _marked_in_memory(self, rows: Rows) -> Rows:
        """With more than two classes, `y` becomes each row's place among them."""
        check_classification_targets(rows.y)
        classes, codes = np.unique(rows.y, return_inverse=True)
        if len(classes) <= 2:
            return super()._marked_in_memory(rows)
        if self.pos_label is not None:
            raise ValueError(
                f"pos_label needs two classes, and y holds {len(classes)}; leave it out, or give "
                "y == pos_label."
            )
        if len(np.unique(codes[rows.weights > 0])) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        self.classes_, self._positive_place = classes, 1
        return replace(rows, y=codes)

    def _labeller(self) -> Callable[[Vector], NDArray[Any]]:
        return super()._labeller() if len(self.classes_) == 2 else partial(_highest, self.classes_)


@with_parameters
class RobustClassifier(PenalisedClassifier):
    """The classifier that does best under the worst reweighting of the rows: `fsopt.models.dro`.

    Parameters
    ----------
    penalty : float
        The price of moving the rows' weights. A smaller one lets them move further.
    l2, l1, loss, intercept, class_weight
        As for `SVMClassifier`.
    pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Examples
    --------
    >>> from fsopt.estimators import RobustClassifier
    >>> print(RobustClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1]).predict([[4]]))
    [1]
    """

    penalty: Any = Penalty(default=10)

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model on these rows."""
        rows = self._rows(X, y, sample_weight)
        features = self._weighted_features(rows)
        terms = self._penalties() | {"weights": features.model_weights}
        problem = models.dro(features.X, features.y, penalty=self.penalty, loss=self.loss, **terms)
        return self._keep(self._solve(problem), rows)


def _highest(classes: NDArray[Any], scores: Vector) -> NDArray[Any]:
    return classes[scores.argmax(axis=1)]
