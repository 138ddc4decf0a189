"""The compiled kernels, callable on ordinary arrays. No call changes its input."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt._core import saddle
from fsopt._core.bundle import Outcome, project_on_level
from fsopt._core.mirrors import BoxMirror, L1BallMirror, Mirror
from fsopt._core.projections import box_hyperplane_projection
from fsopt.data.checks import EPSILON, Vector, as_count, as_number, as_real_array, as_vector
from fsopt.data.labels import as_signs
from fsopt.data.names import column_names, entry_names, in_column_order
from fsopt.terms.domains import Box, ElasticNetBall, L1Ball, Simplex
from fsopt.terms.entropy import capped_softmax
from fsopt.terms.f1 import F1Loss
from fsopt.terms.nonnegative import nonnegative_least_squares
from fsopt.terms.products import Products
from fsopt.terms.saddle_prox import saddle_prox
from fsopt.terms.spectrum import prox_weights

__all__ = [
    "bundle_qp",
    "entropic_prox",
    "f1_marginals",
    "matvec",
    "optimized_prox_weights",
    "power_iteration",
    "project_box_hyperplane",
    "project_elastic_net_ball",
    "project_l1_ball",
    "project_simplex",
    "rmatvec",
    "saddle_prox",
]


def matvec(X: Any, v: ArrayLike, *, threads: int | None = None) -> Vector:
    """`X @ v` for a dense or sparse `X`, summed in float64.

    Parameters
    ----------
    X : array_like or sparse matrix
    v : array_like
        An entry for each column.
    threads : int, optional
        By default, as many as the process may use.

    Returns
    -------
    ndarray
        An entry for each row.

    Notes
    -----
    Each call scans `X` for bad entries, so a single product takes longer than NumPy's or SciPy's.

    Examples
    --------
    >>> from fsopt.primitives import matvec
    >>> print(matvec([[1, 2], [3, 4]], [1, 1]))
    [3. 7.]
    """
    products, v = Products(X, threads), in_column_order(v, column_names(X), "v")
    return products.times(as_vector(v, "v", length=products.n_columns, per="column of X"))


def rmatvec(X: Any, u: ArrayLike, *, threads: int | None = None) -> Vector:
    """`X.T @ u` for a dense or sparse `X`, summed in float64.

    Parameters
    ----------
    X : array_like or sparse matrix
    u : array_like
        An entry for each row.
    threads : int, optional
        By default, as many as the process may use.

    Returns
    -------
    ndarray
        An entry for each column.

    Examples
    --------
    >>> from fsopt.primitives import rmatvec
    >>> print(rmatvec([[1, 2], [3, 4]], [1, 1]))
    [4. 6.]
    """
    products = Products(X, threads)
    return products.transposed_times(as_vector(u, "u", length=products.n_rows))


def project_simplex(v: ArrayLike) -> Vector:
    """The non-negative vector with sum 1 that is nearest to `v`.

    Parameters
    ----------
    v : array_like
        At least one entry.

    Returns
    -------
    ndarray
        A new vector.

    Examples
    --------
    >>> from fsopt.primitives import project_simplex
    >>> print(project_simplex([0.5, 1, -2]))
    [0.25 0.75 0.  ]
    """
    vector = as_vector(v, "v")
    if len(vector) == 0:
        raise ValueError("v has no entries, so none can sum to 1; give at least one.")
    return Simplex()._nearest(vector)


def project_l1_ball(v: ArrayLike, radius: float) -> Vector:
    """The vector nearest to `v` whose absolute values sum to at most `radius`.

    Parameters
    ----------
    v : array_like
    radius : float

    Returns
    -------
    ndarray
        A new vector.

    Examples
    --------
    >>> from fsopt.primitives import project_l1_ball
    >>> print(project_l1_ball([3, -2], 3))
    [ 2. -1.]
    """
    return L1Ball(radius).project(v)


def project_elastic_net_ball(g: ArrayLike, gamma: float, radius: float) -> Vector:
    """The x nearest to `g` with `gamma |x|_1 + |x|^2 / 2 <= radius`.

    Parameters
    ----------
    g : array_like
    gamma, radius : float

    Returns
    -------
    ndarray
        A new vector.

    Examples
    --------
    >>> from fsopt.primitives import project_elastic_net_ball
    >>> print(project_elastic_net_ball([3, 0], 1, 1.5).round(6))
    [1. 0.]
    """
    return ElasticNetBall(gamma, radius)._nearest(as_vector(g, "g"))


def project_box_hyperplane(
    m: ArrayLike, d: ArrayLike, lower: ArrayLike, upper: ArrayLike, sigma: ArrayLike, z: float
) -> Vector:
    """The x that minimises sum d^2 (x - m)^2 with lower <= x <= upper and sigma @ x = z.

    Parameters
    ----------
    m : array_like
        The point to project.
    d : float or array_like
        The weights of the distance.
    lower, upper : float or array_like
        The bounds, which may be infinite.
    sigma : float or array_like
        The normal of the hyperplane.
    z : float
        Its right side.

    Returns
    -------
    ndarray
        A new vector.

    Raises
    ------
    ValueError
        If the hyperplane misses the box.

    Examples
    --------
    >>> from fsopt.primitives import project_box_hyperplane
    >>> print(project_box_hyperplane([2, 0, 0], 1, 0, 1, 1, 2).round(6))
    [1.  0.5 0.5]
    """
    centre, z, box = as_vector(m, "m"), as_number(z, "z"), Box(lower, upper)
    n, names = len(centre), entry_names(m)
    box = box._for_columns(names)
    d, sigma = in_column_order(d, names, "d"), in_column_order(sigma, names, "sigma")
    box._check_dimension(n)
    metric, normal = (
        as_vector(
            np.full(n, each) if np.ndim(each) == 0 else each, name, length=n, per="entry of m"
        )
        for each, name in ((d, "d"), (sigma, "sigma"))
    )
    if not metric.all():
        raise ValueError(f"d[{int(np.argmin(metric != 0))}] is 0; give non-zero entries.")
    # Each of these errs outwards by its round-off, so a z summed from a corner is let through.
    least, most = box._lowest(normal), -box._lowest(-normal)
    if not least <= z <= most:
        raise ValueError(
            f"The set is empty: z is {z:g}, but between lower and upper sigma @ x runs from "
            f"{least + 0.0:g} to {most + 0.0:g}; give a z in that range."
        )
    return box_hyperplane_projection(
        centre, metric, np.full(n, box.lower), np.full(n, box.upper), normal, z
    )


def bundle_qp(
    point: ArrayLike, slopes: ArrayLike, bounds: ArrayLike, *, domain: Box | L1Ball | None = None
) -> tuple[Vector, Vector]:
    """The y in `domain` nearest to `point` with slopes @ y <= bounds, and a multiplier per row.

    It suits a few rows, which may repeat or depend on each other, and any number of columns.

    Parameters
    ----------
    point : array_like
        The point to project.
    slopes : array_like
        A row for each inequality.
    bounds : array_like
        The right side of each.
    domain : Box or L1Ball, optional
        By default, all of space.

    Returns
    -------
    y, multipliers : ndarray

    Notes
    -----
    Each inequality holds within 1e-9 of the input's size. An empty set raises `ValueError`.

    Examples
    --------
    >>> from fsopt.primitives import bundle_qp
    >>> y, multipliers = bundle_qp([2, 2], [[1, 1]], [2])
    >>> print(y.round(6), multipliers.round(6))
    [1. 1.] [1.]
    """
    z, rows = as_vector(point, "point"), as_real_array(slopes, "slopes")
    if rows.ndim != 2 or rows.shape[1] != len(z) or not len(z):
        raise ValueError(
            f"slopes has shape {rows.shape} and point has {len(z)} entries; give a matrix with a "
            "column for each entry, and at least one."
        )
    rows = as_vector(rows.ravel(), "slopes.ravel()").reshape(rows.shape)
    limits = as_vector(bounds, "bounds", length=len(rows), per="row of slopes")
    domain = Box(-np.inf, np.inf) if domain is None else domain
    if not isinstance(domain, Box | L1Ball):
        raise TypeError(f"domain must be a Box, an L1Ball or None, not {domain!r}.")
    domain = domain._for_columns(entry_names(point))
    nearest = domain.project(z)
    if isinstance(domain, Box):
        ends = np.full(len(z), domain.lower), np.full(len(z), domain.upper)
        mirror: Mirror = BoxMirror(*ends, np.zeros(len(z)))
    else:
        mirror = L1BallMirror(len(z), domain.radius)
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    rows, limits, multipliers = rows / lengths[:, None], limits / lengths, np.zeros(len(rows))
    if (rows @ nearest <= limits).all():
        return nearest, multipliers
    scale = max(np.linalg.norm(z), np.linalg.norm(nearest), -limits.min())
    for tolerance in scale * np.array([1e-13, 1e-11, 1e-9, 1e-9]):
        y, outcome = project_on_level(
            mirror, z, rows, limits, multipliers, tolerance, -tolerance, 200
        )
        if outcome == Outcome.PROJECTED:
            return y, multipliers / lengths
        multipliers = _without_cancellation(rows, multipliers)
    raise ValueError(
        "No point of the domain was found with slopes @ y <= bounds: the set is empty, or too "
        "thin for rounding. Raise the bounds."
    )


def _without_cancellation(rows: Vector, multipliers: Vector) -> Vector:
    """The same pull from independent rows. Opposed rows can gain huge multipliers, which cancel."""
    reduced, active = multipliers.copy(), multipliers > 0
    if active.any() and np.isfinite(multipliers).all():
        fewer = nonnegative_least_squares(rows[active].T, multipliers @ rows)
        reduced[active] = multipliers[active] if fewer is None else fewer
    return reduced


def entropic_prox(
    y: ArrayLike, gradient: ArrayLike, step: float = 1.0, *, cap: float | None = None
) -> Vector:
    """The p in the simplex that minimises <gradient, p> + KL(p, y) / step.

    Parameters
    ----------
    y : array_like
        Non-negative, and of any positive sum. Where it is zero, so is p.
    gradient : array_like
    step : float
        Above 0.
    cap : float, optional
        The most that an entry of p may be.

    Returns
    -------
    ndarray
        A new vector.

    Examples
    --------
    >>> from fsopt.primitives import entropic_prox
    >>> print(entropic_prox([1, 1], [0, 1]).round(3))
    [0.731 0.269]
    """
    weights = as_vector(y, "y")
    slopes = as_vector(gradient, "gradient", length=len(weights), per="entry of y")
    step = as_number(step, "step", above=0)
    if (weights < 0).any():
        place = int(np.argmax(weights < 0))
        raise ValueError(f"y[{place}] is {weights[place]:g}; give entries of at least 0.")
    if not weights.any():
        raise ValueError("y has no positive entry; give at least one.")
    if cap is None:
        return saddle.entropic_prox(weights, slopes, step)
    cap, support = Simplex(cap)._effective_cap, weights > 0
    count = np.count_nonzero(support)
    if cap * count < 1 - 4 * EPSILON:
        raise ValueError(
            f"cap is {cap:g}, so the {count} positive entries of y cannot sum to 1; give a cap of "
            f"at least 1/{count}."
        )
    p = np.zeros(len(weights))
    p[support] = capped_softmax(slopes[support], step, cap, np.log(weights[support]))
    return p


def f1_marginals(scores: ArrayLike, y: ArrayLike, smoothing: float) -> tuple[float, Vector]:
    """The soft maximum of the F1 hinge over all labellings, and each row's chance of a flip.

    A labelling z has the value v(z) = 1 - F1(z, y) + mean((z - y) * scores), and a probability
    proportional to exp(v(z) / smoothing). The soft maximum is smoothing * log sum of these weights.

    Parameters
    ----------
    scores : array_like
        A score for each row.
    y : array_like
        The true labels, +1 or -1.
    smoothing : float
        Above 0. A small one approaches the maximum.

    Returns
    -------
    value : float
    chances : ndarray
        Each row's chance of getting the wrong label.

    Notes
    -----
    For n rows it takes O(n^2) time and O(n^1.5) memory. The gradient in `scores` is
    `-2 * y * chances / n`.

    Examples
    --------
    >>> from fsopt.primitives import f1_marginals
    >>> value, chances = f1_marginals([9, -9], [1, -1], 0.01)
    >>> print(chances.round(6))
    [0. 0.]
    """
    vector = as_vector(scores, "scores")
    if len(vector) == 0:
        raise ValueError("scores has no entries; give one for each row of two classes.")
    smoothing = as_number(smoothing, "smoothing", above=0, below=1e60)
    value, _, flips = F1Loss(as_signs(y, len(vector))).soft_maximum(vector, smoothing)
    return value, flips


def power_iteration(
    X: Any, *, tol: float = 1e-6, max_iterations: int = 1000, seed: int = 0
) -> tuple[float, Vector]:
    """The largest singular value s of `X`, from below, and its right singular vector v.

    It stops once `|X.T @ X @ v - s^2 v| <= tol s^2`, and warns if `max_iterations` come first.

    Parameters
    ----------
    X : array_like or sparse matrix
    tol : float
    max_iterations : int
    seed : int
        Of the random first vector.

    Returns
    -------
    s : float
    v : ndarray
        Of norm 1, and of either sign.

    Examples
    --------
    >>> from fsopt.primitives import power_iteration
    >>> print(round(power_iteration([[3, 0], [0, 1]])[0], 6))
    3.0
    """
    tol = as_number(tol, "tol", at_least=0)
    max_iterations = as_count(max_iterations, "max_iterations", at_least=1)
    rng = np.random.default_rng(as_count(seed, "seed"))
    products = Products(X, None)
    value, right, settled = products.leading_pair(rng, tol, max_iterations)
    if not settled:
        warnings.warn(
            f"The power iteration reached max_iterations={max_iterations}; raise it or tol.",
            RuntimeWarning,
            stacklevel=2,
        )
    return value, right


def optimized_prox_weights(X: Any, *, seed: int = 0) -> Vector:
    """A weight b_i^2 for each row, for the prox-function sum of b_i^2 u_i^2 / 2.

    The weights are `|X @ v|` for the leading right singular vector v, raised to at least a tenth of
    their mean, and scaled to mean 1.

    Parameters
    ----------
    X : array_like or sparse matrix
    seed : int
        Of the random first vector.

    Returns
    -------
    ndarray
        A positive weight for each row.

    Examples
    --------
    >>> from fsopt.primitives import optimized_prox_weights
    >>> print(optimized_prox_weights([[1], [3]]).round(6))
    [0.5 1.5]
    """
    rng = np.random.default_rng(as_count(seed, "seed"))
    products = Products(X, None)
    # Any positive weights are valid, so a rough vector is no reason to warn.
    return prox_weights(products.times(products.leading_pair(rng, 1e-6, 100).right))
