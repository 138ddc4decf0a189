"""Convex functions of means of a user's own maps: equations 1 and 2 of Devraj and Chen."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt.data.checks import Vector, as_flag, as_number, as_one_dimensional, as_real_array
from fsopt.data.stack import Meter
from fsopt.problems.base import Assessment, Judge, Problem, Proof, Recheck, Sizes
from fsopt.problems.composite import CompositeJudge, CompositeProblem, ProxStep

Indices = NDArray[np.int64]

# One call of `inner` is asked for about this many entries of Jacobians at most.
_BATCH_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class Sweep:
    """What one evaluation of every inner map shows. Each array has a row for each outer term."""

    value: float
    gradient: Vector
    means: Vector
    slopes: Vector  # of the outer functions, at the means
    squares: Vector  # the mean squared Frobenius norm of the Jacobians
    jacobians: Vector | None  # the mean ones, if asked for
    product: Vector  # the mean of w_i' (mean Jacobian), for the given w or else for the slopes


class CompositionProblem(Problem):
    """Minimise mean_i phi_i(mean_j f_ij(x)) + penalty(x), starting from `x0`.

    Parameters
    ----------
    inner : callable
        `inner(x, i, j)` takes an array j of indices below `sizes[i]`. It returns the values
        f_ij(x), of shape (len(j), l), and their Jacobians, of shape (len(j), l, len(x)). Scalar
        maps may leave out the axis of length l = 1.
    sizes : sequence of int
        The number of inner terms of each outer term.
    x0 : array_like
        The first point.
    outer : callable
        `outer(u, i)` returns the convex phi_i(u) and its gradient, for u of shape (l,).
    outer_prox : callable
        `outer_prox(v, step, i)` returns the u that minimises `phi_i(u) + |u - v|^2 / (2 step)`.
    penalty, prox : callable, optional
        Both or neither, as for `CompositeProblem`.
    convexity : float
        A number m such that the whole objective less `(m/2) |x|^2` is convex. If it is positive,
        the result has a lower bound, which is only as true as m is. Otherwise the objective need
        not be convex, and a run ends "stationary".
    shared : bool
        Whether all outer terms have the same inner maps f_j. Then `inner(x, j)` takes no i,
        `sizes` is `[m] * n`, and the objective costs m evaluations of a map rather than m n.

    Notes
    -----
    A pass evaluates every inner map once. A step of "svrpda-1" calls `inner` four or five times.
    With `shared`, an epoch counts about 4 n / m passes, so raise `max_passes` if n is hundreds of
    times m.

    Examples
    --------
    The mean of x - y_j, which three outer terms pull towards 0, 1 and 2:

    >>> import numpy as np
    >>> import fsopt
    >>> y = np.array([1.0, 2.0, 4.0, 5.0])
    >>> problem = fsopt.CompositionProblem(
    ...     lambda x, j: (x - y[j], np.ones((len(j), 1))),
    ...     sizes=[4] * 3,
    ...     x0=[0.0],
    ...     outer=lambda u, i: ((u - i) ** 2, 2 * (u - i)),
    ...     outer_prox=lambda v, step, i: (v + 2 * step * i) / (1 + 2 * step),
    ...     convexity=2,
    ...     shared=True,
    ... )
    >>> result = fsopt.solve(problem)
    >>> print(result.status, result.x.round(2))
    optimal [4.]
    """

    def __init__(
        self,
        inner: Callable[..., tuple[ArrayLike, ArrayLike]],
        sizes: ArrayLike,
        x0: ArrayLike,
        *,
        outer: Callable[[Vector, int], tuple[float, ArrayLike]],
        outer_prox: Callable[[Vector, float, int], ArrayLike],
        penalty: Callable[[Vector], float] | None = None,
        prox: Callable[[Vector, float], ArrayLike] | None = None,
        convexity: float = 0,
        shared: bool = False,
    ) -> None:
        for name, function in (("inner", inner), ("outer", outer), ("outer_prox", outer_prox)):
            if not callable(function):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
        self._inner, self._outer, self._outer_prox = inner, outer, outer_prox
        self._sizes, self._shared = _as_sizes(sizes), as_flag(shared, "shared")
        _check_arguments(inner, self._shared)
        if self._shared and self._sizes.min() != self._sizes.max():
            raise ValueError(
                f"sizes runs from {self._sizes.min()} to {self._sizes.max()}, but with shared=True "
                "all n outer terms have the same m inner maps; give sizes=[m] * n."
            )
        # Seen from outside, the mean is one smooth function, and is judged as such.
        self._whole = CompositeProblem(
            self._smooth,
            x0,
            penalty=penalty,
            prox=prox,
            smooth_convexity=as_number(convexity, "convexity", at_least=0),
        )
        self._n_features, self._has_intercept = self._whole._n_features, False
        self._columns = self._whole._columns
        start = CompositeJudge(self._whole, Meter()).project(self._whole._start)
        values = self._call_inner(start, 0, np.zeros(1, np.int64))[0]
        self._width = max(as_real_array(values, "The values from inner").size, 1)

    def __repr__(self) -> str:
        kind = "shared inner" if self._shared else "inner"
        return (
            f"<CompositionProblem: {len(self._sizes)} outer terms, {self._n_maps} {kind} "
            f"terms, {self._n_features} variables>"
        )

    @property
    def _n_maps(self) -> int:
        """The number of distinct inner maps, which one pass evaluates."""
        return int(self._sizes[0] if self._shared else self._sizes.sum())

    # The user's functions get copies and give copies, so they may reuse or change their arrays.

    def _call_inner(self, x: Vector, i: int, j: Indices) -> Any:
        indices = (j.copy(),) if self._shared else (i, j.copy())
        return _as_pair(self._inner(x.copy(), *indices), "inner", "values, Jacobians")

    def _maps(self, x: Vector, i: int, j: Indices) -> tuple[Vector, Vector]:
        values, jacobians = self._call_inner(x, i, j)
        shape, term = (len(j), self._width), None if self._shared else i
        return (
            _as_shaped(values, "The values from inner", term, shape, axis=1),
            _as_shaped(jacobians, "The Jacobians from inner", term, (*shape, len(x)), axis=1),
        )

    def _merit(self, u: Vector, i: int) -> tuple[float, Vector]:
        answer = _as_pair(self._outer(u.copy(), i), "outer", "value, gradient")
        value = _as_shaped(answer[0], "The value from outer", i, (1,), axis=0)
        return float(value[0]), _as_shaped(answer[1], "The gradient from outer", i, u.shape, axis=0)

    def _conjugate_prox(self, v: Vector, step: float, i: int) -> Vector:
        """The prox of the conjugate of phi_i, by Moreau's identity."""
        point = self._outer_prox(v / step, 1 / step, i)
        return v - step * _as_shaped(point, "The point from outer_prox", i, v.shape, axis=0)

    def _mean_map(self, x: Vector, i: int) -> tuple[Vector, Vector, float]:
        """The means over j of f_ij, of its Jacobian, and of that Jacobian's squared norm."""
        size, batch = int(self._sizes[i]), max(_BATCH_ENTRIES // (self._width * len(x)), 1)
        mean, jacobian, square = np.zeros(self._width), np.zeros((self._width, len(x))), 0.0
        for first in range(0, size, batch):
            maps, jacobians = self._maps(x, i, np.arange(first, min(first + batch, size)))
            mean += maps.sum(axis=0) / size
            jacobian += jacobians.sum(axis=0) / size
            square += float(np.vdot(jacobians, jacobians)) / size
        return mean, jacobian, square

    def _sweep(self, x: Vector, w: Vector | None = None, *, keep: bool = False) -> Sweep | None:
        """Equation 11. None where a function or a derivative is not finite."""
        n, width, d = len(self._sizes), self._width, len(x)
        values, squares = np.zeros((2, n))
        means, slopes = np.zeros((2, n, width))
        gradient, product = np.zeros((2, d))
        # The terms of a group have the same mean map, so its Jacobian factors out of their sum.
        n_groups, group_size = (1, n) if self._shared else (n, 1)
        table = np.empty((n_groups, width, d)) if keep else None
        with np.errstate(all="ignore"):
            for first in range(0, n, group_size):
                group = slice(first, first + group_size)
                mean, jacobian, square = self._mean_map(x, first)
                if not math.isfinite(mean.sum() + square):
                    return None
                means[group], squares[group] = mean, square
                for i in range(group.start, group.stop):
                    values[i], slopes[i] = self._merit(mean, i)
                gradient += slopes[group].sum(axis=0) @ jacobian / n
                product += (slopes if w is None else w)[group].sum(axis=0) @ jacobian / n
                if table is not None:
                    table[first] = jacobian
            if not math.isfinite(values.sum() + gradient.sum() + product.sum()):
                return None
        jacobians = None if table is None else np.broadcast_to(table, (n, width, d))
        return Sweep(float(values.mean()), gradient, means, slopes, squares, jacobians, product)

    def _smooth(self, x: Vector) -> tuple[float, Vector]:
        sweep = self._sweep(x)
        return (math.inf, np.zeros_like(x)) if sweep is None else (sweep.value, sweep.gradient)

    def _stall_advice(self) -> str:
        return self._whole._stall_advice()

    def _contradiction_advice(self) -> str:
        return self._whole._contradiction_advice()

    def _judge(self, threads: int, meter: Meter) -> "CompositionJudge":
        return CompositionJudge(self, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        return self._whole._recheck(x, intercept, certificate)


class CompositionJudge(Judge):
    """One pass evaluates every inner map once. A dual point is a `ProxStep`."""

    problem: CompositionProblem

    def __init__(self, problem: CompositionProblem, meter: Meter) -> None:
        super().__init__(problem, meter)
        self.whole = CompositeJudge(problem._whole, meter)

    def starting_point(self, x: ArrayLike | None = None, intercept: float = 0.0) -> Vector:
        start = super().starting_point(self.problem._whole._start if x is None else x)
        sweep = self.problem._sweep(start)
        if sweep is None:
            raise ValueError(
                "inner or outer gave NaN or infinity at the start; begin where their values and "
                "derivatives are finite."
            )
        self._check_outer_prox(sweep)
        self._sizes = self.problem._whole._sizes(sweep.value, sweep.gradient, start)
        return start

    def sizes(self) -> Sizes:
        return self._sizes

    def _check_outer_prox(self, sweep: Sweep) -> None:
        """A prox that belongs to another function would lead to another function's minimum."""
        for i, (mean, slope) in enumerate(zip(sweep.means, sweep.slopes, strict=True)):
            size = np.abs(slope).max()
            if size > 1e-100:
                # The probe moves u far enough to show above the round-off of the user's formula.
                step = size / (max(np.abs(mean).max(), min(abs(sweep.value) / size, 1.0)) or 1.0)
                found = self.problem._conjugate_prox(slope + step * mean, step, i)
                if not np.abs(found - slope).max() <= 1e-3 * size:
                    raise ValueError(
                        f"outer_prox does not match the gradient from outer for i = {i}: "
                        "outer_prox(u + step * gradient, step, i) must return u. Give the prox of "
                        "phi_i itself, not of its conjugate."
                    )

    def project(self, point: Vector) -> Vector:
        return self.whole.project(point)

    def assess(self, point: Vector) -> Assessment:
        return self.whole.assess(point)

    def prove(self, dual: ProxStep | None) -> Proof:
        return self.whole.prove(dual)

    def needs_refinement(self, dual: ProxStep) -> bool:
        return self.whole.needs_refinement(dual)

    def residual(self, point: Vector, dual: ProxStep | None) -> float:
        return self.whole.residual(point, dual)


def _as_sizes(sizes: ArrayLike) -> Indices:
    array = as_real_array(sizes, "sizes")
    if array.size == 0 or array.ndim == 0:
        raise ValueError("sizes must list the number of inner terms of each outer term: [m] * n.")
    if array.dtype.kind not in "iu":
        raise TypeError(f"sizes holds {array.dtype} values; give integers.")
    counts = as_one_dimensional(array, "sizes").astype(np.int64)
    if counts.min() < 1:
        place = int(np.argmin(counts))
        raise ValueError(f"sizes[{place}] is {counts[place]}; give each at least one inner term.")
    return counts


def _check_arguments(inner: Callable[..., Any], shared: bool) -> None:
    names = ("x", "j") if shared else ("x", "i", "j")
    try:
        inspect.signature(inner, follow_wrapped=False).bind(*names)
    except ValueError:  # a compiled function may show no signature
        return
    except TypeError:
        raise TypeError(
            f"inner must take ({', '.join(names)}). Give inner(x, j) with shared=True if all outer "
            "terms have the same maps, and otherwise inner(x, i, j)."
        ) from None


def _as_pair(answer: Any, name: str, parts: str) -> Any:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(f"{name} must return a pair: ({parts}).")
    return answer


def _as_shaped(
    values: Any, name: str, i: int | None, shape: tuple[int, ...], *, axis: int
) -> Vector:
    """A copy of the given shape. `values` may lack `axis` if that has length 1."""
    array = np.array(as_real_array(values, name), dtype=np.float64)
    if array.shape == shape:
        return array
    if shape[axis] == 1 and array.shape == shape[:axis] + shape[axis + 1 :]:
        return array.reshape(shape)
    term = "" if i is None else f" for i = {i}"
    raise ValueError(f"{name}{term}: the shape is {array.shape}; return shape {shape}.")
