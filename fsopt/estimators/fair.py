"""A classifier under a bound on the gaps between groups' true rates."""

import math
import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_random_state

from fsopt.data.checks import Vector, as_choice, as_number
from fsopt.data.labels import as_categories
from fsopt.estimators.additive import Additive
from fsopt.estimators.class_weights import ClassWeighted
from fsopt.estimators.classifier import HOW_TO_GIVE_GROUPS, LinearClassifier, score_round_off
from fsopt.estimators.fair_steps import Choice, Search
from fsopt.estimators.holding_out import draw_held, held_places, without_held
from fsopt.estimators.parameters import or_default, with_parameters
from fsopt.estimators.parity import CONSTRAINTS, Cells
from fsopt.estimators.rows import AnyRows, Rows
from fsopt.estimators.safety import SafetyTest
from fsopt.problems.base import Problem
from fsopt.solving.result import Result

# A dense table with fewer non-zeros than this share is quicker as a sparse one.
SPARSE_BELOW = 0.3


@with_parameters
class FairClassifier(Additive, ClassWeighted, LinearClassifier):
    """A classifier whose true rates differ between groups by at most `bound`.

    It is one deterministic classifier, and does not read the group when it predicts. The bound
    always holds on the training rows. The search is a few convex steps from logistic regression.
    `result_` certifies the step that gave the classifier, not that no better classifier exists.

    Parameters
    ----------
    constraint : str
        The rates to compare: "demographic_parity" (the share that is called positive),
        "true_positive_rate", "false_positive_rate", or "equalized_odds" (both of those).
    bound : float
        The largest difference allowed between any two groups' rates.
    delta : float, optional
        With it, a classifier that breaks the bound on the population is returned with at most this
        probability. If the rows are too few to show that, `fit` says how many it needs.
    holdout, random_state
        The share of the rows that is held out under `delta`, and the seed of their draw.
    l2 : float, optional
        The ridge. By default the columns are standardised, and it is 1 over the number of rows.
        The value that was used is kept as `l2_`.
    class_weight : dict or "balanced", optional
        A factor on the cost of each label's errors. The rates ignore it.
    knots, monotone, pos_label, standardize, method, tol, max_passes, threads
        As for `NeymanPearsonClassifier`.

    Attributes
    ----------
    gap_ : float
        The largest difference between two groups' rates on the rows given to `fit`.
    error_rates_ : ErrorRates
        The rates on those rows, overall and in each group.
    coef_, intercept_ : ndarray
    result_ : Result

    Notes
    -----
    Rates use `sample_weight`. A group without positives is left out of the comparison of
    true-positive rates, and likewise for negatives. Under `delta`, up to four training bounds are
    tried, from the tightest, and each must pass exact binomial limits on the held-out rows.

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.estimators import FairClassifier
    >>> rng = np.random.default_rng(0)
    >>> sex = rng.choice(["female", "male"], 2000)
    >>> X = rng.normal(size=(2000, 2)) + np.outer(sex == "male", [1, 0])
    >>> y = X.sum(axis=1) + rng.normal(size=2000) > 1
    >>> fitted = FairClassifier(bound=0.02).fit(X, y, sensitive_features=sex)
    >>> fitted.gap_ <= 0.02
    True
    """

    constraint: str = "demographic_parity"
    bound: float = 0.02
    delta: float | None = None
    holdout: float = 0.5
    random_state: Any = None
    l2: float | None = None

    # Under scikit-learn's metadata routing, the groups arrive without `set_fit_request`.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sensitive_features": True}

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        sensitive_features: Any = None,
    ) -> Self:
        """`sensitive_features` names each row's group. Two or more columns are crossed."""
        rows = self._rows(X, y, sample_weight, sensitive_features)
        as_choice(self.constraint, "constraint", CONSTRAINTS)
        bound = as_number(self.bound, "bound", above=0)
        if bound > 1:
            raise ValueError(f"bound is {bound:g}; give a share, such as 0.02 for two points.")
        cells = self._cells(rows)
        if not any(cells.pairs()):
            cause = f"fit got no groups; {HOW_TO_GIVE_GROUPS}"
            if rows.groups is not None:
                cause = "no two groups have that rate; give sensitive_features= two or more."
            warnings.warn(f"Nothing is capped, since {cause}", UserWarning, stacklevel=2)
        rows = self._hold_out(rows, cells)
        self.held_out_, training = held_places(rows), without_held(rows)
        features = self._learn_features(self._class_weighted(training), centered=True)
        self.l2_ = or_default(self.l2, _default_ridge(training.weights))
        search = self._search(features, self._cells(training), self._expanded(rows))
        if self.delta is None or not any(cells.pairs()):
            choice = search.best(bound, *search.start())
        else:
            choice = self._safe_choice(search, SafetyTest(cells, rows.held, self.delta), bound)
        self._step, self._cut, self._point = choice.step, choice.cut, choice.point
        if choice.is_constant:  # then also on rows unlike any that it has seen
            is_positive = features.X @ choice.point[:-1] + choice.point[-1] > choice.cut
            self._cut, self._point = 0.0, np.zeros_like(choice.point)
            self._point[-1] = 1 if is_positive[np.argmax(training.weights)] else -1
        self._keep(choice.result, rows)
        self.gap_ = cells.gap(cells.rates(self._sign * self._scorer()(rows.X) > 0))
        if choice.is_constant and any(cells.pairs()):
            warnings.warn(_describe_constant(cells), UserWarning, stacklevel=2)
        return self

    def _cells(self, rows: Rows) -> Cells:
        groups = np.zeros(len(rows.y), int) if rows.groups is None else rows.groups
        names, codes = as_categories(groups, "groups", len(rows.y))
        return Cells.of(self.constraint, rows.y, names, codes, rows.weights)

    def _hold_out(self, rows: Rows, cells: Cells) -> Any:
        held = np.zeros(len(rows.y), bool)
        if self.delta is not None and any(cells.pairs()):
            as_number(self.delta, "delta", above=0, below=1)
            share = as_number(self.holdout, "holdout", above=0, below=1)
            random = check_random_state(self.random_state)
            for cell in range(len(cells.names)):
                places = np.flatnonzero(cells.codes == cell)
                count, heaviest = int(share * len(places)), rows.weights[places].max()
                held[draw_held(places, count, rows.weights, heaviest, random)] = True
        return replace(rows, held=held)

    def _terms(self) -> dict[str, Any]:
        return {"l2": self.l2_, "domain": self._shape.box() if self._shape else None}

    def _search(self, features: Rows, cells: Cells, expanded: Rows) -> Search:
        largest = abs(expanded.X).max(axis=0)
        largest = largest.toarray() if sparse.issparse(largest) else largest
        envelope = replace(expanded, X=(largest + np.abs(self.center_)).reshape(1, -1))
        if not sparse.issparse(features.X) and np.mean(features.X != 0) < SPARSE_BELOW:
            features = replace(features, X=sparse.csr_array(features.X))

        def round_off(point: Vector) -> float:
            return 2 * score_round_off(envelope, *self._unscaled(point[:-1], point[-1]))

        def solve(problem: Problem, **options: Any) -> Result:
            is_plain = not problem._limits() and self.method in ("auto", "am-fls", "in-ls")
            return self._attempt(problem, method="newton" if is_plain else self.method, **options)

        return Search(features, cells, self._terms(), solve, round_off)

    def _safe_choice(self, search: Search, test: SafetyTest, bound: float) -> Choice:
        start, cells, passed = search.start(), test.cells, None
        is_called = search.rows.X @ start[1].x + start[1].intercept > 0
        rates = search.cells.rates(is_called)
        for tighter in test.training_bounds(rates, bound):
            choice = search.best(tighter, *start)
            is_called = search.rows.X @ choice.point[:-1] + choice.point[-1] > choice.cut
            is_safe = max(test.widest_gap(is_called), cells.gap(cells.rates(is_called))) < bound
            if choice.is_constant:
                continue
            if not is_safe:
                break
            passed = choice if passed is None or choice.cost < passed.cost else passed
        if passed is not None:
            return passed
        if choice.is_constant and test.growth_needed(rates, bound) <= 1.5:
            return choice
        rates = rates if choice.is_constant else search.cells.rates(is_called)
        n_rows = int(np.count_nonzero(cells.weights))
        needed = math.ceil(n_rows * test.growth_needed(rates, bound))
        rate, group = cells.names[int(np.argmin(test.counts))]
        raise ValueError(
            f"These {n_rows:,} rows cannot show bound={bound:g} with delta={self.delta:g}: that "
            f"needs about {needed - n_rows:,} more rows, {needed:,} in all. The {rate} of group "
            f"{group!r} rests on {test.counts.min():,.0f} held-out rows. Give more, or raise bound "
            "or delta."
        )

    def _problem(self, features: Rows) -> Problem:
        return self._step.problem(features, self._terms())

    def _coefficients(self, result: Result) -> tuple[Vector, float]:
        return self._unscaled(self._point[:-1], float(self._point[-1]))

    def _threshold(self, scored: AnyRows, rows: AnyRows, coef: Vector, intercept: float) -> float:
        return self._cut


def _default_ridge(weights: Vector) -> float:
    """That of scikit-learn's C = 1. Whole weights count as repeats, and others have any scale."""
    are_counts = (weights == np.round(weights)).all()
    return 1 / float(weights.sum() if are_counts else np.count_nonzero(weights))


def _describe_constant(cells: Cells) -> str:
    counts = cells.sums(cells.weights > 0)
    rate, group = cells.names[int(np.argmin(counts))]
    return (
        "The classifier gives every row the same label, since none was found within the bound that "
        f"makes fewer errors. The {rate} of group {group!r} rests on {counts.min():,.0f} rows. "
        'Raise bound, merge small groups, or give class_weight="balanced" if one class is rare.'
    )
