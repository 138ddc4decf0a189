"""A risk, which is the weighted mean of a loss."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.checks import as_vector, as_weights
from fsopt.data.matrix import DataMatrix, as_matrix, is_partitioned
from fsopt.data.partitioned.table import PartitionedSample, PartitionedTable
from fsopt.data.sample import Sample
from fsopt.terms.expressions import Constraint as Constraint  # pickles look for it here
from fsopt.terms.expressions import Expression, Term
from fsopt.terms.losses import Loss, as_loss
from fsopt.terms.losses.checks import check_consistency


class Risk(Expression):
    """The weighted mean, over the rows of `X`, of a loss of the score `X @ x + intercept + offset`.

    `risk <= level` makes a constraint. Risks can be added, and multiplied by numbers of at least 0.
    A risk refers to `X` without copying it, so leave `X` unchanged while the risk is in use.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dask collection
        A row for each sample.
    y : array_like
        Each row's target.
    loss : str or fsopt.losses.Loss
        "hinge", "smoothed_hinge", "squared_hinge" or "logistic", for targets of +1 and -1;
        "squared", "absolute", "huber", "quantile", "poisson", "gamma" or "linear"; or your own.
    weights : array_like, optional
        Each row's weight. Integer weights give the result of repeating the rows.
    name : str, optional
        What results call the constraint on this risk.
    offset : array_like, optional
        A known part of each row's score, such as the logarithm of its exposure.

    Notes
    -----
    The Poisson and Gamma losses, a loss of your own, and an offset on a margin or linear loss need
    "newton", or "am-fls" or "in-ls" with the default oracle. "auto" picks these.

    If a category has only zero counts and there is no penalty, its Poisson coefficient has no best
    value, and the solve warns. In a sparse data frame, a fill value of NaN means missing.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> young, claims, years = [[1], [1], [0], [0]], [3, 9, 2, 4], [10, 30, 20, 40]
    >>> risk = fsopt.Risk(young, claims, loss="poisson", offset=np.log(years))
    >>> result = fsopt.solve(fsopt.RegularizedProblem(risk, intercept=True))
    >>> print(np.exp([result.intercept, *result.x]).round(2))
    [0.1 3. ]
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        loss: str | Loss,
        weights: ArrayLike | None = None,
        name: str | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text or None, not {type(name).__name__}.")
        self.name = name
        self._loss = loss = as_loss(loss)
        self._sample: Any
        if is_partitioned(X):
            self._sample = PartitionedSample(
                PartitionedTable(X, y, weights, loss=loss, offset=offset)
            )
        else:
            self._sample = _in_memory(as_matrix(X), y, weights, offset, loss)
        if loss.formula is None:
            check_consistency(loss, self._sample.typical_targets())

    @classmethod
    def _over(
        cls, sample: Sample | PartitionedSample, loss: Loss, name: str | None = None
    ) -> "Risk":
        """A risk over rows that are already checked, and may be shared."""
        risk = cls.__new__(cls)
        risk.name, risk._loss, risk._sample = name, loss, sample
        return risk

    @property
    def _terms(self) -> tuple[Term, ...]:  # type: ignore[override]
        return (Term(self._sample, self._loss),)


def _in_memory(matrix: DataMatrix, y: Any, weights: Any, offset: Any, loss: Loss) -> Sample:
    targets = as_vector(y, "y", length=matrix.shape[0])
    loss.check_targets(targets)
    sample = Sample.select(matrix, targets, as_weights(weights, len(targets)))
    if offset is None:
        return sample
    offsets = as_vector(offset, "offset", length=len(targets))
    if loss.is_residual:  # every method then takes it
        return replace(sample, targets=targets - offsets)
    return replace(sample, offsets=offsets.copy())
