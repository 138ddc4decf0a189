"""What every domain answers, and the domain that restricts nothing."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt._core.projections import DomainKind, Projector
from fsopt.data.checks import (
    Vector,
    as_vector,
)
from fsopt.data.names import Names
from fsopt.terms import minima

MEMBERSHIP_TOLERANCE = 1e-12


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

    def _is_projected(self, x: Vector) -> bool:
        """Whether `x` is inside, and projecting it again would do harm."""
        return False

    def _for_columns(self, columns: Names | None) -> Self:
        """The same set, with whatever it has for each column in the order of these."""
        return self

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
        """A lower bound, tight to round-off, on the minimum of <u, x> + (ridge/2)|x|^2."""

    def _worst_case(self, u: Vector, errors: Vector) -> Vector:
        """A vector whose `_lowest` is below that of every vector within `errors` of `u`."""
        return np.abs(u) + errors  # for a domain that is symmetric in each coordinate

    def _at_finite_ends(self, u: Vector, errors: Vector, l1: float) -> float:
        """What `errors` in `u` can cost on an unbounded domain, where a finite end holds x."""
        return 0.0

    def _absorb_l1(self, u: Vector, l1: Vector | float) -> Vector:
        """The w within l1 of u whose `_lowest` is that of <u, x> + l1 |x|_1, for any ridge."""
        if minima.is_zero(l1):
            return u
        absorbed = np.clip(u, -l1, l1)  # where each x_j can reach 0
        return np.subtract(u, absorbed, out=absorbed)

    @abstractmethod
    def _contains(self, x: Vector) -> bool:
        """Whether x is in the domain, forgiving only the round-off of norms and sums."""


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
