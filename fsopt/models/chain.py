"""Models that label sequences. Sequence i is the rows offsets[i]:offsets[i + 1] of X and y."""

from typing import Any, TypeVar

from numpy.typing import ArrayLike

from fsopt.data.limits import CRF_ARRAYS, M3N_ARRAYS, ClassArrays, check_classes
from fsopt.problems.chain import ChainCRF, ChainM3N

Chain = TypeVar("Chain", ChainCRF, ChainM3N)


def chain_crf(
    X: Any, y: Any, offsets: ArrayLike, *, l2: float, weights: ArrayLike | None = None
) -> ChainCRF:
    """A conditional random field, which learns to label sequences.

    It minimises the mean negative log-likelihood of a sequence, plus `(l2/2) |x|^2`.

    Parameters
    ----------
    X : array_like or sparse matrix
        A row for each position of each sequence. There is no intercept; add a constant column.
    y : array_like
        A label for each row, as numbers or text.
    offsets : array_like of int
        Sequence i is the rows offsets[i]:offsets[i + 1].
    l2 : float
        The ridge penalty, above 0.
    weights : array_like, optional
        A weight for each sequence.

    Returns
    -------
    problem
        The result's `x` holds the emission weights (labels by features) and then the transitions
        (labels by labels), with the labels in sorted order. `problem.decode` labels new sequences.

    Examples
    --------
    >>> import fsopt
    >>> X = [[1, 0], [0, 1], [0, 1], [1, 0]]
    >>> problem = fsopt.models.chain_crf(X, ["a", "b", "b", "a"], [0, 2, 4], l2=0.1)
    >>> print(problem.decode(fsopt.solve(problem), X[:2], [0, 2]))
    ['a' 'b']
    """
    return _within_limits(ChainCRF(X, y, offsets, l2=l2, weights=weights), CRF_ARRAYS)


def chain_m3n(
    X: Any, y: Any, offsets: ArrayLike, *, l2: float, weights: ArrayLike | None = None
) -> ChainM3N:
    """A max-margin Markov network, which learns to label sequences.

    It minimises the mean structured hinge of a sequence, plus `(l2/2) |x|^2`. The hinge is the
    maximum, over labellings, of the number of wrong labels plus the score less the true labelling's
    score.

    Parameters
    ----------
    X : array_like or sparse matrix
        A row for each position of each sequence. There is no intercept; add a constant column.
    y : array_like
        A label for each row, as numbers or text.
    offsets : array_like of int
        Sequence i is the rows offsets[i]:offsets[i + 1].
    l2 : float
        The ridge penalty, above 0.
    weights : array_like, optional
        A weight for each sequence.

    Returns
    -------
    problem
        The result's `x` holds the emission weights (labels by features) and then the transitions
        (labels by labels), with the labels in sorted order. `problem.decode` labels new sequences.

    Notes
    -----
    With over 1,000 coefficients, "auto" runs "coordinate", which is slow if the columns are large
    or `l2` is tiny. Scale the columns then. For K labels it keeps about 4 K + 128 labellings of a
    sequence, and stalls if a very long one needs more.

    Examples
    --------
    >>> import fsopt
    >>> X = [[1, 0], [0, 1], [0, 1], [1, 0]]
    >>> problem = fsopt.models.chain_m3n(X, ["a", "b", "b", "a"], [0, 2, 4], l2=0.1)
    >>> print(problem.decode(fsopt.solve(problem), X[:2], [0, 2]))
    ['a' 'b']
    """
    return _within_limits(ChainM3N(X, y, offsets, l2=l2, weights=weights), M3N_ARRAYS)


def _within_limits(problem: Chain, arrays: ClassArrays) -> Chain:
    check_classes(len(problem.labels), problem._program.rows.matrix.shape, arrays)
    return problem
