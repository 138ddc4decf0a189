"""Ranking, portfolios and policy evaluation, whose objectives are convex quadratics."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fsopt.data.checks import Vector, as_number, as_real_array, as_vector, as_weights
from fsopt.data.frames import is_sparse_frame
from fsopt.data.labels import as_signs
from fsopt.data.limits import check_columns, check_fits
from fsopt.data.matrix import DataMatrix, as_matrix
from fsopt.data.names import column_names, entry_names, permutation
from fsopt.data.sample import Sample
from fsopt.models.regularized import penalised
from fsopt.problems.base import Problem
from fsopt.problems.quadratic import AUCProblem, MeanVarianceProblem, PolicyEvaluationProblem
from fsopt.problems.risks.stating import as_constraints, as_penalty
from fsopt.terms.domains import Domain, as_domain
from fsopt.terms.risk import Risk

# How far from 1 a row of probabilities may sum; float32 needs this much.
ROW_SUM_TOLERANCE = 1e-6


def auc(X: Any, y: ArrayLike, *, domain: Domain, weights: ArrayLike | None = None) -> AUCProblem:
    """A linear ranker, which minimises a convex bound on 1 - AUC.

    With the scores s = X @ x, that is the mean over (positive, negative) pairs of
    (1 - s_pos + s_neg)^2. No pair is ever formed.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
    domain : Domain
        A bounded set that the coefficients must lie in, such as an `L2Ball`.
    weights : array_like, optional
        A weight for each row. A pair's weight is the product of its rows' weights.

    Returns
    -------
    problem
        Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.auc([[0], [2]], [0, 1], domain=fsopt.L2Ball(1))
    >>> print(fsopt.solve(problem).x.round(2))
    [0.5]
    """
    matrix = as_matrix(X)
    n_rows, n_features = matrix.shape
    signs, checked = as_signs(y, n_rows), as_domain(domain, n_features, matrix.columns)
    if not checked._bounded:
        raise ValueError(f"domain is {domain!r}; give a bounded one, such as fsopt.L2Ball(10).")
    row_weights = as_weights(weights, n_rows)
    return AUCProblem(matrix, signs, None if row_weights is None else row_weights.copy(), checked)


def mean_variance(
    returns: Any,
    *,
    risk_aversion: float = 1,
    l2: ArrayLike = 0,
    domain: Domain | None = None,
    weights: ArrayLike | None = None,
    constraints: Iterable[Any] = (),
) -> Problem:
    """A Markowitz portfolio.

    It minimises `risk_aversion * variance(returns @ x) - mean(returns @ x) + (l2/2) |x|^2`, where
    the variance has divisor n. With `constraints`, or an `l2` for each asset, it holds a centred
    dense copy of the returns.

    Parameters
    ----------
    returns : array_like, sparse matrix or data frame
        A row for each period and a column for each asset.
    risk_aversion : float
        The price of variance.
    l2 : float or array_like
        The ridge penalty, for all coefficients or for each.
    domain : Domain, optional
        The portfolios allowed. `Simplex()` means long only and fully invested.
    weights : array_like, optional
        A weight for each period.
    constraints : sequence, optional
        Further constraints, of any kind that `ConstrainedProblem` takes.

    Returns
    -------
    problem
        Give it to `fsopt.solve`. The result's `x` holds the positions.

    Notes
    -----
    Without `l2` or a bounded domain, some mix of assets may have a positive mean and no variance.
    The status is then "unbounded", and `result.certificate.ray` is that mix. A standard deviation
    below 3.6e-15 of the mix's size counts as none. Between that and about 1e-8, the solve often
    stalls; add `l2` or a bounded domain.

    The search for such a mix runs before the first pass, outside `max_passes` and `time_limit`. It
    can miss one when min(periods, assets) times assets exceeds two million. An `ElasticNetBall` on
    thousands of badly scaled assets is slow.

    Examples
    --------
    >>> import fsopt
    >>> returns = [[0.2, 0.0], [0.0, 0.2]]  # each asset hedges the other
    >>> problem = fsopt.models.mean_variance(returns, risk_aversion=10, domain=fsopt.Simplex())
    >>> print(fsopt.solve(problem).x.round(2))
    [0.5 0.5]
    """
    matrix = _as_returns(returns)
    check_columns("returns", matrix.shape[1], arrays=24)
    shares = as_weights(weights, matrix.shape[0], "row of returns")
    aversion = as_number(risk_aversion, "risk_aversion", at_least=0)
    ridge = as_penalty(l2, "l2", matrix.shape[1], matrix.columns)
    if (given := as_constraints(constraints)) or not isinstance(ridge, float):
        variance, loss = _variance_and_mean_loss(matrix, shares)
        return penalised(aversion * variance + loss, given, l2=ridge, domain=domain)
    checked = as_domain(domain, matrix.shape[1], matrix.columns)
    return MeanVarianceProblem(matrix, shares, aversion, ridge, checked)


def _variance_and_mean_loss(returns: DataMatrix, weights: Vector | None) -> tuple[Risk, Risk]:
    n_rows, n_columns = returns.shape
    cause = f"A centred copy of {n_rows:,} by {n_columns:,} returns"
    check_fits(n_rows * n_columns, cause, "leave constraints out, or give fewer rows")
    sample = Sample.select(returns, np.zeros(n_rows), weights, None, "the returns")
    centred = returns.array.toarray() if returns.is_sparse else returns.array
    means = sample.weights_of(slice(None)) @ centred
    parts = (
        replace(as_matrix(each), columns=returns.columns) for each in (centred - means, [means])
    )
    variance = Risk(next(parts), np.zeros(n_rows), loss="squared", weights=weights)
    return variance, Risk(next(parts), [-1.0], loss="linear")


def policy_evaluation(
    features: Any, transitions: Any, rewards: Any, *, discount: float, l2: float = 0
) -> PolicyEvaluationProblem:
    """The values of a Markov chain's states, as a linear function of their features.

    It minimises the mean squared Bellman residual of the values `features @ x`, plus
    `(l2/2) |x|^2`.

    Parameters
    ----------
    features : array_like or sparse matrix
        A row for each state.
    transitions : array_like or sparse matrix
        Entry (i, j) is the probability of moving from state i to state j.
    rewards : array_like
        An entry for each transition, or for each state that is left.
    discount : float
        The factor by which a reward one step later counts.
    l2 : float
        The ridge penalty.

    Returns
    -------
    problem
        Give it to `fsopt.solve`.

    Notes
    -----
    This is the least Bellman residual, and not the temporal-difference fixed point. Each row of
    `transitions` must sum to 1 within 1e-6. The problem stores
    `features - discount * transitions @ features`, and its bound allows for the round-off of that
    subtraction, so centre features that lie far from zero.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.policy_evaluation([[1]], [[1]], [1], discount=0.5)
    >>> print(fsopt.solve(problem).x.round(2))  # 1 + 1/2 + 1/4 + ...
    [2.]
    """
    matrix = as_matrix(features, "features")
    transitions, rewards = map(_columns_as_rows, (transitions, rewards))
    probabilities = _as_transitions(transitions, matrix.shape[0])
    if matrix.is_sparse and not probabilities.is_sparse:
        n_states, n_features = matrix.shape
        cause = f"Dense transitions times {n_states:,} by {n_features:,} features"
        check_fits(3 * n_states * n_features, cause, "give transitions as a sparse matrix")
    check_columns("features", matrix.shape[1], arrays=44)
    discount = as_number(discount, "discount", at_least=0)
    if discount > 1:
        raise ValueError(f"discount is {discount:g}; give a number of at most 1.")
    expected = _expected_rewards(rewards, probabilities)
    l2 = as_number(l2, "l2", at_least=0)
    return PolicyEvaluationProblem(matrix, probabilities, expected, discount, l2)


def _as_returns(returns: Any) -> DataMatrix:
    """A missing entry of a data frame or masked array is named as any other is."""
    if hasattr(type(returns), "isna") and returns.ndim == 2 and not is_sparse_frame(returns):
        missing = np.asarray(returns.isna())
        if missing.any():
            row, column = map(int, np.argwhere(missing)[0])
            raise ValueError(
                f"returns[{row}, {column}] (row {row}, column {column}) is missing (NaN): column "
                f"{returns.columns[column]!r} at index {returns.index[row]}. Fill it in or drop "
                "its row."
            )
    if isinstance(returns, np.ma.MaskedArray):
        returns = np.ma.filled(returns.astype(np.float64), np.nan)
    return as_matrix(returns, "returns")


def _columns_as_rows(table: Any) -> Any:
    """A frame from states to states, with the states of its columns in the order of its rows."""
    columns, rows = column_names(table), entry_names(table)
    places = permutation(columns, rows) if columns and rows else None
    return table if places is None else table.iloc[:, places]


def _as_transitions(transitions: Any, n_states: int) -> DataMatrix:
    matrix = as_matrix(transitions, "transitions")
    if matrix.shape != (n_states, n_states):
        raise ValueError(
            f"transitions has shape {matrix.shape}; give {(n_states, n_states)}, a row and a "
            "column for each row of features."
        )
    if matrix.array.min() < 0:
        row, column = divmod(int(matrix.array.argmin()), n_states)
        raise ValueError(
            f"transitions[{row}, {column}] is {matrix.array[row, column]:g}; give probabilities "
            "of at least 0."
        )
    sums = matrix.array @ np.ones(n_states)
    if (wrong := np.abs(sums - 1) > ROW_SUM_TOLERANCE).any():
        row = int(np.argmax(wrong))
        raise ValueError(
            f"Row {row} of transitions sums to {sums[row]:.9g}; make each row sum to 1, and let a "
            "terminal state lead to itself."
        )
    return matrix


def _expected_rewards(rewards: Any, transitions: DataMatrix) -> Vector:
    n_states = transitions.shape[0]
    if not sparse.issparse(rewards):
        rewards = as_real_array(rewards, "rewards")
        if rewards.ndim < 2 or rewards.shape == (n_states, 1):
            return as_vector(rewards, "rewards", length=n_states, per="state").copy()
    matrix = as_matrix(rewards, "rewards")
    if matrix.shape != transitions.shape:
        raise ValueError(
            f"rewards has shape {matrix.shape}; give {transitions.shape}, one per transition, or "
            f"({n_states},), one per state."
        )
    first, second = (matrix, transitions) if matrix.is_sparse else (transitions, matrix)
    if not first.is_sparse:
        return np.einsum("ij,ij->i", first.array, second.array, dtype=np.float64)
    return first.array.astype(np.float64).multiply(second.array) @ np.ones(n_states)
