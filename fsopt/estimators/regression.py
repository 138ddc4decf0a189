"""Regressors, under any loss."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import RegressorMixin

from fsopt.data.checks import Vector, as_flag, as_vector
from fsopt.data.matrix import is_partitioned
from fsopt.estimators.additive import Additive
from fsopt.estimators.base import DEFAULT_L2, LinearEstimator
from fsopt.estimators.inputs import checked_for_score, without_common_weight
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.partitions import spread_rows
from fsopt.estimators.rows import AnyRows, Rows
from fsopt.estimators.scaling import Moments, Scaling
from fsopt.models.regularized import penalised
from fsopt.problems.base import Problem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.risks.stating import as_constraints
from fsopt.solving.result import Result
from fsopt.solving.solve import solve
from fsopt.terms.domains import Box, Domain
from fsopt.terms.expressions import Constraint
from fsopt.terms.linear_rows import as_linear_rows
from fsopt.terms.losses import Huber, Loss, as_loss
from fsopt.terms.risk import Risk

# For standardised columns and targets. It settles ties, and hardly shrinks a coefficient.
SLIGHT_L2 = 1e-5


@with_parameters
class Regressor(Additive, RegressorMixin, LinearEstimator):
    """The least mean loss + `(l2/2)|x|^2 + l1 |x|_1`."""

    l1: float | None = None
    l2: float | None = None
    domain: Domain | None = None
    intercept: bool = True

    _fits_partitions = True

    def _loss(self) -> Loss:
        return as_loss("squared")

    def _default_penalties(self, targets: Moments) -> tuple[float, float]:
        """l1 and l2, while the user has given nothing in the units of the columns."""
        return DEFAULT_L2, DEFAULT_L2

    def _is_untouched(self) -> bool:
        return self.l1 is None and self.l2 is None and self.domain is None

    def _standardizes(self) -> bool:
        return self._is_untouched() if self.standardize is None else super()._standardizes()

    def _rows(self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: Any = None) -> Any:
        return super()._rows(X, y, sample_weight).mapped(_with_real_targets)

    def _fit(self, rows: AnyRows) -> Self:
        targets = Moments.pooled(rows.each(_target_moments))
        spread = float(Scaling.of(targets, centered=False).scale[0])
        self.target_scale_ = spread if self._standardizes() and self._loss().is_residual else 1.0
        l1, l2 = self._default_penalties(targets) if self._is_untouched() else (0, 0)
        self.l1_, self.l2_ = or_default(self.l1, l1), or_default(self.l2, l2)
        features = self._learn_features(rows, centered=as_flag(self.intercept, "intercept"))
        problem = self._problem(features)
        method = self._quickest_method() if isinstance(problem, RegularizedProblem) else self.method
        # A residual has the targets' units, in which a given `tol` may be out of reach.
        return self._keep(self._solve(problem, method=method, rtol=or_default(self.tol, 0)), rows)

    def _keep(self, result: Result, rows: AnyRows) -> Self:
        unit, self.result_ = self.target_scale_, result
        self.coef_, self.intercept_ = self._unscaled(result.x * unit, result.intercept * unit)
        self._note_effects(self.coef_)
        return self

    def _problem(self, features: Any) -> Problem:
        loss, unit, shape = self._loss(), self.target_scale_, self._shape
        loss = Huber(loss.delta / unit) if isinstance(loss, Huber) else loss
        offsets = getattr(features, "offsets", None)
        risk = Risk(
            features.X,
            features.y / unit,
            loss=loss,
            weights=features.model_weights,
            offset=None if offsets is None else offsets / unit,
        )
        domain, constraints = self._domain_for(self.domain), self._constraints()
        if shape is not None and domain is None:
            domain = shape.box()
        elif shape is not None:
            constraints += shape.constraints()
            if isinstance(domain, Box):  # a column's bounds hold for each of its ramps
                ends = (
                    np.broadcast_to(end, self.n_features_in_)
                    for end in (domain.lower, domain.upper)
                )
                domain = Box(*(end[shape.ramps.owners] for end in ends))
        terms = {"l1": self.l1_, "l2": self.l2_, "domain": domain, "intercept": self.intercept}
        return penalised(risk, constraints, **terms)

    def _constraints(self) -> list[Any]:
        return []

    def _r2_on_partitions(self, X: Any, y: Any, sample_weight: Any) -> float:
        self._check_header(X)
        rows = spread_rows(X, y, without_common_weight(sample_weight), None, labelled=False)[0]
        scored = self._expanded(rows).scored(self.coef_, self.intercept_)
        targets = Moments.pooled(scored.each(_target_moments))
        error = sum(scored.each(_squared_error)) / targets.weight
        variance = float(targets.variance[0])
        return 1 - error / variance if variance else float(error == 0)


@with_parameters
class ElasticNetRegressor(Regressor):
    """Least squares with `l1` and `l2` penalties, as in `fsopt.models.elastic_net`.

    Parameters
    ----------
    l1, l2 : float, optional
        While these and `domain` are left alone, columns and targets are standardised and both are
        1e-3. Once one is given, a penalty left as None is 0.
    domain, intercept, knots, monotone, standardize, method, tol, max_passes, threads
        As for `LinearRegressor`.

    Examples
    --------
    >>> from fsopt.estimators import ElasticNetRegressor
    >>> X = [[1, 0], [2, 1], [3, 0], [4, 1]]
    >>> print(ElasticNetRegressor(l1=0.1).fit(X, [2, 4, 6, 8]).coef_.round(2))
    [1.96 0.  ]
    """

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model on these rows."""
        return self._fit(self._rows(X, y, sample_weight))

    def predict(self, X: Any) -> Vector:
        """Each row's predicted target."""
        return self._scores(X)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The coefficient of determination on these rows."""
        if is_partitioned(X):
            return self._r2_on_partitions(X, y, sample_weight)
        return super().score(X, *checked_for_score(y, sample_weight))


@with_parameters
class LinearRegressor(Regressor):
    """Least-squares, quantile, Huber, Poisson or Gamma regression, with offsets and constraints.

    It minimises the mean loss of the score ``X @ coef_ + intercept_ + offset``, plus
    `(l2/2)|x|^2 + l1 |x|_1`. Under the Poisson and Gamma losses, it predicts exp(score).

    Parameters
    ----------
    loss : str or fsopt.losses.Loss
        "squared", "absolute", "poisson", "gamma", ``Quantile(0.9)``, ``Huber(delta)`` with `delta`
        in the targets' units, or a loss of your own.
    l1, l2 : float, optional
        While these, `domain` and `constraints` are left alone, columns and targets are
        standardised, with a slight ridge. Once one is given, a penalty left as None is 0.
    domain : Domain, optional
        A set for the coefficients, such as ``Box(0, np.inf)``.
    constraints : list
        Each is a ``scipy.optimize.LinearConstraint`` with a column for each of X's, or a cap
        ``risk <= level``.
    intercept : bool
        Whether the score has an intercept, which is neither penalised nor constrained.
    knots, monotone, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Attributes
    ----------
    coef_ : ndarray
    intercept_ : float
    result_ : Result
        The certified solve, on the standardised columns and targets if those were used.

    Notes
    -----
    The default `l2` is 1e-5, or 1e-3 with `knots`; for "poisson", that times the mean count. A
    given `tol` also serves as `rtol`. `score` is R^2, or for the Poisson and Gamma losses the share
    of the deviance that is explained. On up to 50 columns, or with `knots`, "auto" means "newton".

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.estimators import LinearRegressor
    >>> young, claims, years = [[1], [1], [0], [0]], [3, 9, 2, 4], [10, 30, 20, 40]
    >>> fitted = LinearRegressor(loss="poisson").fit(young, claims, offset=np.log(years))
    >>> print(fitted.predict([[1], [0]], offset=np.log([10, 10])).round(1))
    [3. 1.]
    """

    loss: str | Loss = "squared"
    constraints: Iterable[Any] = ()

    def fit(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, *, offset: Any = None
    ) -> Self:
        """Solves the model. `offset` is a known part of each row's score."""
        _refuse_partitions(X, offset)
        rows = self._rows(X, y, sample_weight)
        if offset is not None:
            rows = replace(rows, offsets=as_vector(offset, "offset", length=len(rows.y)))
        return self._fit(rows)

    def predict(self, X: Any, *, offset: Any = None) -> Vector:
        """Each row's predicted target. Without `offset`, that is 0: one unit of exposure."""
        scores = self._shifted_scores(X, offset)
        return np.exp(scores) if self._loss().has_log_link else scores

    def score(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, *, offset: Any = None
    ) -> float:
        """The coefficient of determination; for Poisson and Gamma, the deviance explained."""
        loss = self._loss()
        if is_partitioned(X) and offset is None and not loss.has_log_link:
            return self._r2_on_partitions(X, y, sample_weight)
        if is_partitioned(X):
            raise TypeError("This score needs its rows in memory; call compute() on them.")
        from sklearn.metrics import r2_score  # slow to import

        scores, (y, weights) = self._shifted_scores(X, offset), checked_for_score(y, sample_weight)
        if not loss.has_log_link:
            return float(r2_score(y, scores, sample_weight=weights))
        risk = Risk(np.zeros((len(scores), 1)), y, loss=loss, weights=weights, offset=offset)
        constant = solve(RegularizedProblem(risk, l2=1, intercept=True)).objective
        deviance = risk._sample.mean(loss.value(risk._sample.targets, scores))
        return 1 - deviance / constant if constant > 0 else float(deviance == 0)

    def _shifted_scores(self, X: Any, offset: Any) -> Vector:
        _refuse_partitions(X, offset)
        scores = self._scores(X)
        return (
            scores if offset is None else scores + as_vector(offset, "offset", length=len(scores))
        )

    def _loss(self) -> Loss:
        loss = as_loss(self.loss)
        if loss.is_margin or loss.is_linear:
            raise ValueError(
                f"loss {loss.name!r} is not for regression; choose from 'squared', 'absolute', "
                "'quantile', 'huber', 'poisson' and 'gamma'."
            )
        return loss

    def _default_penalties(self, targets: Moments) -> tuple[float, float]:
        loss, mean = self._loss(), targets.mean
        # Ramps have many more coefficients, which need more holding together.
        l2 = SLIGHT_L2 if self.knots is None else DEFAULT_L2
        if loss.has_log_link and mean[0] > 0:  # a ridge counts beside the loss's curvature
            l2 *= float(loss.curvature(mean, np.log(mean))[0])
        return 0, l2

    def _is_untouched(self) -> bool:
        return super()._is_untouched() and not as_constraints(self.constraints)

    def _constraints(self) -> list[Any]:
        """In the units and features of the model."""
        from scipy.optimize import LinearConstraint  # slow to import

        ramps = self._shape.ramps if self._shape else None
        found = []
        for place, each in enumerate(as_constraints(self.constraints)):
            what = f"constraints[{place}]"
            if isinstance(each, Constraint):
                if self._standardizes() or (ramps and ramps.knots):
                    raise ValueError(f"{what} caps a risk; leave out standardize and knots.")
                found.append(each)
                continue
            rows = as_linear_rows(each, self.n_features_in_, what)
            matrix = sparse.csr_array(rows.matrix)
            if ramps is not None:
                if matrix[:, list(ramps.knots)].count_nonzero():
                    raise ValueError(
                        f"{what} involves a column with knots, which has no one coefficient; give "
                        "knots as a dict without that column."
                    )
                matrix = matrix[:, ramps.owners]
            matrix = matrix @ sparse.diags_array(self.target_scale_ / self.scale_)
            found.append(LinearConstraint(matrix, rows.lower, rows.upper))
        return found


def _refuse_partitions(X: Any, offset: Any) -> None:
    if offset is not None and is_partitioned(X):
        raise TypeError(
            "An offset needs its rows in memory here; call compute() on them, or state the problem "
            "with fsopt.Risk, which takes an offset on Dask."
        )


def _with_real_targets(rows: Rows) -> Rows:
    return replace(rows, y=as_vector(rows.y, "y"))


def _target_moments(rows: Rows) -> Moments:
    return Moments.of(rows.y[:, None], rows.weights)


def _squared_error(scored: Rows) -> float:
    return float(scored.weights @ (scored.y - scored.X) ** 2)
