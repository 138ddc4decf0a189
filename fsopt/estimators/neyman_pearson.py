"""A classifier under a cap on its false-alarm rate."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from fsopt import models, thresholds
from fsopt.data.checks import Vector, as_flag, as_number
from fsopt.estimators.base import DEFAULT_RADIUS, LinearClassifier, Rows, or_default, score_rounding
from fsopt.solving.result import Result
from fsopt.terms.losses import as_margin_loss

LEVEL_UPDATES = 3
# A level that would move by less than this share is kept.
LEVEL_TOLERANCE = 0.1


class NeymanPearsonClassifier(LinearClassifier):
    """`fsopt.models.neyman_pearson`, cut so that the false-alarm rate is at most `alpha`.

    Parameters
    ----------
    alpha : the cap on the share of negatives that are called positive.
    delta : None caps the rate on the training rows. A number sets the threshold on held-out
        negatives, so that the population's rate exceeds `alpha` with at most this probability.
    holdout, random_state : the share of the negatives held out under `delta`, and their draw.
    level : the cap on the negatives' mean loss. None fits it to `alpha`.
    radius : the bound on the coefficients' norm. None standardises the columns and takes 5.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        delta: float | None = None,
        holdout: float = 0.5,
        random_state: Any = None,
        level: float | None = None,
        radius: float | None = None,
        loss: str = "smoothed_hinge",
        intercept: bool = True,
        standardize: bool | None = None,
        method: str = "auto",
        tol: float = 1e-6,
        max_passes: float = 100_000,
        threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.delta = delta
        self.holdout = holdout
        self.random_state = random_state
        self.level = level
        self.radius = radius
        self.loss = loss
        self.intercept = intercept
        self.standardize = standardize
        self.method = method
        self.tol = tol
        self.max_passes = max_passes
        self.threads = threads

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model, and sets the threshold. The greater label is the positive class."""
        rows = self._rows(X, y, sample_weight)
        as_number(self.alpha, "alpha", above=0, below=1)
        self.held_out_ = self._hold_out(rows)
        training = rows._replace(weights=rows.weights.copy())
        training.weights[self.held_out_] = 0
        X = self._scaled(training, centered=as_flag(self.intercept, "intercept"))
        return self._keep(self._solve_at_best_level(training._replace(X=X)), rows)

    def _hold_out(self, rows: Rows) -> NDArray[np.intp]:
        """The negatives that set the threshold, and that nothing else may see."""
        if self.delta is None:
            return np.empty(0, np.intp)
        needed = thresholds.negatives_needed(self.alpha, self.delta)
        share = as_number(self.holdout, "holdout", above=0, below=1)
        random = check_random_state(self.random_state)
        negatives = np.flatnonzero(~rows.y & (rows.weights > 0))
        drawn = random.permutation(negatives)[: int(share * len(negatives))]
        # Rejection sampling: the rule needs equally weighted draws from the weighted population.
        chances = rows.weights / rows.weights[negatives].max()
        held = drawn[random.random_sample(len(drawn)) < chances[drawn]]
        if len(held) < needed:
            yield_per_row = share * chances[negatives].mean()
            total = max(math.ceil(needed / yield_per_row), len(negatives) + 1)
            amount = (
                total if (chances[negatives] == 1).all() else f"with these weights about {total}"
            )
            raise ValueError(
                f"alpha={self.alpha:g} with delta={self.delta:g} needs at least {needed} held-out "
                f"negatives, so {amount} negatives in all at holdout={share:g}; y has "
                f"{len(negatives)}. Give more, or raise alpha, delta or holdout."
            )
        return np.sort(held)

    def _solve_at_best_level(self, rows: Rows) -> Result:
        """Seeks the level at which the model's own boundary has a false-alarm rate of alpha.

        The loss then weighs most the rows near the final threshold. Each new level is the
        negatives' loss once the scores are shifted to that threshold.
        """
        loss = as_margin_loss(self.loss)
        negative_weights = rows.weights * ~rows.y

        def negatives_loss(scores: Vector) -> float:
            losses = loss._values(np.full(len(scores), -1.0), scores)
            return float(np.average(losses, weights=negative_weights))

        def solve_at(level: float) -> Result:
            self.level_ = level
            problem = models.neyman_pearson(
                rows.X,
                rows.y,
                level=level,
                radius=or_default(self.radius, DEFAULT_RADIUS),
                loss=self.loss,
                intercept=self.intercept,
                weights=rows.model_weights,
            )
            return self._solve(problem)

        if self.level is not None:
            return solve_at(self.level)
        at_zero = negatives_loss(np.zeros(len(rows.y)))
        if not self.intercept:
            return solve_at(at_zero)  # no lower level is sure to be feasible
        # Under a much lower level, separable rows would leave the coefficients undetermined.
        least = self.alpha * at_zero
        result = solve_at(2 * math.sqrt(self.alpha) * at_zero / (1 + math.sqrt(self.alpha)))
        for _ in range(LEVEL_UPDATES):
            scores = rows.X @ result.x + result.intercept
            rounding = score_rounding(rows.X, result.x, result.intercept)
            cut = thresholds.capped(scores, rows.y, rows.weights, self.alpha, rounding)
            level = max(negatives_loss(scores - cut), least)
            if abs(level - self.level_) <= LEVEL_TOLERANCE * self.level_:
                break
            result = solve_at(level)
        return result

    def _threshold(self, scores: Vector, rows: Rows, coef: Vector, intercept: float) -> float:
        rounding = score_rounding(rows.X, coef, intercept)
        if self.delta is None:
            return thresholds.capped(scores, rows.y, rows.weights, self.alpha, rounding)
        # A row that ties with the order statistic must stay negative however its score is summed.
        return thresholds.order_statistic(scores[self.held_out_], self.alpha, self.delta) + rounding
