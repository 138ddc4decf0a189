"""Linear classifiers and regressions with l1 and l2 penalties."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.labels import as_signs
from fsopt.data.matrix import as_matrix, is_partitioned
from fsopt.data.partitioned.table import PartitionedSample, PartitionedTable
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.risks.stating import as_constraints
from fsopt.terms.domains import Domain
from fsopt.terms.expressions import Expression
from fsopt.terms.losses import as_margin_loss
from fsopt.terms.risk import Risk


def svm(
    X: Any,
    y: ArrayLike,
    *,
    l2: ArrayLike,
    l1: ArrayLike = 0,
    loss: str = "hinge",
    intercept: bool = True,
    weights: ArrayLike | None = None,
    constraints: Iterable[Any] = (),
) -> RegularizedProblem | ConstrainedProblem:
    """A linear support vector machine, or with `loss="logistic"` a logistic regression.

    It minimises the `mean loss + (l2/2) |x|^2 + l1 |x|_1`. For n rows, scikit-learn's C corresponds
    to l2 = 1 / (C n).

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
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
    RegularizedProblem or ConstrainedProblem
        The latter if there are `constraints`. Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> result = fsopt.solve(fsopt.models.svm([[0], [2]], ["no", "yes"], l2=0.1))
    >>> print(result.x.round(2), round(result.intercept, 2))
    [1.] -1.0
    """
    return penalised(
        margin_risk(X, y, loss, weights), constraints, l2=l2, l1=l1, intercept=intercept
    )


def elastic_net(
    X: Any,
    y: ArrayLike,
    *,
    l1: ArrayLike,
    l2: ArrayLike,
    domain: Domain | None = None,
    intercept: bool = True,
    weights: ArrayLike | None = None,
    constraints: Iterable[Any] = (),
) -> RegularizedProblem | ConstrainedProblem:
    """Least squares with penalties: the lasso, ridge regression, or both at once.

    It minimises the `mean squared residual + (l2/2) |x|^2 + l1 |x|_1`. The first term has no factor
    1/2, so the `alpha` of scikit-learn's Lasso corresponds to l1 = 2 alpha.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A number for each row.
    l1 : float or array_like
        The penalty on absolute values, which gives exact zeros.
    l2 : float or array_like
        The ridge penalty, for all coefficients or for each.
    domain : Domain, optional
        A set that the coefficients must lie in, such as a `Box`.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.
    weights : array_like, optional
        A weight for each row. Integer weights give the result of repeating the rows.
    constraints : sequence, optional
        Further constraints, of any kind that `ConstrainedProblem` takes.

    Returns
    -------
    RegularizedProblem or ConstrainedProblem
        The latter if there are `constraints`. Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.elastic_net([[1, 0], [0, 1]], [3, 0.5], l1=1, l2=0, intercept=False)
    >>> print(fsopt.solve(problem).x.round(3))
    [2. 0.]
    """
    risk = Risk(X, y, loss="squared", weights=weights)
    return penalised(risk, constraints, l2=l2, l1=l1, domain=domain, intercept=intercept)


def margin_risk(X: Any, y: ArrayLike, loss: str, weights: ArrayLike | None) -> Risk:
    margin_loss = as_margin_loss(loss)
    if is_partitioned(X):
        table = PartitionedTable(X, y, weights, has_labels=True)
        return Risk._over(PartitionedSample(table), margin_loss)
    matrix = as_matrix(X)
    return Risk(matrix, as_signs(y, matrix.shape[0]), loss=margin_loss, weights=weights)


def penalised(
    objective: Expression, constraints: Any, **terms: Any
) -> RegularizedProblem | ConstrainedProblem:
    if given := as_constraints(constraints):
        return ConstrainedProblem(objective, given, **terms)
    return RegularizedProblem(objective, **terms)
