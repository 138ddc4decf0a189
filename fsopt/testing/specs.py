"""The general problem classes as plain data, with their objectives in NumPy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.problems.base import Problem
from fsopt.problems.bilinear.general import BilinearProblem
from fsopt.problems.composite import CompositeProblem
from fsopt.problems.composition import CompositionProblem
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.saddle import SaddleProblem
from fsopt.terms.domains import Box, Domain, L1Ball, L2Ball, Simplex
from fsopt.testing.terms import RiskSpec, as_dense, contains


class ProblemSpec(ABC):
    """A problem as plain data, from which any solver can state it.

    `build()` gives the fsopt problem. `values(x, intercept)` gives the objective and then each
    constraint's risk, by formulas that share no code with the solvers. `contains(x, intercept)`
    tests the domain.

    Attributes
    ----------
    levels : ndarray
        Those of the constraints.

    Examples
    --------
    >>> from fsopt.testing import ProblemSpec, RegularizedSpec
    >>> issubclass(RegularizedSpec, ProblemSpec)
    True
    """

    @abstractmethod
    def build(self) -> Problem:
        """The problem, for `fsopt.solve`."""

    @abstractmethod
    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        """The objective, and then each constraint's risk."""

    @property
    def levels(self) -> Vector:
        """The level of each constraint."""
        return np.zeros(0)

    def contains(self, x: Vector, intercept: float = 0.0) -> bool:
        """Whether the point is in the domain, up to round-off. It may violate constraints."""
        allowed = intercept == 0 or getattr(self, "intercept", False)
        return allowed and contains(getattr(self, "domain", None), x)


@dataclass(frozen=True, eq=False)
class ConstrainedSpec(ProblemSpec):
    """The arguments of a `ConstrainedProblem`.

    Parameters
    ----------
    objective : RiskSpec
    constraints : tuple of (RiskSpec, float)
        Each risk with its level.
    domain, l2, intercept
        As for `ConstrainedProblem`.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import ConstrainedSpec, LossSpec, RiskSpec
    >>> risk = RiskSpec(np.eye(2), np.array([1.0, -1.0]), LossSpec("hinge"))
    >>> spec = ConstrainedSpec(risk, ((risk, 0.9),), domain=fsopt.L2Ball(1))
    >>> print(fsopt.solve(spec.build()).status)
    optimal
    """

    objective: RiskSpec
    constraints: tuple[tuple[RiskSpec, float], ...] = ()
    domain: Domain | None = None
    l2: float = 0.0
    intercept: bool = False

    @property
    def risks(self) -> list[RiskSpec]:
        return [self.objective, *(risk for risk, _ in self.constraints)]

    @property
    def levels(self) -> Vector:
        return np.array([level for _, level in self.constraints])

    @property
    def n_features(self) -> int:
        return self.objective.X.shape[1]

    def build(self) -> ConstrainedProblem:
        return ConstrainedProblem(
            self.objective.build(),
            [risk.build() <= level for risk, level in self.constraints],
            domain=self.domain,
            l2=self.l2,
            intercept=self.intercept,
        )

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        values = np.array([risk.value(x, intercept) for risk in self.risks])
        values[0] += penalties(x, self.l2)
        return values


@dataclass(frozen=True, eq=False)
class RegularizedSpec(ProblemSpec):
    """The arguments of a `RegularizedProblem`.

    Parameters
    ----------
    risk : RiskSpec
    l2, l1, domain, intercept
        As for `RegularizedProblem`.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import LossSpec, RegularizedSpec, RiskSpec, assert_certificate
    >>> risk = RiskSpec(np.eye(2), np.array([1.0, -1.0]), LossSpec("hinge"))
    >>> spec = RegularizedSpec(risk, l2=0.1)
    >>> assert_certificate(spec, fsopt.solve(spec.build()))
    """

    risk: RiskSpec
    l2: float = 0.0
    l1: float = 0.0
    domain: Domain | None = None
    intercept: bool = False

    def build(self) -> RegularizedProblem:
        return RegularizedProblem(
            self.risk.build(), l2=self.l2, l1=self.l1, domain=self.domain, intercept=self.intercept
        )

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        return np.array([self.risk.value(x, intercept) + penalties(x, self.l2, self.l1)])


@dataclass(frozen=True, eq=False)
class _LeastSquares(ProblemSpec):
    A: Vector
    b: Vector
    l2: float = 0.0
    l1: float = 0.0

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        residuals = (self.A @ x - self.b).reshape(len(self.b), -1).mean(axis=1)
        return np.array([np.mean(residuals**2) + penalties(x, self.l2, self.l1)])

    def _penalty(self, x: Vector) -> float:
        return penalties(x, self.l2, self.l1)

    def _prox(self, v: Vector, step: float) -> Vector:
        return (v - np.clip(v, -step * self.l1, step * self.l1)) / (1 + step * self.l2)


class CompositeSpec(_LeastSquares):
    """`mean_i (A[i] @ x - b[i])^2 + (l2/2)|x|^2 + l1 |x|_1`, as a `CompositeProblem`.

    Parameters
    ----------
    A, b : ndarray
        A matrix, and a target for each row.
    l2, l1 : float

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import CompositeSpec
    >>> spec = CompositeSpec(np.eye(2), np.ones(2), l2=0.1)
    >>> print(fsopt.solve(spec.build()).status)
    optimal
    """

    def build(self) -> CompositeProblem:
        def smooth(x: Vector) -> tuple[float, Vector]:
            residuals = self.A @ x - self.b
            return float(np.mean(residuals**2)), 2 * residuals @ self.A / len(residuals)

        start = np.zeros(self.A.shape[-1])
        return CompositeProblem(
            smooth, start, penalty=self._penalty, prox=self._prox, penalty_convexity=self.l2
        )


class CompositionSpec(_LeastSquares):
    """`mean_i (mean_j A[i, j] @ x - b[i, j])^2 + (l2/2)|x|^2 + l1 |x|_1`, as a composition.

    Parameters
    ----------
    A, b : ndarray
        Of three dimensions, and of the first two.
    l2, l1 : float

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import CompositionSpec
    >>> spec = CompositionSpec(np.ones((2, 2, 1)), np.ones((2, 2)), l2=0.1)
    >>> print(fsopt.solve(spec.build()).status)
    optimal
    """

    def build(self) -> CompositionProblem:
        def inner(x: Vector, i: int, j: Any) -> tuple[Vector, Vector]:
            return self.A[i, j] @ x - self.b[i, j], self.A[i, j]

        n_outer, n_inner, n_features = self.A.shape
        return CompositionProblem(
            inner,
            [n_inner] * n_outer,
            np.zeros(n_features),
            outer=lambda u, i: (float(u @ u), 2 * u),
            outer_prox=lambda v, step, i: v / (1 + 2 * step),
            penalty=self._penalty,
            prox=self._prox,
            convexity=self.l2,
        )


@dataclass(frozen=True, eq=False)
class BilinearSpec(ProblemSpec):
    """The maximum of <y, A @ x - b> over y in `dual_domain`, as a `BilinearProblem`.

    Parameters
    ----------
    A, b : ndarray
        A matrix, and an entry for each row.
    domain, dual_domain : Domain
        The balls that hold x and y.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import BilinearSpec
    >>> spec = BilinearSpec(np.eye(2), np.ones(2), fsopt.L2Ball(1), fsopt.L2Ball(1))
    >>> print(fsopt.solve(spec.build()).status)
    optimal
    """

    A: Any
    b: Vector
    domain: L1Ball | L2Ball
    dual_domain: L1Ball | L2Ball | Box | Simplex

    def build(self) -> BilinearProblem:
        return BilinearProblem(self.A, self.b, self._minimiser, dual_domain=self.dual_domain)

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        residuals, dual = as_dense(self.A) @ x - self.b, self.dual_domain
        if isinstance(dual, Box):
            return np.array([np.maximum(dual.lower * residuals, dual.upper * residuals).sum()])
        if isinstance(dual, L1Ball):
            return np.array([dual.radius * np.abs(residuals).max()])
        if isinstance(dual, L2Ball):
            return np.array([dual.radius * np.hypot.reduce(np.abs(residuals))])
        filled = np.minimum((dual.cap or 1) * np.arange(len(residuals) + 1), 1)
        return np.array([np.diff(filled) @ np.sort(residuals)[::-1]])

    def _minimiser(self, z: Vector) -> Vector:
        if isinstance(self.domain, L1Ball):
            z = z * (np.arange(len(z)) == np.abs(z).argmax())
        z = z / (np.abs(z).max() or 1)  # so that the squares cannot underflow
        return -self.domain.radius * z / (np.linalg.norm(z) or 1)


@dataclass(frozen=True, eq=False)
class SaddleSpec(ProblemSpec):
    """A robust regression on n rows, as a `SaddleProblem` with y in the simplex.

    `f(x, y) = <y, |A @ x - b|> - (n penalty / 2) |y - 1/n|^2 + (l2/2) |x|^2`.

    Parameters
    ----------
    A, b : ndarray
        A matrix, and a target for each row.
    penalty, l2 : float
    domain : Domain or None
        The set of x.

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.testing import SaddleSpec
    >>> spec = SaddleSpec(np.ones((2, 1)), np.array([0.0, 2.0]), penalty=1, l2=0)
    >>> spec.values(np.ones(1))
    array([1.])
    """

    A: Vector
    b: Vector
    penalty: float
    l2: float = 0.0
    domain: Domain | None = None

    def build(self) -> SaddleProblem:
        A, b, n, l2 = self.A, self.b, len(self.b), self.l2
        concavity, simplex = n * self.penalty, Simplex()

        def value(x: Vector, y: Vector) -> float:
            return float(y @ np.abs(A @ x - b)) - penalties(y - 1 / n, concavity) + penalties(x, l2)

        def subgradients(x: Vector, y: Vector, rng: np.random.Generator) -> tuple[Vector, Vector]:
            i = int(n * rng.random())
            residual, in_y = A[i] @ x - b[i], concavity * (1 / n - y)
            in_y[i] += n * abs(residual)
            return n * y[i] * np.sign(residual) * A[i] + l2 * x, in_y

        return SaddleProblem(
            value,
            subgradients,
            np.zeros(A.shape[1]),
            best_response=lambda x: simplex._nearest(np.abs(A @ x - b) / concavity),
            domain=self.domain,
            dual_domain=simplex,
            gradient=lambda x, y: (y * np.sign(A @ x - b)) @ A + l2 * x,
            convexity=l2,
            concavity=concavity,
            n_samples=n,
        )

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        """The least over t of t - penalty / 2 + mean (loss - t + penalty)_+^2 / (2 penalty)."""
        losses, penalty = np.sort(np.abs(self.A @ x - self.b))[::-1], self.penalty
        below = losses - losses[0]
        cut = ((np.cumsum(below) - len(losses) * penalty) / np.arange(1, len(losses) + 1)).max()
        spread = np.mean(np.maximum(below - cut, 0) ** 2) / (2 * penalty)
        return np.array([losses[0] + (cut + penalty / 2 + spread) + penalties(x, self.l2)])


def penalties(x: Vector, l2: float, l1: float = 0.0) -> float:
    return float(l2 / 2 * np.vdot(x, x) + l1 * np.abs(x).sum())
