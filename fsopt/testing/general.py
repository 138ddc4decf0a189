"""Problems with sums, worst cases and linear rows as plain data, with their values in NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.terms.domains import Domain
from fsopt.terms.expressions import Expression
from fsopt.terms.worst_cases import ChiSquare, CVaR
from fsopt.testing.specs import ProblemSpec
from fsopt.testing.terms import SLACK, RiskSpec, as_dense


@dataclass(frozen=True, eq=False)
class TermSpec:
    """`factor` times a risk, or times its `CVaR` if it has a `tail`, or its `ChiSquare`.

    Parameters
    ----------
    risk : RiskSpec
    factor : float
    tail, penalty : float, optional
        At most one of them, as for `CVaR` and `ChiSquare`.

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.testing import LossSpec, RiskSpec, TermSpec
    >>> risk = RiskSpec(np.ones((4, 1)), np.array([1.0, 2, 3, 4]), LossSpec("linear"))
    >>> TermSpec(risk, tail=0.5).value(np.ones(1))
    3.5
    """

    risk: RiskSpec
    factor: float = 1.0
    tail: float | None = None
    penalty: float | None = None

    def build(self) -> Expression:
        risk: Expression = self.risk.build()
        if self.tail is not None:
            risk = CVaR(risk, tail=self.tail)
        elif self.penalty is not None:
            risk = ChiSquare(risk, penalty=self.penalty)
        return self.factor * risk

    def value(self, x: Vector, intercept: float = 0.0) -> float:
        """A worst case is a minimum over a threshold, and every candidate for it is tried."""
        kept = self.risk.shares > 0
        shares, losses = self.risk.shares[kept], self.risk.losses(x, intercept)[kept]
        if self.tail is not None:
            values = losses + np.maximum(losses - losses[:, None], 0) @ shares / self.tail
        elif (penalty := self.penalty) is not None:
            order = np.argsort(-losses)
            masses, sums = np.cumsum(shares[order]), np.cumsum((shares * losses)[order])
            thresholds = (sums + penalty * (masses - 1)) / masses
            excesses = np.maximum(losses - thresholds[:, None], -penalty)
            values = thresholds + (excesses + excesses**2 / (2 * penalty)) @ shares
        else:
            values = shares @ losses
        return self.factor * float(np.min(values))


@dataclass(frozen=True, eq=False)
class GeneralSpec(ProblemSpec):
    """The arguments of a `ConstrainedProblem` in any of its forms.

    Parameters
    ----------
    objective : tuple of TermSpec
        The terms that are added up.
    constraints : tuple of (tuple of TermSpec, float)
        Each sum with its level.
    rows : tuple or None
        `(A, lower, upper)`. They count as part of the domain, and follow the constraints.
    domain, l2, l1, intercept
        As for `ConstrainedProblem`.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import GeneralSpec, LossSpec, RiskSpec, TermSpec, assert_certificate
    >>> errors = RiskSpec(np.eye(2), np.array([1.0, 0.0]), LossSpec("squared"))
    >>> spec = GeneralSpec((TermSpec(errors),), rows=(np.array([[1.0, -1.0]]), 0, 0))
    >>> assert_certificate(spec, fsopt.solve(spec.build()))
    """

    objective: tuple[TermSpec, ...]
    constraints: tuple[tuple[tuple[TermSpec, ...], float], ...] = ()
    rows: tuple[Any, Any, Any] | None = None
    domain: Domain | None = None
    l2: Vector | float = 0.0
    l1: Vector | float = 0.0
    intercept: bool = False

    @property
    def functions(self) -> list[tuple[TermSpec, ...]]:
        return [self.objective, *(terms for terms, _ in self.constraints)]

    @property
    def levels(self) -> Vector:
        return np.array([level for _, level in self.constraints])

    def build(self) -> ConstrainedProblem:
        from scipy.optimize import LinearConstraint

        sums: Any = (sum((t.build() for t in ts[1:]), ts[0].build()) for ts in self.functions)
        objective = next(sums)
        constraints = [risk <= level for risk, level in zip(sums, self.levels, strict=True)]
        constraints += [LinearConstraint(*self.rows)] if self.rows else []
        return ConstrainedProblem(
            objective,
            constraints,
            domain=self.domain,
            l2=self.l2,
            l1=self.l1,
            intercept=self.intercept,
        )

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        values = np.array([sum(t.value(x, intercept) for t in terms) for terms in self.functions])
        values[0] += np.sum(self.l2 * x * x / 2 + self.l1 * np.abs(x))
        return values

    def contains(self, x: Vector, intercept: float = 0.0) -> bool:
        if not (is_inside := super().contains(x, intercept)) or self.rows is None:
            return is_inside
        A, lower, upper = as_dense(self.rows[0]), *self.rows[1:]
        slack = 2 * SLACK * (np.abs(A) @ np.abs(x) + np.abs(A).max(axis=1))
        return bool(np.all((lower - slack <= A @ x) & (A @ x <= upper + slack)))
