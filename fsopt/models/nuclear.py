"""Models whose coefficients are a matrix of bounded nuclear norm."""

from typing import Any

from numpy.typing import ArrayLike

from fsopt.data.cells import as_flattened, as_indices, as_shape, distinct_cells
from fsopt.data.checks import as_flag, as_vector, as_weights
from fsopt.data.labels import as_signs
from fsopt.data.sample import Sample
from fsopt.problems.nuclear import CompletionProblem, NuclearSVMProblem
from fsopt.terms.domains import NuclearBall


def uniform_completion(
    rows: ArrayLike, cols: ArrayLike, values: ArrayLike, shape: tuple[int, int], *, radius: float
) -> CompletionProblem:
    """Completes a matrix from some of its entries, with the least largest error.

    It minimises `max |x[rows[i], cols[i]] - values[i]|`.

    Parameters
    ----------
    rows, cols : array_like of int
        The positions of the known entries. Each value of a repeated position counts.
    values : array_like
        The known entries.
    shape : tuple of int
        That of the whole matrix.
    radius : float
        The limit on the sum of the singular values of x. A small one gives a low rank.

    Returns
    -------
    problem
        The result's `x` is a matrix, and `factors` is its singular value decomposition.

    Notes
    -----
    `result.x` forms the dense matrix when it is first read. Solving, verifying, printing and
    pickling do not read it, but `dataclasses.replace` does. `warm_start` takes a result, its
    factors or a matrix. Once the factors exceed 32 MB, their least singular values may be dropped.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.uniform_completion([0, 1], [0, 1], [2, 2], (2, 2), radius=2)
    >>> print(round(fsopt.solve(problem).objective, 3))
    1.0
    """
    domain, shape, values = NuclearBall(radius), as_shape(shape), as_vector(values, "values")
    if len(values) == 0:
        raise ValueError("values has no entries; give at least one.")
    rows = as_indices(rows, "rows", len(values), shape[0])
    cols = as_indices(cols, "cols", len(values), shape[1])
    return CompletionProblem(*distinct_cells(rows, cols, shape), values.copy(), domain)


def nuclear_svm(
    matrices: Any,
    y: ArrayLike,
    *,
    radius: float,
    intercept: bool = True,
    weights: ArrayLike | None = None,
) -> NuclearSVMProblem:
    """A classifier of matrices, with a low-rank matrix x of coefficients.

    It minimises the mean hinge loss of the scores (matrices[i] * x).sum() + intercept.

    Parameters
    ----------
    matrices : array_like or list
        An array of shape (samples, rows, columns), or a list of dense or sparse matrices.
    y : array_like
        A label for each matrix, with two different values. The greater is the positive class.
    radius : float
        The limit on the sum of the singular values of x. A small one gives a low rank.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.
    weights : array_like, optional
        A weight for each matrix. Integer weights give the result of repeating them.

    Returns
    -------
    problem
        The result's `x` is a matrix, and `factors` is its singular value decomposition.

    Notes
    -----
    A radius that is thousands of times the norm of the solution makes the solve slow. Lower it, or
    raise the option `memory`.

    Examples
    --------
    >>> import fsopt
    >>> matrices = [[[1, 0], [0, 0]], [[-1, 0], [0, 0]]]
    >>> result = fsopt.solve(fsopt.models.nuclear_svm(matrices, [1, 0], radius=0.5))
    >>> print(round(result.objective, 3))
    0.5
    """
    domain, intercept = NuclearBall(radius), as_flag(intercept, "intercept")
    matrix, shape, cells = as_flattened(matrices)
    count = matrix.shape[0]
    signs, weights = as_signs(y, count), as_weights(weights, count, per="matrix")
    sample = Sample.select(matrix, signs, weights, description="the sample")
    return NuclearSVMProblem(sample, shape, cells, domain, intercept)
