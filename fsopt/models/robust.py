"""Distributionally robust classification."""

from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.matrix import as_matrix
from fsopt.models.regularized import svm
from fsopt.problems.robust import RobustProblem


def dro(
    X: Any,
    y: ArrayLike,
    *,
    penalty: float,
    l2: float,
    l1: float = 0,
    loss: str = "hinge",
    intercept: bool = False,
    weights: ArrayLike | None = None,
) -> RobustProblem:
    """The classifier that does best under the worst reweighting of the rows. It minimises

        max over distributions p of [p.h - (penalty/2) mean (n p_i - 1)^2] + (l2/2)|x|^2 + l1 |x|_1,

    where h holds the rows' margin losses. `weights` act as repeated rows do. The result's
    `worst_case_weights` is the p that attains the maximum.
    """
    plain = svm(as_matrix(X), y, l2=l2, l1=l1, loss=loss, intercept=intercept, weights=weights)
    return RobustProblem(plain, penalty)
