"""A classifier under a cap on its false-alarm rate."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import roc_auc_score
from sklearn.utils import check_random_state

from fsopt import models, thresholds
from fsopt.data.checks import Vector, as_flag, as_number
from fsopt.estimators import counting
from fsopt.estimators.additive import Additive
from fsopt.estimators.base import DEFAULT_RADIUS
from fsopt.estimators.classifier import LinearClassifier, score_round_off
from fsopt.estimators.holding_out import draw_held, held_places, without_held
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.rows import AnyRows, Rows, SpreadRows, reweighted
from fsopt.problems.base import Problem
from fsopt.solving.result import Result
from fsopt.terms.losses import as_margin_loss

LEVEL_UPDATES = 3
# A level that would move by less than this share is kept.
LEVEL_TOLERANCE = 0.1
# Those tried with knots, where each class has so many rows.
RADII, LEAST_VALIDATED = (0.5, 1.0, 2.0, 4.0), 30


@with_parameters
class NeymanPearsonClassifier(Additive, LinearClassifier):
    """Detects as many positives as it can, at a false-alarm rate of at most `alpha`.

    It solves `fsopt.models.neyman_pearson`, and then sets the threshold on the true rate.

    Parameters
    ----------
    alpha : float
        The cap on the share of negatives that are called positive.
    delta : float, optional
        None caps the rate on the training rows. A number sets the threshold on held-out negatives,
        so that the population's rate exceeds `alpha` with at most this probability.
    holdout, random_state
        The share of the negatives that is held out under `delta`, and the seed of their draw.
    level : float, optional
        The cap on the negatives' mean loss. By default it is fitted to `alpha`.
    radius : float, optional
        The bound on the coefficients' norm. By default the columns are standardised, and it is 5,
        or with `knots` the best of a few on a third of the rows.
    loss : {"smoothed_hinge", "hinge", "squared_hinge", "logistic"}
    intercept : bool
        Whether the model has an intercept of its own, beside the threshold.
    knots : int or dict, optional
        Makes each column's effect piecewise linear, in so many pieces. A dict gives some columns,
        by label or number, each a number of pieces or a list of knots.
    monotone : dict, optional
        For some columns, "increasing" or "decreasing": how the positive class's score must move.
    pos_label : optional
        The class to detect. By default it is the greater label.
    standardize : bool, optional
        Whether to put the columns on one scale. By default it does, unless `radius`, `l1`, `l2` or
        `domain` is given.
    method, tol, max_passes, threads
        As for `fsopt.solve`.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        In the units of the columns, or of their ramps. The intercept includes `threshold_`.
    effects_ : dict
        With `knots` or `monotone`: each column's knots, and its part of the score at each.
    error_rates_ : ErrorRates
        Those of the rows given to `fit`.
    result_ : Result
        The certified solve, at `level_` and `radius_`.

    Notes
    -----
    By default, up to four solves move `level` until the model's own boundary has a training rate
    near `alpha`. It affects the misses, and never the cap. A score that ties with the threshold is
    negative. Under `delta`, `held_out_` lists the rows that set the threshold; on Dask, that draw
    depends on the blocks.

    Standardising divides a column by the root of its variance over its share of non-zeros, which
    leaves rare indicators near 1. Only columns that are more than half full are centred. `result_`
    is then the solve on `(X - center_) / scale_`.

    With `knots`, a column with the knots q[0] < ... < q[k] is replaced by the k ramps
    `clip((x - q[i]) / (q[i + 1] - q[i]), 0, 1)`. The radius is the best of 0.5, 1, 2 and 4, or 1 if
    a class has under 30 rows.

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.estimators import NeymanPearsonClassifier
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> y = np.abs(X[:, 0]) > 1.5
    >>> rates = NeymanPearsonClassifier(alpha=0.01, knots=20).fit(X, y).error_rates_
    >>> rates.false_alarm_rate <= 0.01 and rates.miss_rate < 0.1
    True
    """

    alpha: float = 0.05
    delta: float | None = None
    holdout: float = 0.5
    random_state: Any = None
    level: float | None = None
    radius: float | None = None
    loss: str = "smoothed_hinge"
    intercept: bool = True

    _fits_partitions = True
    _treats_classes_alike = False

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solves the model, and sets the threshold."""
        rows = self._rows(X, y, sample_weight)
        as_number(self.alpha, "alpha", above=0, below=1)
        training, self.held_out_ = rows, np.empty(0, np.intp)
        if self.delta is not None:
            rows = self._hold_out(rows, self.delta)
            self.held_out_ = rows.joined(held_places, np.intp)
            training = reweighted(rows, without_held)
        features = self._learn_features(training, centered=as_flag(self.intercept, "intercept"))
        self.radius_ = or_default(self.radius, DEFAULT_RADIUS)
        if self.radius is None and self.level is None and self._shape and self._shape.ramps.knots:
            self.radius_ = self._validated_radius(features)
        return self._keep(self._solve_at_best_level(features), rows)

    def _problem(self, features: AnyRows) -> Problem:
        return models.neyman_pearson(
            features.X,
            features.y,
            level=self.level_,
            radius=self.radius_,
            loss=self.loss,
            intercept=self.intercept,
            weights=features.model_weights,
            constraints=self._shape.constraints() if self._shape else (),
        )

    def _hold_out(self, rows: AnyRows, delta: float) -> AnyRows:
        """Marks the negatives that set the threshold, and that nothing else may see."""
        needed = thresholds.negatives_needed(self.alpha, delta)
        share = as_number(self.holdout, "holdout", above=0, below=1)
        random = check_random_state(self.random_state)
        counts, totals, greatest = zip(*rows.each(_negative_weights), strict=True)
        n_negatives, heaviest = sum(counts), max(greatest)
        if isinstance(rows, SpreadRows):
            # Dask may compute a block again, and must then draw the same rows.
            random = int(random.randint(2**31 - 1))
        rows = rows.mapped(_with_held, share, heaviest, random)
        if sum(rows.each(_count_held)) < needed:
            mean_chance = sum(totals) / heaviest / n_negatives
            total = max(math.ceil(needed / (share * mean_chance)), n_negatives + 1)
            amount = total if math.isclose(mean_chance, 1) else f"with these weights about {total}"
            raise ValueError(
                f"alpha={self.alpha:g} with delta={self.delta:g} needs at least {needed} held-out "
                f"negatives, so {amount} negatives in all at holdout={share:g}; y has "
                f"{n_negatives}. Give more, or raise alpha, delta or holdout."
            )
        return rows

    def _validated_radius(self, rows: Rows) -> float:
        """Ramps can fit noise, so this takes the radius that does best on a third of the rows."""
        is_kept = np.zeros(len(rows.y), bool)
        for side in rows.y, ~rows.y:
            places = np.random.RandomState(0).permutation(np.flatnonzero(side & (rows.weights > 0)))
            if len(places) < LEAST_VALIDATED:
                return RADII[1]
            is_kept[places[::3]] = True
        training, kept = (
            Rows(rows.X[places], rows.y[places], rows.weights[places])
            for places in map(np.flatnonzero, (~is_kept, is_kept))
        )
        # The rates up to a multiple of alpha, since few negatives lie beyond alpha itself.
        reach = min(max(4 * self.alpha, LEAST_VALIDATED / np.count_nonzero(~kept.y)), 1.0)
        self.level_, areas = self._first_level(), []
        for self.radius_ in RADII:
            x = self._solve(self._problem(training)).x
            areas.append(
                roc_auc_score(kept.y, kept.X @ x, sample_weight=kept.weights, max_fpr=reach)
            )
        return RADII[int(np.argmax(areas))]

    def _first_level(self) -> float:
        """Without an intercept, no level below the loss of a zero score is sure to be feasible."""
        root = math.sqrt(self.alpha) if self.intercept else 1.0
        return 2 * root * self._loss_at_zero() / (1 + root)

    def _loss_at_zero(self) -> float:
        return float(as_margin_loss(self.loss).value(-np.ones(1), np.zeros(1))[0])

    def _solve_at_best_level(self, rows: AnyRows) -> Result:
        """Seeks the level at which the model's own boundary has a false-alarm rate of alpha.

        The loss then weighs most the rows near the final threshold. Each new level is the
        negatives' loss once the scores are shifted to that threshold.
        """

        def solve_at(level: float) -> Result:
            self.level_ = level
            return self._solve(self._problem(rows))

        if self.level is not None:
            return solve_at(self.level)
        result = solve_at(self._first_level())
        # Under a much lower level, separable rows would leave the coefficients undetermined.
        least = self.alpha * self._loss_at_zero()
        for _ in range(LEVEL_UPDATES if self.intercept else 0):
            scored = rows.scored(result.x, result.intercept)
            cut = self._capped(scored, score_round_off(rows, result.x, result.intercept))
            loss, weight = np.sum(scored.each(_negatives_loss, self.loss, cut), axis=0)
            level = max(float(loss / weight), least)
            if abs(level - self.level_) <= LEVEL_TOLERANCE * self.level_:
                break
            result = solve_at(level)
        return result

    def _capped(self, scored: AnyRows, round_off: float) -> float:
        if isinstance(scored, SpreadRows):
            return counting.capped(scored, self.alpha, round_off)
        return thresholds.capped(scored.X, scored.y, scored.weights, self.alpha, round_off)

    def _threshold(self, scored: AnyRows, rows: AnyRows, coef: Vector, intercept: float) -> float:
        round_off = score_round_off(rows, coef, intercept)
        if self.delta is None:
            return self._capped(scored, round_off)
        # A row that ties with the order statistic must stay negative however its score is summed.
        if isinstance(scored, SpreadRows):
            return counting.order_statistic(scored, self.alpha, self.delta) + round_off
        return thresholds.order_statistic(scored.X[scored.held], self.alpha, self.delta) + round_off


def _negative_weights(rows: Rows) -> tuple[int, float, float]:
    """The number, sum and maximum of the negatives' weights that are not zero."""
    weights = rows.weights[~rows.y]
    return int(np.count_nonzero(weights)), float(weights.sum()), float(weights.max(initial=0))


def _with_held(rows: Rows, share: float, heaviest: float, random: Any) -> Rows:
    negatives = np.flatnonzero(~rows.y & (rows.weights > 0))
    count = share * len(negatives)
    if isinstance(random, int):
        random = np.random.RandomState(np.random.MT19937([random, rows.first]))
        count += random.random_sample()  # rounding down in every block would hold out too few
    held = np.zeros(len(rows.y), bool)
    held[draw_held(negatives, int(count), rows.weights, heaviest, random)] = True
    return replace(rows, held=held)


def _count_held(rows: Rows) -> int:
    return len(held_places(rows))


def _negatives_loss(scored: Rows, loss: str, cut: float) -> tuple[float, float]:
    """The negatives' weighted loss once their scores are lowered by `cut`, and their weight."""
    weights = scored.weights * ~scored.y
    losses = as_margin_loss(loss).value(np.full(len(weights), -1.0), scored.X - cut)
    return float(losses @ weights), float(weights.sum())
