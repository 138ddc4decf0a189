"""Distributionally robust classification."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.matrix import as_matrix
from fsopt.models.regularized import margin_risk, penalised
from fsopt.problems.base import Problem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.risks.stating import as_constraints
from fsopt.problems.robust import RobustProblem
from fsopt.terms.worst_cases import ChiSquare


def dro(
    X: Any,
    y: ArrayLike,
    *,
    penalty: float,
    l2: ArrayLike,
    l1: ArrayLike = 0,
    loss: str = "hinge",
    intercept: bool = False,
    weights: ArrayLike | None = None,
    constraints: Iterable[Any] = (),
) -> Problem:
    """The classifier that does best under the worst reweighting of the rows.

    With h the losses of the n rows, it minimises::

        max over distributions p of [p.h - (penalty/2) mean (n p_i - 1)^2] + (l2/2)|x|^2 + l1 |x|_1.

    The result's `worst_case_weights` is the p that attains the maximum. With `constraints`, or a
    penalty for each coefficient, it is the problem of `fsopt.ChiSquare`, which only the default
    method takes.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
    penalty : float
        The price of moving the weights, above 0. A small one approaches the largest loss, and a
        large one the mean loss.
    l2 : float or array_like
        The ridge penalty, for all coefficients or for each.
    l1 : float or array_like
        The penalty on absolute values, which gives exact zeros.
    loss : {"hinge", "smoothed_hinge", "squared_hinge", "logistic"} or Loss
        A loss of the margin, which is the score times +1 or -1.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.
    weights : array_like, optional
        A weight for each row. Integer weights give the result of repeating the rows.
    constraints : sequence, optional
        Further constraints, of any kind that `ConstrainedProblem` takes.

    Returns
    -------
    problem
        Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.dro([[2], [1], [-2], [1]], [1, 1, 0, 0], penalty=1, l2=0.1)
    >>> print(fsopt.solve(problem).worst_case_weights.argmax())  # the row on the wrong side
    3
    """
    risk, given = margin_risk(as_matrix(X), y, loss, weights), as_constraints(constraints)
    plain = RegularizedProblem(risk, l2=l2, l1=l1, intercept=intercept)
    if given or plain._general_form:
        return penalised(ChiSquare(risk, penalty=penalty), given, l2=l2, l1=l1, intercept=intercept)
    return RobustProblem(plain, penalty)
