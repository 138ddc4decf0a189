"""A classifier under a cap on each group's loss."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fsopt import models
from fsopt.data.checks import as_flag
from fsopt.estimators.base import DEFAULT_RADIUS
from fsopt.estimators.class_weights import ClassWeighted
from fsopt.estimators.classifier import HOW_TO_GIVE_GROUPS, LinearClassifier, either_name
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.probabilities import LogOdds
from fsopt.problems.base import Problem
from fsopt.solving.result import Status

# Far above any group's loss at the optimum without caps, where the mean loss is at most 1.
SLACK_LEVEL = 1e3
BISECTIONS = 4
SEARCH_TOLERANCE = 1e-4


@with_parameters
class GroupRiskClassifier(LogOdds, ClassWeighted, LinearClassifier):
    """The least mean loss, with each group's at most its `level`: `fsopt.models.group_risk`.

    Parameters
    ----------
    level : float, dict or sequence, optional
        A cap on each group's loss, not on its error rate. By default one level for all, about
        midway between the worst group's loss without caps and the least level that is feasible.
    radius : float, optional
        The bound on the coefficients' norm. By default the columns are standardised, and it is 5.
    loss, intercept, class_weight
        As for `SVMClassifier`.
    pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Notes
    -----
    The default level takes up to six solves, and is kept as `level_`. With fewer than two groups
    and no `level`, nothing is capped, and `fit` warns. `groups=` is another name for
    `sensitive_features=`; avoid it in a search, which gives that name to its splitter.

    Examples
    --------
    >>> from fsopt.estimators import GroupRiskClassifier
    >>> X, y, towns = [[0], [1], [2], [3]], [0, 0, 1, 1], ["a", "b", "a", "b"]
    >>> print(GroupRiskClassifier(level=0.3).fit(X, y, sensitive_features=towns).predict([[4]]))
    [1]
    """

    _fits_partitions = True
    # Under scikit-learn's metadata routing, the groups arrive without `set_fit_request`.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sensitive_features": True}

    level: float | ArrayLike | Mapping[Any, float] | None = None
    radius: float | None = None
    loss: str = "logistic"
    intercept: bool = True

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
        groups: Any = None,
    ) -> Self:
        """Solves the model. `sensitive_features` names each row's group.

        Two or more columns of them are crossed. `groups` is another name for the same argument,
        but a search keeps that one for its splitter.
        """
        groups = either_name(sensitive_features, groups)
        rows = self._rows(X, y, sample_weight, groups)
        if groups is None and self.level is not None:
            raise ValueError(f"level is set, but fit got no groups; {HOW_TO_GIVE_GROUPS}")
        centered = as_flag(self.intercept, "intercept")
        features = self._learn_features(self._class_weighted(rows), centered=centered)

        def problem_at(level: Any) -> Problem:
            return models.group_risk(
                features.X,
                rows.y,
                np.zeros_like(rows.y, int) if groups is None else rows.groups,
                level=level,
                radius=or_default(self.radius, DEFAULT_RADIUS),
                loss=self.loss,
                intercept=self.intercept,
                weights=features.model_weights,
            )

        self.level_: Any = self.level
        if self.level is None:
            self.level_ = SLACK_LEVEL if groups is None else self._midway_level(problem_at)
        result = self._solve(problem_at(self.level_))
        if self.level is None and len(result.constraints) == 1:
            cause = f"fit got no groups; {HOW_TO_GIVE_GROUPS}"
            if groups is not None:
                cause = "all rows are in one group; give sensitive_features= two or more."
            warnings.warn(f"Nothing is capped, since {cause}", UserWarning, stacklevel=2)
        return self._keep(result, rows)

    def _midway_level(self, problem_at: Callable[[float], Problem]) -> float:
        """The least feasible level would spend any amount of the others' loss on one group."""
        free = self._solve(problem_at(SLACK_LEVEL), tol=SEARCH_TOLERANCE)
        worst = float(free.constraints.max())
        # The worst group's loss is never below the mean of all.
        low, high = free.objective, worst
        for _ in range(BISECTIONS):
            if high - low <= SEARCH_TOLERANCE:
                break
            middle = (low + high) / 2
            # Only feasibility matters, so any gap will do.
            trial = self._attempt(problem_at(middle), tol=SEARCH_TOLERANCE, rtol=1)
            if trial.status == Status.OPTIMAL:
                high = min(high, float(trial.constraints.max()))
            else:
                low = middle
        return (high + worst) / 2 + SEARCH_TOLERANCE
