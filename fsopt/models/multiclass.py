"""Models with more than two classes."""

from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.limits import MULTICLASS_ARRAYS, check_classes
from fsopt.problems.bilinear.multiclass import MulticlassSVM


def multiclass_svm(
    X: Any, y: Any, *, radius: float, weights: ArrayLike | None = None
) -> MulticlassSVM:
    """A linear classifier with a vector of coefficients for each class.

    With s = x @ row, it minimises the mean over rows of max_k (s_k - s_y + [k != y]). There is no
    intercept; append a constant column to X for one.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, as numbers or text.
    radius : float
        The limit on the Euclidean norm of each class's coefficients.
    weights : array_like, optional
        A weight for each row. Integer weights give the result of repeating the rows.

    Returns
    -------
    problem
        The result's `x` is classes by features. `problem.labels` has the classes, sorted.

    Notes
    -----
    With K classes and d features, "newton" factors a dense matrix if K d is at most 1,200, or at
    most 4,000 with at least d rows. Beyond that it iterates, and badly scaled columns can keep it
    from the tolerance. So can a radius times a row's norm near 1e7. A warm start does not shorten
    the solve, unless it is already within the tolerance.

    Examples
    --------
    >>> import fsopt
    >>> X = [[1, 0], [0, 1], [-1, -1]]
    >>> problem = fsopt.models.multiclass_svm(X, ["a", "b", "c"], radius=1)
    >>> print(problem.labels[(fsopt.solve(problem).x @ [0, 2]).argmax()])
    b
    """
    problem = MulticlassSVM(X, y, radius=radius, weights=weights)
    check_classes(
        len(problem.labels),
        problem._sample.matrix.shape,
        MULTICLASS_ARRAYS,
        lambda: problem._narrowed()[0].matrix.shape[1],
    )
    return problem
