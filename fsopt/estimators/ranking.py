"""Classifiers whose models have no intercept, so that the threshold is chosen afterwards."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fsopt import models, thresholds
from fsopt.data.checks import Vector, as_flag
from fsopt.estimators.base import DEFAULT_L2
from fsopt.estimators.classifier import LinearClassifier, score_round_off
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.rows import Rows
from fsopt.solving.result import Result
from fsopt.terms.domains import Domain, L2Ball

# Below this objective the ball no longer binds, and many coefficients fit the rows equally well.
INTERPOLATING = 1e-3


@with_parameters
class AUCClassifier(LinearClassifier):
    """`fsopt.models.auc`, cut where the training rows' balanced accuracy is greatest.

    Parameters
    ----------
    domain : Domain, optional
        A bounded set for the coefficients. By default the columns are standardised and it is
        `L2Ball(1)`, halved while the model fits the rows exactly.
    pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Examples
    --------
    >>> from fsopt.estimators import AUCClassifier
    >>> print(AUCClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1]).predict([[4]]))
    [1]
    """

    domain: Domain | None = None

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model on these rows, and chooses the threshold."""
        rows = self._rows(X, y, sample_weight)
        domain = or_default(self._domain_for(self.domain), L2Ball(1))
        X = self._learn_features(rows, centered=True).X
        while True:
            result = self._solve(models.auc(X, rows.y, domain=domain, weights=rows.model_weights))
            if self.domain is not None or result.objective > INTERPOLATING:
                break
            domain = L2Ball(domain.radius / 2)
        self.domain_ = domain
        return self._keep(result, rows)

    def _threshold(self, scored: Rows, rows: Rows, coef: Vector, intercept: float) -> float:
        round_off = score_round_off(rows, coef, intercept)
        return thresholds.best_balanced_accuracy(scored.X, rows.y, rows.weights, round_off)


@with_parameters
class F1Classifier(LinearClassifier):
    """`fsopt.models.f1_svm`, cut where the training rows' F1 score is greatest.

    The score is that of `pos_label`, or else of the greater label.

    Parameters
    ----------
    l2 : float, optional
        The ridge penalty. By default the columns are standardised and it is 1e-3.
    intercept : bool
        Whether to append a column of ones, whose coefficient is penalised.
    pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Examples
    --------
    >>> from fsopt.estimators import F1Classifier
    >>> print(F1Classifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1]).predict([[4]]))
    [1]
    """

    _treats_classes_alike = False

    l2: float | None = None
    intercept: bool = True
    tol: float | None = 1e-4

    def fit(self, X: Any, y: Any) -> Self:
        """Solves the model on these rows, and chooses the threshold."""
        rows = self._rows(X, y, None)
        X = self._learn_features(rows, centered=as_flag(self.intercept, "intercept")).X
        if self.intercept:
            blocks = [X, np.ones((X.shape[0], 1), X.dtype)]
            X = sparse.hstack(blocks, format="csr") if sparse.issparse(X) else np.hstack(blocks)
        problem = models.f1_svm(X, rows.y, l2=or_default(self.l2, DEFAULT_L2))
        return self._keep(self._solve(problem), rows)

    def _coefficients(self, result: Result) -> tuple[Vector, float]:
        if self.intercept:
            return self._unscaled(result.x[:-1], float(result.x[-1]))
        return super()._coefficients(result)

    def _threshold(self, scored: Rows, rows: Rows, coef: Vector, intercept: float) -> float:
        round_off = score_round_off(rows, coef, intercept)
        return thresholds.best_f1(scored.X, rows.y, rows.weights, round_off)
