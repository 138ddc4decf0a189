"""The convex sets that coefficients can be confined to."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt._core.projections import DomainKind, Projector
from fsopt.data.checks import (
    EPSILON,
    LARGEST_MAGNITUDE,
    Vector,
    as_number,
    as_one_dimensional,
    as_real_array,
    as_vector,
)
from fsopt.data.matrix import as_matrix
from fsopt.terms import minima

_MEMBERSHIP_TOLERANCE = 1e-12


class Domain(ABC):
    """A closed convex set of coefficient vectors.

    The underscored methods serve the rest of the package. They take float64 vectors of a length
    that `_check_dimension` accepts, and only `_projector` uses compiled code.
    """

    def project(self, v: ArrayLike) -> Vector:
        """The point of the domain nearest to `v` in the Euclidean norm, as a new array."""
        vector = as_vector(v, "v")
        self._check_dimension(len(vector))
        return self._nearest(vector)

    def _nearest(self, v: Vector) -> Vector:
        return self._projector(len(v)).project(v)

    def _check_dimension(self, n: int) -> None:
        """Raises ValueError unless the domain has a point with `n` coefficients."""
        return None

    @property
    def _bounded(self) -> bool:
        return True

    def _open_directions(self, u: Vector) -> NDArray[np.bool_]:
        """The coordinates along which <u, x> falls without end."""
        return np.zeros(len(u), dtype=bool)

    @abstractmethod
    def _projector(self, n: int) -> Projector:
        """The compiled projection for `n` coefficients."""

    @abstractmethod
    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        """A lower bound, tight to rounding, on the minimum of <u, x> + (ridge/2)|x|^2."""

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        """A vector whose `_lowest` is below that of every vector within `errors` of `u`."""
        return np.abs(u) + errors  # for a domain that is symmetric in each coordinate

    def _absorb_l1(self, u: Vector, l1: float) -> Vector:
        """The w within l1 of u whose `_lowest` is that of <u, x> + l1 |x|_1, for any ridge."""
        return u - np.clip(u, -l1, l1) if l1 else u  # where each coordinate can shrink to zero

    @abstractmethod
    def _contains(self, x: Vector) -> bool:
        """Whether x is in the domain, forgiving only the rounding of norms and sums."""


@dataclass(frozen=True)
class WholeSpace(Domain):
    """No restriction: what `domain=None` stands for."""

    @property
    def _bounded(self) -> bool:
        return False

    def _open_directions(self, u: Vector) -> NDArray[np.bool_]:
        return u != 0

    def _projector(self, n: int) -> Projector:
        return Projector(DomainKind.WHOLE_SPACE, n)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_l2_ball(u, float(ridge), math.inf)

    def _contains(self, x: Vector) -> bool:
        return bool(np.isfinite(x).all())


@dataclass(frozen=True)
class _Ball(Domain):
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", as_number(self.radius, "radius", at_least=0))

    @abstractmethod
    def _norm(self, x: Vector) -> float: ...

    def _nearest(self, v: Vector) -> Vector:
        # The compiled projection keeps a margin for rounding, so it moves points on the surface.
        return v.copy() if self._norm(v) <= self.radius else super()._nearest(v)

    def _contains(self, x: Vector) -> bool:
        return self._norm(x) - self.radius <= _MEMBERSHIP_TOLERANCE * self.radius


@dataclass(frozen=True)
class L2Ball(_Ball):
    """The vectors whose Euclidean norm is at most `radius`."""

    def _norm(self, x: Vector) -> float:
        with np.errstate(all="ignore"):
            norm = float(np.linalg.norm(x))
        return norm if 1e-140 < norm < math.inf else minima.euclidean_norm(x)

    def _projector(self, n: int) -> Projector:
        return Projector(DomainKind.L2_BALL, n, radius=self.radius)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_l2_ball(u, float(ridge), self.radius)


@dataclass(frozen=True)
class L1Ball(_Ball):
    """The vectors whose absolute values sum to at most `radius`."""

    def _norm(self, x: Vector) -> float:
        with np.errstate(over="ignore"):
            return float(np.abs(x).sum())

    def _projector(self, n: int) -> Projector:
        return Projector(DomainKind.L1_BALL, n, radius=self.radius)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_l1_ball(u, float(ridge), self.radius)


@dataclass(frozen=True)
class NuclearBall:
    """The matrices whose singular values sum to at most `radius`."""

    radius: float

    def __post_init__(self) -> None:
        radius = as_number(self.radius, "radius", at_least=0, below=LARGEST_MAGNITUDE)
        object.__setattr__(self, "radius", radius)

    def project(self, v: ArrayLike) -> Vector:
        """The matrix of the ball nearest to `v` in the Frobenius norm, as a new array."""
        checked = as_matrix(v, "v")
        matrix = (checked.array.toarray() if checked.is_sparse else checked.array).astype(float)
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        if values.sum() <= self.radius:
            return matrix
        return (left * L1Ball(self.radius)._nearest(values)) @ right


@dataclass(frozen=True)
class ElasticNetBall(Domain):
    """The vectors with `gamma |x|_1 + |x|^2 / 2 <= radius`."""

    gamma: float
    radius: float

    def __post_init__(self) -> None:
        gamma = as_number(self.gamma, "gamma", at_least=0, below=LARGEST_MAGNITUDE)
        object.__setattr__(self, "gamma", gamma)
        object.__setattr__(self, "radius", as_number(self.radius, "radius", at_least=0))

    @property
    def _is_round(self) -> bool:
        """Whether it is a Euclidean ball, up to rounding."""
        return self.radius == 0 or self.gamma <= 1e-20 * math.sqrt(self.radius)

    def _cost(self, x: Vector) -> float:
        with np.errstate(over="ignore"):
            return float((np.abs(x) * (self.gamma + np.abs(x) / 2)).sum())

    def _nearest(self, v: Vector) -> Vector:
        return v.copy() if 0 < self._cost(v) <= self.radius else super()._nearest(v)

    def _projector(self, n: int) -> Projector:
        return Projector(DomainKind.ELASTIC_NET_BALL, n, radius=self.radius, gamma=self.gamma)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_elastic_net_ball(u, float(ridge), self.gamma, self.radius)

    def _contains(self, x: Vector) -> bool:
        return self._cost(x) - self.radius <= _MEMBERSHIP_TOLERANCE * self.radius


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Box(Domain):
    """The vectors with `lower <= x <= upper`.

    Each bound is a number or has one entry per coefficient. Bounds may be infinite or equal.
    """

    lower: float | Vector
    upper: float | Vector

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        object.__setattr__(self, "lower", _as_bound(lower, "lower", open_end=-math.inf))
        object.__setattr__(self, "upper", _as_bound(upper, "upper", open_end=math.inf))
        if isinstance(self.lower, np.ndarray) and isinstance(self.upper, np.ndarray):
            as_one_dimensional(self.upper, "upper", length=len(self.lower), per="entry of lower")
        lows, highs = np.broadcast_arrays(self.lower, self.upper)
        if (lows > highs).any():
            place = int(np.argmax(lows > highs))
            where = f" at index {place}" if lows.ndim else ""
            raise ValueError(
                f"lower is {lows.flat[place]} and upper is {highs.flat[place]}{where}, so the box "
                "is empty; give lower <= upper."
            )

    def __repr__(self) -> str:
        return f"Box(lower={_describe_bound(self.lower)}, upper={_describe_bound(self.upper)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Box):
            return NotImplemented
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def __hash__(self) -> int:
        return hash((*np.ravel(self.lower), *np.ravel(self.upper)))

    def __reduce__(self) -> tuple[type["Box"], tuple[float | Vector, float | Vector]]:
        # Unpickled arrays are writable, so the copy goes through the constructor.
        return type(self), (self.lower, self.upper)

    def _check_dimension(self, n: int) -> None:
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(bound, np.ndarray):
                as_one_dimensional(bound, f"The box's {name} bound", length=n, per="coefficient")

    @property
    def _bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def _open_directions(self, u: Vector) -> NDArray[np.bool_]:
        return ((u > 0) & np.isinf(self.lower)) | ((u < 0) & np.isinf(self.upper))

    def _projector(self, n: int) -> Projector:
        self._check_dimension(n)
        return Projector(DomainKind.BOX, n, lower=self.lower, upper=self.upper)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_box(u, float(ridge), self.lower, self.upper)

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        # The minimiser lies opposite to u, or on the longer side where u's sign is in doubt.
        positive = np.where(np.abs(u) > errors, u < 0, np.greater(self.upper, -self.lower))
        across = np.where(positive, -1.0, 1.0) * (np.abs(u) + errors)
        negative_box = np.less_equal(self.upper, 0)
        return np.where(self.lower >= 0, u - errors, np.where(negative_box, u + errors, across))

    def _absorb_l1(self, u: Vector, l1: float) -> Vector:
        if not l1:
            return u
        across = np.where(np.less_equal(self.upper, 0), u - l1, super()._absorb_l1(u, l1))
        return np.where(self.lower >= 0, u + l1, across)

    def _contains(self, x: Vector) -> bool:
        return bool((np.isfinite(x) & (self.lower <= x) & (x <= self.upper)).all())


@dataclass(frozen=True)
class Simplex(Domain):
    """The non-negative vectors that sum to 1, with no entry above `cap` if one is given."""

    cap: float | None = None

    def __post_init__(self) -> None:
        if self.cap is not None:
            object.__setattr__(self, "cap", as_number(self.cap, "cap", above=0))

    @property
    def _effective_cap(self) -> float:
        return 1.0 if self.cap is None else min(self.cap, 1.0)

    def _check_dimension(self, n: int) -> None:
        if n == 0:
            raise ValueError("A simplex without coefficients is empty; give at least one.")
        if self._effective_cap * n < 1 - 4 * EPSILON:
            raise ValueError(
                f"cap is {self.cap}, so {n} coefficients cannot sum to 1; give a cap of at "
                f"least 1/{n}."
            )

    def _projector(self, n: int) -> Projector:
        self._check_dimension(n)
        return Projector(DomainKind.SIMPLEX, n, cap=self._effective_cap)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_simplex(u, float(ridge), self._effective_cap)

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        return u - errors

    def _absorb_l1(self, u: Vector, l1: float) -> Vector:
        return u + l1

    def _contains(self, x: Vector) -> bool:
        highest = 1 + _MEMBERSHIP_TOLERANCE if self.cap is None else self.cap
        within_bounds = ((x >= 0) & (x <= highest)).all()
        return bool(within_bounds and abs(x.sum() - 1) <= _MEMBERSHIP_TOLERANCE)


def as_domain(domain: Domain | None, n_features: int) -> Domain:
    domain = WholeSpace() if domain is None else domain
    if isinstance(domain, NuclearBall):
        raise TypeError(
            "domain is a NuclearBall, a set of matrices, but this problem's coefficients are a "
            "vector; use fsopt.models.uniform_completion or fsopt.models.nuclear_svm."
        )
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be an L2Ball, L1Ball, ElasticNetBall, Box, Simplex or None, not "
            f"{domain!r}."
        )
    domain._check_dimension(n_features)
    return domain


def _as_bound(values: ArrayLike, name: str, *, open_end: float) -> float | Vector:
    """A float or a read-only copy, whose entries are finite or `open_end`."""
    bound = np.array(as_real_array(values, name), dtype=np.float64)
    if bound.ndim:
        bound = as_one_dimensional(bound, name).copy()
    usable = np.isfinite(bound) | (bound == open_end)
    if not usable.all():
        place = int(np.argmin(usable))
        where = f"{name}[{place}]" if bound.ndim else name
        raise ValueError(f"{where} is {bound.flat[place]}; give a finite number or {open_end}.")
    bound.flags.writeable = False
    return bound if bound.ndim else float(bound)


def _describe_bound(bound: float | Vector) -> str:
    if not isinstance(bound, np.ndarray):
        return repr(bound)
    entries = bound.tolist() if len(bound) <= 6 else [*bound[:3], "...", *bound[-3:]]
    return f"[{', '.join(map(str, entries))}]"
