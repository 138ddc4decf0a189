"""Constrained problems as plain descriptions, stated again in NumPy and solved by Clarabel.

Apart from `build`, nothing here uses fsopt's formulas.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

import fsopt

MARGIN_LOSSES = ("hinge", "smoothed_hinge", "squared_hinge", "logistic")
LOSS_NAMES = (*MARGIN_LOSSES, "squared", "absolute", "huber", "quantile", "linear")

# How far Clarabel's optimum is trusted, relative to 1 + its size.
ACCURACY = 2e-6


@dataclass(frozen=True)
class LossSpec:
    name: str
    parameter: float | None = None  # Huber's delta, or the quantile

    def build(self):
        if self.parameter is None:
            return self.name
        kind = fsopt.losses.Huber if self.name == "huber" else fsopt.losses.Quantile
        return kind(self.parameter)

    def values(self, y, s):
        margin, residual = y * s, y - s
        match self.name:
            case "hinge":
                return np.maximum(1 - margin, 0)
            case "smoothed_hinge":
                return _huber(np.maximum(1 - margin, 0), 1)
            case "squared_hinge":
                return np.maximum(1 - margin, 0) ** 2
            case "logistic":
                return np.logaddexp(0, -margin)
            case "squared":
                return residual**2
            case "absolute":
                return np.abs(residual)
            case "huber":
                return _huber(residual, self.parameter or 1)
            case "quantile":
                return residual * ((self.parameter or 0.5) - (residual < 0))
            case "linear":
                return margin
        raise ValueError(f"Unknown loss {self.name!r}.")

    def expression(self, y, s):
        margin, residual = cp.multiply(y, s), y - s
        match self.name:
            case "hinge":
                return cp.pos(1 - margin)
            case "smoothed_hinge":
                return cp.huber(cp.pos(1 - margin), 1) / 2
            case "squared_hinge":
                return cp.square(cp.pos(1 - margin))
            case "logistic":
                return cp.logistic(-margin)
            case "squared":
                return cp.square(residual)
            case "absolute":
                return cp.abs(residual)
            case "huber":
                return cp.huber(residual, self.parameter or 1) / 2
            case "quantile":
                return cp.pos(-residual) + (self.parameter or 0.5) * residual
            case "linear":
                return margin
        raise ValueError(f"Unknown loss {self.name!r}.")


def _huber(residual, delta):
    inner = np.minimum(np.abs(residual), delta)
    return inner * (np.abs(residual) - inner / 2)


@dataclass(frozen=True, eq=False)
class RiskSpec:
    X: Any
    y: np.ndarray
    loss: LossSpec
    weights: np.ndarray | None = None

    @property
    def dense(self):
        return np.asarray(self.X.toarray() if sparse.issparse(self.X) else self.X, dtype=float)

    @property
    def shares(self):
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return weights / weights.sum()

    def build(self):
        return fsopt.Risk(self.X, self.y, loss=self.loss.build(), weights=self.weights)

    def value(self, x, intercept=0.0):
        return self.shares @ self.loss.values(self.y, self.dense @ x + intercept)

    def expression(self, x, intercept):
        scores = sparse.csr_array(self.dense) @ x + intercept
        return self.shares @ self.loss.expression(self.y, scores)


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    objective: RiskSpec
    constraints: tuple[tuple[RiskSpec, float], ...] = ()
    domain: Any = None
    l2: float = 0.0
    intercept: bool = False

    @property
    def risks(self):
        return [self.objective, *(risk for risk, _ in self.constraints)]

    @property
    def levels(self):
        return np.array([level for _, level in self.constraints])

    @property
    def n_features(self):
        return self.objective.X.shape[1]

    def build(self):
        return fsopt.ConstrainedProblem(
            self.objective.build(),
            [risk.build() <= level for risk, level in self.constraints],
            domain=self.domain,
            l2=self.l2,
            intercept=self.intercept,
        )

    def values(self, x, intercept=0.0):
        """The objective, and then each constraint's risk."""
        values = np.array([risk.value(x, intercept) for risk in self.risks])
        values[0] += self.l2 / 2 * (x @ x)
        return values

    def expressions(self):
        """`values` in CVXPY, and the constraints that state the domain."""
        # Clarabel needs columns of similar size.
        sizes = np.max([np.abs(risk.dense).max(axis=0) for risk in self.risks], axis=0)
        x = cp.multiply(1 / np.maximum(sizes, 1), cp.Variable(self.n_features))
        intercept = cp.Variable() if self.intercept else 0.0
        values = [risk.expression(x, intercept) for risk in self.risks]
        if self.l2:
            values[0] += self.l2 / 2 * cp.sum_squares(x)
        return values, _membership(self.domain, x)


def _membership(domain, x):
    match domain:
        case None:
            return []
        case fsopt.L2Ball():
            return [cp.norm2(x) <= domain.radius]
        case fsopt.L1Ball():
            return [cp.norm1(x) <= domain.radius]
        case fsopt.ElasticNetBall():
            return [domain.gamma * cp.norm1(x) + cp.sum_squares(x) / 2 <= domain.radius]
        case fsopt.Simplex():
            return [x >= 0, cp.sum(x) == 1, x <= (domain.cap or 1)]
        case fsopt.Box():
            lower, upper = (np.broadcast_to(end, x.shape) for end in (domain.lower, domain.upper))
            floors = [x[k] >= lower[k] for k in np.flatnonzero(np.isfinite(lower))]
            return floors + [x[k] <= upper[k] for k in np.flatnonzero(np.isfinite(upper))]
    raise TypeError(f"Unknown domain {domain!r}.")


def minimum(objective, constraints):
    """Clarabel's minimum: inf if infeasible, -inf if unbounded, and NaN if it is unsure."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return math.nan
        # Clarabel judges feasibility relative to the size of its point, which can be huge.
        if problem.status == cp.OPTIMAL and any(np.max(c.violation()) > 1e-6 for c in constraints):
            return math.nan
    sure = problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
    return float(problem.value) if sure else math.nan


def optimum(spec):
    (objective, *risks), membership = spec.expressions()
    caps = [risk <= level for risk, level in zip(risks, spec.levels, strict=True)]
    return minimum(objective, membership + caps)


def level_function(spec, level, scales):
    """H(level), the least over the domain of max_i scales[i] (risk_i - level_i)."""
    values, membership = spec.expressions()
    height = cp.Variable()
    caps = [
        scale * (value - cap) <= height
        for scale, value, cap in zip(scales, values, [level, *spec.levels], strict=True)
    ]
    return minimum(height, membership + caps)


def at_most(smaller, larger, accuracy=ACCURACY):
    """Whether `smaller <= larger` up to `accuracy`. Either may be infinite."""
    return smaller <= larger or smaller - larger <= accuracy * (1 + min(abs(smaller), abs(larger)))
