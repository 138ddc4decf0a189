"""What the estimators share: checking input, scaling it, solving, and predicting."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from fsopt.data.checks import EPSILON, Vector, as_flag, as_vector, as_weights
from fsopt.data.labels import as_categories
from fsopt.data.matrix import as_matrix, is_partitioned
from fsopt.estimators.partitions import header_of, lazy_predictions, spread_rows
from fsopt.estimators.rates import ErrorRates, measure, tally
from fsopt.estimators.rows import AnyRows, Rows, SpreadRows
from fsopt.estimators.scaling import Moments, Scaling
from fsopt.problems.base import Problem
from fsopt.solving.result import Result, Status
from fsopt.solving.solve import solve
from fsopt.terms.losses import as_margin_loss

# For standardised columns.
DEFAULT_L2 = 1e-3
DEFAULT_RADIUS = 5.0

FORMATS: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class LinearEstimator(BaseEstimator):
    """A model that is solved on scaled columns, with coefficients in the user's units."""

    standardize: bool | None
    method: str
    tol: float
    max_passes: float
    threads: int | None
    _fits_partitions: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: Any = None) -> Any:
        """`Rows`, or for a Dask collection `SpreadRows`."""
        # A fit that fails must not leave the last one half in place.
        self.__dict__.pop("coef_", None)
        if not is_partitioned(X):
            X, y = validate_data(self, _safe_to_convert(X), y, **FORMATS)
            return Rows(as_matrix(X).array, y, _as_sample_weight(sample_weight, len(y)), groups)
        if not self._fits_partitions:
            raise TypeError(
                f"{type(self).__name__} needs its rows in memory; call compute() on them, or use "
                "SVMClassifier, which takes Dask collections."
            )
        validate_data(self, header_of(X), skip_check_array=True)
        return self._spread_rows(X, y, sample_weight, groups)

    def _spread_rows(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> SpreadRows:
        return spread_rows(X, y, sample_weight, groups, labelled=False)[0]

    def _standardizes(self) -> bool:
        """Unless told, only while no parameter has been given in the units of the columns."""
        if self.standardize is not None:
            return as_flag(self.standardize, "standardize")
        sizes = (getattr(self, name, None) for name in ("l2", "radius", "domain"))
        return all(size is None for size in sizes) and not getattr(self, "l1", None)

    def _scaled(self, rows: AnyRows, *, centered: bool) -> Any:
        return self._scaled_rows(rows, centered=centered).X

    def _scaled_rows(self, rows: AnyRows, *, centered: bool) -> AnyRows:
        scaling = Scaling.identity(rows.n_columns)
        if self._standardizes():
            scaling = Scaling.of(Moments.pooled(rows.each(_column_moments)), centered=centered)
        self.center_, self.scale_ = scaling
        return rows.mapped(_rescaled, *scaling)

    def _attempt(self, problem: Problem, **options: Any) -> Result:
        names = ("method", "tol", "max_passes", "threads")
        return solve(problem, **({name: getattr(self, name) for name in names} | options))

    def _solve(self, problem: Problem, **options: Any) -> Result:
        result = self._attempt(problem, **options)
        if result.status == Status.INFEASIBLE:
            raise ValueError(
                f"{type(self).__name__}'s problem is infeasible. {result.message} A level caps a "
                "mean loss, not an error rate; raise level or radius, or leave level as None."
            )
        return result

    def _unscaled(self, x: Vector, intercept: float) -> tuple[Vector, float]:
        coef = x / self.scale_
        return coef, intercept - float(self.center_ @ coef)

    def _check_header(self, X: Any) -> tuple[Vector, float]:
        """The coefficients and intercept, once the columns of a Dask collection match them."""
        check_is_fitted(self)
        validate_data(self, header_of(X), reset=False, skip_check_array=True)
        return self.coef_.ravel(), float(np.ravel(self.intercept_)[0])

    def _scores(self, X: Any) -> Vector:
        if is_partitioned(X):
            return lazy_predictions(X, *self._check_header(X))
        check_is_fitted(self)
        X = validate_data(self, _safe_to_convert(X), reset=False, **FORMATS)
        return X @ self.coef_.ravel() + self.intercept_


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
        weights = _as_sample_weight(sample_weight, len(scores))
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
        blocks = scored.each(_tallies, cut, self.threshold_, getattr(self, "loss", None))
        groups: dict[Any, Vector] = {}
        for _, by_group in blocks:
            for name, sums in by_group.items():
                groups[name] = groups.get(name, 0) + sums
        overall = measure(np.sum([sums for sums, _ in blocks], axis=0))
        return replace(overall, groups={name: measure(groups[name]) for name in sorted(groups)})


def score_rounding(rows: AnyRows, coef: Vector, intercept: float) -> float:
    """How far two ways of summing a row's score can differ. Closer scores count as tied."""
    largest = max(rows.each(_largest_terms, coef)) + abs(intercept)
    return 2 * (len(coef) + 2) * EPSILON * largest


def or_default(value: Any, default: Any) -> Any:
    return default if value is None else value


def _column_moments(rows: Rows) -> Moments:
    return Moments.of(rows.X, rows.weights)


def _rescaled(rows: Rows, center: Vector, scale: Vector) -> Rows:
    return replace(rows, X=Scaling(center, scale).apply(rows.X))


def _marked(rows: Rows, positive: Any) -> Rows:
    return replace(rows, y=rows.y == positive)


def _largest_terms(rows: Rows, coef: Vector) -> float:
    return float((abs(rows.X) @ np.abs(coef)).max())


def _tallies(
    scored: Rows, cut: float, threshold: float, loss: str | None
) -> tuple[Vector, dict[Any, Vector]]:
    """A block's sums, overall and by group. Losses are of the scores before any threshold."""
    scores, positive = scored.X - cut, scored.y
    losses = np.full(len(scores), np.nan)
    if loss is not None:
        losses = as_margin_loss(loss)._values(np.where(positive, 1.0, -1.0), scores + threshold)
    columns: list[Any] = [positive, (scores > 0) != positive, losses, scored.weights]
    if scored.groups is None:
        return tally(*columns), {}
    names, codes = as_categories(scored.groups, "groups", len(scores))
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    each = (tally(*(column[rows] for column in columns)) for rows in members)
    return tally(*columns), dict(zip(names, each, strict=True))


def _safe_to_convert(X: Any) -> Any:
    """scikit-learn trusts sparse indices, and reads the values behind a mask."""
    compressed = sparse.issparse(X) and X.format in ("csr", "csc", "coo", "bsr")
    return as_matrix(X).array if compressed or np.ma.is_masked(X) else X


def _as_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> Vector:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_vector(sample_weight, "sample_weight", length=n_rows)
    as_weights(weights, n_rows)
    if not weights.any():
        raise ValueError("Every sample_weight is zero; give some rows a positive weight.")
    return weights
