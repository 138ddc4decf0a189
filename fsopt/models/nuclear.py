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
    """The least max |x[rows[i], cols[i]] - values[i]|, with x's nuclear norm at most `radius`.

    A position may be given more than once, and each of its values counts.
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
    """The least mean hinge loss of <matrices[i], x> + b, with x's nuclear norm at most `radius`.

    `matrices` is an array of shape (samples, rows, columns), or a list of dense or sparse matrices.
    `y` holds two different labels, of which the greater is the positive class.
    """
    domain, intercept = NuclearBall(radius), as_flag(intercept, "intercept")
    matrix, shape, cells = as_flattened(matrices)
    count = matrix.shape[0]
    signs, weights = as_signs(y, count), as_weights(weights, count, per="matrix")
    sample = Sample.select(matrix, signs, weights, description="the sample")
    return NuclearSVMProblem(sample, shape, cells, domain, intercept)
