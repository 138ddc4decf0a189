"""What the classifiers share: two labels, a threshold, and error rates."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.labels import as_categories
from fsopt.data.matrix import is_partitioned
from fsopt.estimators.base import LinearEstimator, as_sample_weight
from fsopt.estimators.partitions import lazy_predictions, spread_rows
from fsopt.estimators.rates import ErrorRates, measure
from fsopt.estimators.rows import AnyRows, Rows, SpreadRows
from fsopt.solving.result import Result


class LinearClassifier(ClassifierMixin, LinearEstimator):
    """Two classes, of which the greater label is the positive one."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def decision_function(self, X: Any) -> Vector:
        """Each row's score, which is above 0 where `classes_[1]` is predicted."""
        return self._scores(X)

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's label."""
        if is_partitioned(X):
            return lazy_predictions(X, *self._check_header(X), self.classes_)
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(np.intp)]

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy on these rows."""
        if is_partitioned(X):
            return 1 - self.error_rates(X, y, sample_weight).error_rate
        return super().score(X, y, sample_weight)

    def error_rates(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, *, groups: Any = None
    ) -> ErrorRates:
        """The error rates and surrogate losses on these rows, overall and in each group."""
        if is_partitioned(X):
            coef, intercept = self._check_header(X)
            rows, labels = spread_rows(X, y, sample_weight, groups, labelled=True)
            self._check_labels(list(labels))
            return self._rates(rows.mapped(_marked, self.classes_[1]).scored(coef, intercept), 0.0)
        scores = self.decision_function(X)
        names, codes = as_categories(column_or_1d(y), "y", len(scores))
        self._check_labels(names)
        positive = np.array([name == self.classes_[1] for name in names])[codes]
        weights = as_sample_weight(sample_weight, len(scores))
        return self._rates(Rows(scores, positive, weights, groups), 0.0)

    def _check_labels(self, names: list[Any]) -> None:
        known = self.classes_.tolist()
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"y holds {unknown[0]!r}; use the labels seen in fit, {known}.")

    def _spread_rows(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> SpreadRows:
        rows, labels = spread_rows(X, y, sample_weight, groups, labelled=True)
        names = as_categories(np.array(list(labels), object), "y", len(labels))[0]
        if len(names) > 2:
            raise ValueError(
                f"Only binary classification is supported. y's labels include {names[:3]}; give "
                "two, for example y == the positive label."
            )
        if sum(weight > 0 for weight in labels.values()) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        self.classes_ = np.array(names)
        return rows.mapped(_marked, names[1])

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: Any = None) -> Any:
        rows = super()._rows(X, y, sample_weight, groups)
        if isinstance(rows, SpreadRows):
            return rows
        check_classification_targets(rows.y)
        self.classes_, codes = np.unique(rows.y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported. y holds {len(self.classes_)} labels; "
                "give two, or wrap the estimator in OneVsRestClassifier."
            )
        if len(np.unique(codes[rows.weights > 0])) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        return replace(rows, y=codes == 1)

    def _keep(self, result: Result, rows: AnyRows) -> Self:
        """Stores the result, with the threshold folded into the intercept."""
        coef, intercept = self._coefficients(result)
        scored = rows.scored(coef, intercept)
        self.result_, self.threshold_ = result, self._threshold(scored, rows, coef, intercept)
        self.coef_, self.intercept_ = coef[None], np.array([intercept - self.threshold_])
        self.error_rates_ = self._rates(scored, self.threshold_)
        return self

    def _coefficients(self, result: Result) -> tuple[Vector, float]:
        return self._unscaled(result.x, result.intercept)

    def _threshold(self, scored: Any, rows: Any, coef: Vector, intercept: float) -> float:
        return 0.0

    def _rates(self, scored: AnyRows, cut: float) -> ErrorRates:
        """The rates when scores above `cut` are positive."""
        return measure(scored, cut, self.threshold_, getattr(self, "loss", None))


def score_rounding(rows: AnyRows, coef: Vector, intercept: float) -> float:
    """How far two ways of summing a row's score can differ. Closer scores count as tied."""
    largest = max(rows.each(_largest_terms, coef)) + abs(intercept)
    return 2 * (len(coef) + 2) * EPSILON * largest


def _marked(rows: Rows, positive: Any) -> Rows:
    return replace(rows, y=rows.y == positive)


def _largest_terms(rows: Rows, coef: Vector) -> float:
    return float((abs(rows.X) @ np.abs(coef)).max())
