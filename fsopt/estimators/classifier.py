"""What the classifiers share: two labels, a threshold, and error rates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from fsopt.data.checks import EPSILON, Vector, check_no_times
from fsopt.data.labels import are_text, as_categories, as_groups, warn_of_common_positive
from fsopt.data.matrix import is_partitioned
from fsopt.estimators.base import LinearEstimator
from fsopt.estimators.inputs import as_sample_weight, checked_for_score, without_common_weight
from fsopt.estimators.parameters import with_parameters
from fsopt.estimators.partitions import lazy_predictions, spread_rows
from fsopt.estimators.rates import ErrorRates, measure
from fsopt.estimators.rows import AnyRows, Rows, SpreadRows
from fsopt.solving.result import Result

HOW_TO_GIVE_GROUPS = (
    "call fit(X, y, sensitive_features=...), or in a Pipeline pass STEP__sensitive_features. A "
    "search passes that name on, but keeps groups= for its splitter."
)


@with_parameters
class LinearClassifier(ClassifierMixin, LinearEstimator):
    """Two classes, of which `pos_label`, or else the greater label, is the positive one.

    The model, its threshold and the error rates follow the positive class. `coef_`, `intercept_`
    and `decision_function` follow the sorted `classes_`, as scikit-learn's scorers need.
    """

    pos_label: Any = None

    _positive_place = 1  # in classes_
    _treats_classes_alike: ClassVar[bool] = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def decision_function(self, X: Any) -> Vector:
        """Each row's score, above 0 for `classes_[1]` and below 0 for `classes_[0]`."""
        return self._scores(X)

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's label. A score of exactly 0 gives the negative class."""
        if is_partitioned(X):
            self._check_header(X)
            return lazy_predictions(X, partial(_labels, self._labeller(), self._scorer()))
        scores = self.decision_function(X)
        return self._labeller()(scores)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy on these rows."""
        if is_partitioned(X):
            return 1 - self.error_rates(X, y, sample_weight).error_rate
        return super().score(X, *checked_for_score(y, sample_weight))

    def error_rates(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
        groups: Any = None,
    ) -> ErrorRates:
        """The error rates and surrogate losses on these rows, overall and in each group.

        `sensitive_features`, or by its other name `groups`, names each row's group.
        """
        groups = either_name(sensitive_features, groups)
        if is_partitioned(X):
            self._check_header(X)
            coef, intercept = self._sign * self.coef_[0], self._sign * self.intercept_[0]
            rows, labels = _labelled_blocks(X, y, without_common_weight(sample_weight), groups)
            self._check_labels(list(labels))
            marked = rows.mapped(_marked, self.classes_[self._positive_place])
            return self._rates(self._expanded(marked).scored(coef, intercept), 0.0)
        scores = self.decision_function(X) * self._sign
        y, sample_weight = checked_for_score(y, sample_weight)
        names, codes = as_categories(column_or_1d(y), "y", len(scores))
        self._check_labels(names)
        positive = np.array([name == self.classes_[self._positive_place] for name in names])[codes]
        weights = as_sample_weight(sample_weight, len(scores))
        groups = None if groups is None else as_groups(groups, "groups", len(scores))
        return self._rates(Rows(scores, positive, weights, groups), 0.0)

    @property
    def _sign(self) -> int:
        """Turns a score for `classes_[1]` into one for the positive class, and back."""
        return 1 if self._positive_place else -1

    def _labeller(self) -> Callable[[Vector], NDArray[Any]]:
        return partial(_by_sign, self.classes_[:: self._sign], self._sign)

    def _place_of_positive(self) -> int:
        known = self.classes_.tolist()
        if self.pos_label is None:
            return 1
        if not np.isscalar(self.pos_label) or self.pos_label not in known:
            raise ValueError(f"pos_label is {self.pos_label!r}; give one of y's labels, {known}.")
        return known.index(self.pos_label)

    def _check_labels(self, names: list[Any]) -> None:
        known = self.classes_.tolist()
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"y holds {unknown[0]!r}; use the labels seen in fit, {known}.")

    def _spread_rows(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> SpreadRows:
        rows, labels = _labelled_blocks(X, y, sample_weight, groups)
        names = as_categories(np.array(list(labels), object), "y", len(labels))[0]
        if len(names) > 2:
            raise ValueError(
                f"Only binary classification is supported. y's labels include {names[:3]}; give "
                "two, for example y == the positive label."
            )
        if sum(weight > 0 for weight in labels.values()) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        self.classes_ = np.array(names)
        self._positive_place = self._place_of_positive()
        return rows.mapped(_marked, names[self._positive_place])

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: Any = None) -> Any:
        rows = super()._rows(X, y, sample_weight, groups)
        if isinstance(rows, Rows):
            rows = self._marked_in_memory(rows)
        if self.pos_label is None and not self._treats_classes_alike and are_text(self.classes_):
            counts = np.sum(rows.each(_class_counts), axis=0)
            warn_of_common_positive(self.classes_, counts, "pos_label={}", stacklevel=3)
        return rows

    def _marked_in_memory(self, rows: Rows) -> Rows:
        check_classification_targets(rows.y)
        self.classes_, codes = np.unique(rows.y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported. y holds {len(self.classes_)} labels; "
                "give two, or wrap the estimator in OneVsRestClassifier."
            )
        if len(np.unique(codes[rows.weights > 0])) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        self._positive_place = self._place_of_positive()
        return replace(rows, y=codes == self._positive_place)

    def _keep(self, result: Result, rows: AnyRows) -> Self:
        """Stores the result, with the threshold folded into the intercept."""
        (coef, intercept), rows = self._coefficients(result), self._expanded(rows)
        scored = rows.scored(coef, intercept)
        self.result_, self.threshold_ = result, self._threshold(scored, rows, coef, intercept)
        self.coef_ = self._sign * coef[None] + 0.0  # adding zero turns -0.0 into 0.0
        self.intercept_ = np.array([self._sign * (intercept - self.threshold_) + 0.0])
        self.error_rates_ = self._rates(scored, self.threshold_)
        self._note_effects(coef)
        return self

    def _coefficients(self, result: Result) -> tuple[Vector, float]:
        return self._unscaled(result.x, result.intercept)

    def _threshold(self, scored: Any, rows: Any, coef: Vector, intercept: float) -> float:
        return 0.0

    def _rates(self, scored: AnyRows, cut: float) -> ErrorRates:
        """The rates when scores above `cut` are positive."""
        return measure(scored, cut, self.threshold_, getattr(self, "loss", None))


def either_name(sensitive_features: Any, groups: Any) -> Any:
    """The groups, under whichever of their two names they were given."""
    if sensitive_features is not None and groups is not None:
        raise ValueError(
            "Both sensitive_features and groups were given, but they are two names for one "
            "argument; give sensitive_features alone."
        )
    return groups if sensitive_features is None else sensitive_features


def score_round_off(rows: AnyRows, coef: Vector, intercept: float) -> float:
    """How far two ways of summing a row's score can differ. Closer scores count as tied."""
    largest = max(rows.each(_largest_terms, coef)) + abs(intercept)
    return 2 * (len(coef) + 2) * EPSILON * largest


def _labelled_blocks(X: Any, y: Any, weights: Any, groups: Any) -> tuple[SpreadRows, Any]:
    """`spread_rows` for a classifier. A date shows in the type of `y`, or among its labels."""
    check_no_times(y._meta if is_partitioned(y) else y, "y")
    rows, labels = spread_rows(X, y, weights, groups, labelled=True)
    check_no_times(np.fromiter(labels, object), "y")
    return rows, labels


def _by_sign(negative_and_positive: NDArray[Any], sign: int, scores: Vector) -> NDArray[Any]:
    return negative_and_positive[(sign * scores > 0).astype(np.intp)]


def _labels(labeller: Callable[..., Any], scorer: Callable[..., Any], X: Any) -> NDArray[Any]:
    return labeller(scorer(X))


def _marked(rows: Rows, positive: Any) -> Rows:
    return replace(rows, y=rows.y == positive)


def _class_counts(rows: Rows) -> NDArray[np.intp]:
    return np.bincount(rows.y[rows.weights > 0], minlength=2)


def _largest_terms(rows: Rows, coef: Vector) -> float:
    return float((abs(rows.X) @ np.abs(coef)).max())
