"""What the estimators share: checking input, scaling it, solving, and predicting."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from fsopt.data.checks import Vector, as_flag
from fsopt.data.labels import as_groups
from fsopt.data.matrix import as_matrix, is_partitioned
from fsopt.data.names import Names, column_names
from fsopt.data.ramps import Ramps
from fsopt.estimators.additive import Shape
from fsopt.estimators.inputs import (
    as_sample_weight,
    checked_for_fit,
    checked_for_predict,
    without_common_weight,
)
from fsopt.estimators.parameters import with_parameters
from fsopt.estimators.partitions import header_of, lazy_predictions, spread_rows
from fsopt.estimators.rows import Rows, SpreadRows
from fsopt.estimators.scaling import Moments, Scaling
from fsopt.estimators.selection import SelectingEstimator
from fsopt.methods.base import Method
from fsopt.problems.base import Problem
from fsopt.solving.result import Result, Status
from fsopt.solving.solve import solve
from fsopt.terms.domains import Domain, as_domain

# For standardised columns.
DEFAULT_L2 = 1e-3
DEFAULT_RADIUS = 5.0
FEW_COLUMNS = 50

LEVEL_ADVICE = (
    " A level caps a mean loss, not an error rate; raise level or radius, or leave level as None."
)


class _Fitted(SelectingEstimator):
    """What a fit sets. Here these are not taken for parameters."""

    result_: Any
    coef_: Any
    intercept_: Any
    center_: Vector
    scale_: Vector
    _shape: Shape | None = None  # None for a plain linear model
    _columns: Names | None = None
    _solving: Mapping[str, Any] = MappingProxyType({})  # what the command adds to each solve


@with_parameters
class LinearEstimator(_Fitted):
    """A model that is solved on scaled features, with coefficients in the user's units."""

    standardize: bool | None = None
    method: Method | str = "auto"
    tol: float | None = None
    max_passes: float = 100_000
    threads: int | None = None

    _fits_partitions: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def drop_certificate(self) -> Self:
        """Forgets all that the fit kept about single rows, from which their labels can be read.

        The certificate and worst-case weights of `result_`, and any `held_out_`, become None.
        Predictions stay the same, but `result_` can no longer be verified.

        Returns
        -------
        self : the estimator, changed in place.

        Examples
        --------
        >>> from fsopt.estimators import SVMClassifier
        >>> fitted = SVMClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1])
        >>> fitted.drop_certificate().result_.certificate is None
        True
        """
        check_is_fitted(self)
        drop = partial(replace, certificate=None, worst_case_weights=None)
        is_one = isinstance(self.result_, Result)
        self.result_ = drop(self.result_) if is_one else tuple(map(drop, self.result_))
        if hasattr(self, "held_out_"):
            self.held_out_: Any = None
        return self

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: Any = None) -> Any:
        """`Rows`, or for a Dask collection `SpreadRows`."""
        # A fit that fails must not leave the last one half in place.
        for name in "coef_", "effects_":
            self.__dict__.pop(name, None)
        self._columns = column_names(X)
        if not is_partitioned(X):
            X, y = checked_for_fit(self, X, y)
            groups = None if groups is None else as_groups(groups, "groups", len(y))
            return Rows(as_matrix(X).array, y, as_sample_weight(sample_weight, len(y)), groups)
        if not self._fits_partitions:
            raise TypeError(
                f"{type(self).__name__} needs its rows in memory; call compute() on them, or use "
                "SVMClassifier, which takes Dask collections."
            )
        if self._is_additive():
            raise TypeError("knots and monotone need their rows in memory; call compute() on them.")
        validate_data(self, header_of(X), skip_check_array=True)
        return self._spread_rows(X, y, without_common_weight(sample_weight), groups)

    def _spread_rows(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> SpreadRows:
        return spread_rows(X, y, sample_weight, groups, labelled=False)[0]

    def _is_additive(self) -> bool:
        return any(getattr(self, name, None) is not None for name in ("knots", "monotone"))

    def _domain_for(self, domain: Domain | None) -> Domain | None:
        """With labelled bounds in the order of the columns, whose names the model never sees."""
        return None if domain is None else as_domain(domain, self.n_features_in_, self._columns)

    def _standardizes(self) -> bool:
        """Unless told, only while no parameter has been given in the units of the columns."""
        if self.standardize is not None:
            return as_flag(self.standardize, "standardize")
        sizes = (getattr(self, name, None) for name in ("l2", "radius", "domain"))
        return all(size is None for size in sizes) and not np.any(getattr(self, "l1", None))

    def _learn_features(self, rows: Any, *, centered: bool) -> Any:
        """Chooses the knots and the scales on these rows, and returns them as `_features` does."""
        self._shape = None
        if self._is_additive():
            self._shape = Shape.learn(self.knots, self.monotone, rows, self._columns)
        rows = self._expanded(rows)
        scaling = Scaling.identity(rows.n_columns)
        if self._standardizes():
            scaling = Scaling.of(Moments.pooled(rows.each(_column_moments)), centered=centered)
        self.center_, self.scale_ = scaling
        return rows.mapped(_rescaled, *scaling)

    def _features(self, rows: Any) -> Any:
        """The rows as the model sees them."""
        return self._expanded(rows).mapped(_rescaled, self.center_, self.scale_)

    def _expanded(self, rows: Any) -> Any:
        return rows if self._shape is None else rows.mapped(_with_ramps, self._shape.ramps)

    def _note_effects(self, coef: Vector) -> None:
        if self._shape is not None:
            self.effects_ = self._shape.effects(coef, self._columns)

    def _quickest_method(self) -> Method | str:
        """On few columns Newton's steps are cheap, and ignore the rows' order and repeats."""
        is_narrow = len(self.scale_) <= FEW_COLUMNS or self._shape is not None
        return "newton" if self.method == "auto" and is_narrow else self.method

    def _attempt(self, problem: Problem, **options: Any) -> Result:
        names = ("method", "tol", "max_passes", "threads")
        return solve(
            problem, **({name: getattr(self, name) for name in names} | options | {**self._solving})
        )

    def _solve(self, problem: Problem, **options: Any) -> Result:
        result = self._attempt(problem, **options)
        if result.status == Status.INFEASIBLE:
            advice = LEVEL_ADVICE if hasattr(self, "level") else ""
            raise ValueError(
                f"{type(self).__name__}'s problem is infeasible. {result.message}{advice}"
            )
        return result

    def _unscaled(self, x: Vector, intercept: float) -> tuple[Vector, float]:
        coef = (x if self._shape is None else self._shape.signed(x)) / self.scale_
        return coef, intercept - float(self.center_ @ coef)

    def _check_header(self, X: Any) -> None:
        """That the columns of a Dask collection match those of the fit."""
        check_is_fitted(self)
        validate_data(self, header_of(X), reset=False, skip_check_array=True)

    def _scorer(self) -> Callable[[Any], Vector]:
        """From a checked matrix to its scores. It holds no more of the estimator than it needs."""
        coef = self.coef_.T if self.coef_.size > len(self.scale_) else self.coef_.ravel()
        return partial(_linear_scores, self._shape and self._shape.ramps, coef, self.intercept_)

    def _scores(self, X: Any) -> Vector:
        if is_partitioned(X):
            self._check_header(X)
            return lazy_predictions(X, self._scorer())
        check_is_fitted(self)
        return self._scorer()(checked_for_predict(self, X))


def _linear_scores(ramps: Ramps | None, coef: Vector, intercept: Any, X: Any) -> Vector:
    return (X if ramps is None else ramps.apply(X)) @ coef + intercept


def _with_ramps(rows: Rows, ramps: Ramps) -> Rows:
    return replace(rows, X=ramps.apply(rows.X))


def _column_moments(rows: Rows) -> Moments:
    return Moments.of(rows.X, rows.weights)


def _rescaled(rows: Rows, center: Vector, scale: Vector) -> Rows:
    return replace(rows, X=Scaling(center, scale).apply(rows.X))
