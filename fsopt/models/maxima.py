"""Models whose risk is one maximum over many linear functions, not a mean over rows."""

from typing import Any

from fsopt.data.checks import LARGEST_MAGNITUDE, as_number
from fsopt.data.labels import COMPARE_WITH_LABEL, as_signs, class_counts, warn_of_common_positive
from fsopt.data.limits import check_columns
from fsopt.data.matrix import as_matrix
from fsopt.data.sample import Sample
from fsopt.problems.f1 import F1Problem
from fsopt.problems.lpboost import LPBoostProblem
from fsopt.terms.domains import Simplex


def f1_svm(X: Any, y: Any, *, l2: float) -> F1Problem:
    """A linear classifier that minimises a convex bound on 1 - F1.

    With s = X @ x, the objective is the maximum over labellings z of
    `1 - F1(z, y) + mean((z - y) * s)`, plus `(l2/2) |x|^2`. There is no intercept; append a
    constant column to X for a penalised one.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
    l2 : float
        The ridge penalty, above 0.

    Returns
    -------
    problem
        Give it to `fsopt.solve`.

    Notes
    -----
    The default method keeps at most 32 MB of dense cutting planes. With tens of thousands of
    features it is slow, so ask for a looser `tol`. A step of the accelerated methods takes a time
    that grows with the square of the number of rows.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> X = np.array([[-2, 1], [-1, 1], [1, 1], [2, 1]])
    >>> result = fsopt.solve(fsopt.models.f1_svm(X, [0, 0, 1, 1], l2=0.01))
    >>> print(X @ result.x > 0)
    [False False  True  True]
    """
    l2 = as_number(l2, "l2", above=0, below=LARGEST_MAGNITUDE)
    matrix = as_matrix(X)
    check_columns("X", matrix.shape[1], arrays=26)
    signs = as_signs(y, matrix.shape[0])
    warn_of_common_positive(*class_counts(y, signs), COMPARE_WITH_LABEL, stacklevel=2)
    return F1Problem(Sample.select(matrix, signs, None), l2)


def lpboost(edges: Any, *, entropy: float, cap: float | None = None) -> LPBoostProblem:
    """Boosting: the distribution x over examples on which the best hypothesis does worst.

    It minimises `max(edges @ x) + entropy * KL(x, uniform)`, over the distributions with x <= cap.

    Parameters
    ----------
    edges : array_like or sparse matrix
        Entry (t, i) is example i's label times the prediction of hypothesis t.
    entropy : float
        The pull towards the uniform distribution. With 0, the problem is a linear program.
    cap : float, optional
        A cap of 1/k gives a soft margin, which lets up to k examples fall short.

    Returns
    -------
    problem
        The result's `certificate.weights` weigh the hypotheses in the boosted ensemble.

    Notes
    -----
    "newton" starts from the 400 best hypotheses, and factors a dense matrix whose side is the
    lesser of the examples and the hypotheses in use. If that cannot fit in memory, it stalls and
    names "agm-1". With `entropy=0` and no cap, the accelerated methods are very slow.

    Examples
    --------
    >>> import fsopt
    >>> result = fsopt.solve(fsopt.models.lpboost([[1, -1], [-1, 1]], entropy=0.1))
    >>> print(result.certificate.weights.round(2))
    [0.5 0.5]
    """
    entropy = as_number(entropy, "entropy", at_least=0, below=LARGEST_MAGNITUDE)
    domain, matrix = Simplex(cap), as_matrix(edges, "edges")
    check_columns("edges", matrix.shape[1], arrays=30)
    domain._check_dimension(matrix.shape[1])
    return LPBoostProblem(matrix, entropy, domain)
