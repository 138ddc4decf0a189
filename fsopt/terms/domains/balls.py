"""The domains that cap a norm."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fsopt._core.projections import DomainKind, Projector
from fsopt.data.checks import (
    LARGEST_MAGNITUDE,
    Vector,
    as_number,
)
from fsopt.data.matrix import as_matrix
from fsopt.terms import minima
from fsopt.terms.domains.base import MEMBERSHIP_TOLERANCE, Domain


@dataclass(frozen=True)
class _Ball(Domain):
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", as_number(self.radius, "radius", at_least=0))

    @abstractmethod
    def _norm(self, x: Vector) -> float: ...

    def _nearest(self, v: Vector) -> Vector:
        # The compiled projection keeps a margin for round-off, so it moves points on the surface.
        return v.copy() if self._norm(v) <= self.radius else super()._nearest(v)

    def _contains(self, x: Vector) -> bool:
        return self._norm(x) - self.radius <= MEMBERSHIP_TOLERANCE * self.radius


@dataclass(frozen=True)
class L2Ball(_Ball):
    """The vectors whose Euclidean norm is at most `radius`.

    Parameters
    ----------
    radius : float
        The size of the set.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.L2Ball(5).project([6, 8]).round(6))
    [3. 4.]
    """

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
    """The vectors whose absolute values sum to at most `radius`.

    Parameters
    ----------
    radius : float
        The size of the set.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.L1Ball(1).project([2, 0.5]).round(6))
    [1. 0.]
    """

    def _norm(self, x: Vector) -> float:
        with np.errstate(over="ignore"):
            return float(np.abs(x).sum())

    def _projector(self, n: int) -> Projector:
        return Projector(DomainKind.L1_BALL, n, radius=self.radius)

    def _lowest(self, u: Vector, ridge: float = 0.0) -> float:
        return minima.lowest_on_l1_ball(u, float(ridge), self.radius)


@dataclass(frozen=True)
class NuclearBall:
    """The matrices whose singular values sum to at most `radius`.

    Parameters
    ----------
    radius : float
        The size of the set.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.NuclearBall(1).project([[3, 0], [0, 1]]).trace().round(6))
    1.0
    """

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
    """The vectors with `gamma |x|_1 + |x|^2 / 2 <= radius`.

    Parameters
    ----------
    gamma : float
        The weight of the absolute values.
    radius : float
        The size of the set.

    Examples
    --------
    >>> import fsopt
    >>> print(fsopt.ElasticNetBall(1, 1.5).project([3, 0]).round(6))
    [1. 0.]
    """

    gamma: float
    radius: float

    def __post_init__(self) -> None:
        gamma = as_number(self.gamma, "gamma", at_least=0, below=LARGEST_MAGNITUDE)
        object.__setattr__(self, "gamma", gamma)
        object.__setattr__(self, "radius", as_number(self.radius, "radius", at_least=0))

    @property
    def _is_round(self) -> bool:
        """Whether it is a Euclidean ball, up to round-off."""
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
        return self._cost(x) - self.radius <= MEMBERSHIP_TOLERANCE * self.radius
