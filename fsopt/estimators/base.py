"""What the estimators share: checking input, scaling it, solving, and predicting."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from fsopt.data.checks import EPSILON, Vector, as_flag, as_vector, as_weights
from fsopt.data.labels import as_categories
from fsopt.data.matrix import as_matrix
from fsopt.estimators.rates import ErrorRates, measure
from fsopt.estimators.scaling import Scaling
from fsopt.problems.base import Problem
from fsopt.solving.result import Result, Status
from fsopt.solving.solve import solve
from fsopt.terms.losses import as_margin_loss

# For standardised columns.
DEFAULT_L2 = 1e-3
DEFAULT_RADIUS = 5.0

FORMATS: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class Rows(NamedTuple):
    """Checked data. A classifier's `y` is true for the positive class."""

    X: Any
    y: NDArray[Any]
    weights: Vector

    @property
    def model_weights(self) -> Vector | None:
        return None if (self.weights == 1).all() else self.weights


class LinearEstimator(BaseEstimator):
    """A model that is solved on scaled columns, with coefficients in the user's units."""

    standardize: bool | None
    method: str
    tol: float
    max_passes: float
    threads: int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Rows:
        self.__dict__.pop(
            "coef_", None
        )  # a fit that fails must not leave the last one half in place
        X, y = validate_data(self, _safe_to_convert(X), y, **FORMATS)
        return Rows(as_matrix(X).array, y, _as_sample_weight(sample_weight, len(y)))

    def _standardizes(self) -> bool:
        """Unless told, only while no parameter has been given in the units of the columns."""
        if self.standardize is not None:
            return as_flag(self.standardize, "standardize")
        sizes = (getattr(self, name, None) for name in ("l2", "radius", "domain"))
        return all(size is None for size in sizes) and not getattr(self, "l1", None)

    def _scaled(self, rows: Rows, *, centered: bool) -> Any:
        scaling = Scaling.identity(rows.X.shape[1])
        if self._standardizes():
            scaling = Scaling.of(rows.X, rows.weights, centered=centered)
        self.center_, self.scale_ = scaling
        return scaling.apply(rows.X)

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

    def _scores(self, X: Any) -> Vector:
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
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(np.intp)]

    def error_rates(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, *, groups: Any = None
    ) -> ErrorRates:
        """The error rates and surrogate losses on these rows, overall and in each group."""
        scores, labels = self.decision_function(X), column_or_1d(y)
        names, codes = as_categories(labels, "y", len(scores))
        known = self.classes_.tolist()
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"y holds {unknown[0]!r}; use the labels seen in fit, {known}.")
        positive = np.array([name == known[1] for name in names])[codes]
        return self._rates(scores, positive, _as_sample_weight(sample_weight, len(scores)), groups)

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Rows:
        rows = super()._rows(X, y, sample_weight)
        check_classification_targets(rows.y)
        self.classes_, codes = np.unique(rows.y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported. y holds {len(self.classes_)} labels; "
                "give two, or wrap the estimator in OneVsRestClassifier."
            )
        if len(np.unique(codes[rows.weights > 0])) < 2:
            raise ValueError("y holds one class only with any weight; give rows of two classes.")
        return rows._replace(y=codes == 1)

    def _keep(self, result: Result, rows: Rows, groups: Any = None) -> Self:
        """Stores the result, with the threshold folded into the intercept."""
        coef, intercept = self._coefficients(result)
        scores = rows.X @ coef + intercept
        self.result_, self.threshold_ = result, self._threshold(scores, rows, coef, intercept)
        self.coef_, self.intercept_ = coef[None], np.array([intercept - self.threshold_])
        self.error_rates_ = self._rates(scores - self.threshold_, rows.y, rows.weights, groups)
        return self

    def _coefficients(self, result: Result) -> tuple[Vector, float]:
        return self._unscaled(result.x, result.intercept)

    def _threshold(self, scores: Vector, rows: Rows, coef: Vector, intercept: float) -> float:
        return 0.0

    def _rates(
        self, scores: Vector, positive: NDArray[np.bool_], weights: Vector, groups: Any
    ) -> ErrorRates:
        losses = np.full(len(scores), np.nan)
        if hasattr(self, "loss"):
            signs = np.where(positive, 1.0, -1.0)
            losses = as_margin_loss(self.loss)._values(signs, scores + self.threshold_)
        columns: list[Any] = [positive, (scores > 0) != positive, losses, weights]
        overall = measure(*columns)
        if groups is None:
            return overall
        names, codes = as_categories(groups, "groups", len(scores))
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        each = (measure(*(column[rows] for column in columns)) for rows in members)
        return replace(overall, groups=dict(zip(names, each, strict=True)))


def score_rounding(X: Any, coef: Vector, intercept: float) -> float:
    """How far two ways of summing a row's score can differ. Closer scores count as tied."""
    largest = float((abs(X) @ np.abs(coef)).max()) + abs(intercept)
    return 2 * (len(coef) + 2) * EPSILON * largest


def or_default(value: Any, default: Any) -> Any:
    return default if value is None else value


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
