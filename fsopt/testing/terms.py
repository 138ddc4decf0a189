"""Losses, risks and domains from plain data. Apart from `build`, none uses fsopt's formulas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from fsopt.data.checks import Vector
from fsopt.terms.domains import Box, Domain, ElasticNetBall, L1Ball, L2Ball, NuclearBall, Simplex
from fsopt.terms.losses import Huber, Loss, Quantile
from fsopt.terms.risk import Risk

MARGIN_LOSSES = ("hinge", "smoothed_hinge", "squared_hinge", "logistic")
LOSS_NAMES = (*MARGIN_LOSSES, "squared", "absolute", "huber", "quantile", "linear")
# Only some methods take these, so a strategy draws them only when asked to.
LOG_LINK_LOSSES = ("poisson", "gamma")

# The relative round-off that is forgiven in a norm or a sum.
SLACK = 1e-11


@dataclass(frozen=True)
class LossSpec:
    """A loss by name.

    Parameters
    ----------
    name : str
    parameter : float, optional
        Huber's delta or the quantile, if not the default.

    Examples
    --------
    >>> from fsopt.testing import LossSpec
    >>> LossSpec("quantile", 0.9).parameter
    0.9
    """

    name: str
    parameter: float | None = None

    def build(self) -> str | Loss:
        if self.parameter is None:
            return self.name
        return Huber(self.parameter) if self.name == "huber" else Quantile(self.parameter)

    @np.errstate(over="ignore")
    def values(self, y: Vector, s: Vector) -> Vector:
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
            case "poisson":
                return np.exp(s) - margin + xlogy(y, y) - y
            case "gamma":
                return y * np.exp(-s) + s - np.log(y) - 1
        raise ValueError(f"Unknown loss {self.name!r}; choose from {', '.join(LOSS_NAMES)}.")


@dataclass(frozen=True, eq=False)
class RiskSpec:
    """The arguments of a `Risk`.

    Parameters
    ----------
    X, y, weights, offset
        As for `Risk`.
    loss : LossSpec

    Examples
    --------
    >>> import numpy as np
    >>> from fsopt.testing import LossSpec, RiskSpec
    >>> risk = RiskSpec(np.eye(2), np.array([1.0, -1.0]), LossSpec("hinge"))
    >>> print(risk.shares)
    [0.5 0.5]
    """

    X: Any
    y: Vector
    loss: LossSpec
    weights: Vector | None = None
    offset: Vector | None = None

    @cached_property
    def dense(self) -> Vector:
        """X as an array of float64."""
        return as_dense(self.X)

    @cached_property
    def shares(self) -> Vector:
        """The weights, summing to 1."""
        return as_shares(self.weights, len(self.y))

    def build(self) -> Risk:
        return Risk(
            self.X, self.y, loss=self.loss.build(), weights=self.weights, offset=self.offset
        )

    def losses(self, x: Vector, intercept: float = 0.0) -> Vector:
        scores = self.dense @ x + intercept + (0.0 if self.offset is None else self.offset)
        return self.loss.values(self.y, scores)

    def value(self, x: Vector, intercept: float = 0.0) -> float:
        return float(self.shares @ np.where(self.shares > 0, self.losses(x, intercept), 0.0))


def as_dense(X: Any) -> Vector:
    return np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=np.float64)


def as_shares(weights: Vector | None, n_rows: int) -> Vector:
    return np.full(n_rows, 1 / n_rows) if weights is None else weights / np.sum(weights)


def contains(domain: Domain | NuclearBall | None, x: Vector) -> bool:
    if not np.isfinite(x).all():
        return False
    match domain:
        case None:
            return True
        case L2Ball():
            return is_within(np.hypot.reduce(np.abs(x)), domain.radius)
        case L1Ball():
            return is_within(np.abs(x).sum(), domain.radius)
        case ElasticNetBall():
            return is_within(domain.gamma * np.abs(x).sum() + x @ x / 2, domain.radius)
        case NuclearBall():
            return is_within(np.linalg.norm(x, "nuc"), domain.radius)
        case Simplex():
            capped = is_within(x.max(), domain.cap or 1)
            return bool(capped and x.min() >= 0 and abs(x.sum() - 1) <= SLACK)
        case Box():
            return bool(np.all((domain.lower <= x) & (x <= domain.upper)))
    raise TypeError(f"domain is {domain!r}; give one of fsopt's domains, or None.")


def is_within(size: Any, limit: float) -> bool:
    return bool(size <= limit * (1 + SLACK))


def _huber(residual: Vector, delta: float) -> Vector:
    inner = np.minimum(np.abs(residual), delta)
    return inner * (np.abs(residual) - inner / 2)
