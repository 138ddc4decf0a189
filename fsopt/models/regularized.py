"""Linear classifiers and regressions with l1 and l2 penalties."""

from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.labels import as_signs
from fsopt.data.matrix import as_matrix, is_partitioned
from fsopt.data.partitioned.table import PartitionedSample, PartitionedTable
from fsopt.problems.regularized import RegularizedProblem
from fsopt.terms.domains import Domain
from fsopt.terms.losses import as_margin_loss
from fsopt.terms.risk import Risk


def svm(
    X: Any,
    y: ArrayLike,
    *,
    l2: float,
    l1: float = 0,
    loss: str = "hinge",
    intercept: bool = True,
    weights: ArrayLike | None = None,
) -> RegularizedProblem:
    """The least mean margin loss + (l2/2)|x|^2 + l1 |x|_1. The intercept is not penalised.

    `y` holds two different labels, of which the greater is the positive class.
    """
    margin_loss = as_margin_loss(loss)
    if is_partitioned(X):
        table = PartitionedTable(X, y, weights, has_labels=True)
        risk = Risk._over(PartitionedSample(table), margin_loss)
    else:
        matrix = as_matrix(X)
        risk = Risk(matrix, as_signs(y, matrix.shape[0]), loss=margin_loss, weights=weights)
    return RegularizedProblem(risk, l2=l2, l1=l1, intercept=intercept)


def elastic_net(
    X: Any,
    y: ArrayLike,
    *,
    l1: float,
    l2: float,
    domain: Domain | None = None,
    intercept: bool = True,
    weights: ArrayLike | None = None,
) -> RegularizedProblem:
    """The least mean squared residual + (l2/2)|x|^2 + l1 |x|_1, with x in `domain`."""
    risk = Risk(X, y, loss="squared", weights=weights)
    return RegularizedProblem(risk, l2=l2, l1=l1, domain=domain, intercept=intercept)
