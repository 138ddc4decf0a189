"""Each method's objective gap against its oracle calls.

A call is one inner value, one inner Jacobian, or one use of an outer function. Every method pays 3n
for a snapshot or full gradient, and for each call that its general statement makes in a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

import fsopt
from fsopt.data.checks import Vector
from fsopt.methods.base import Progress
from fsopt.methods.svrpda.affine import AffineEpochs

BUDGET, TARGET = 400, 1e-8  # calls over n; objective gap
# The grids of every tuned stochastic method: steps times the covariance's trace, and n / M.
STEPS = 2.0 ** np.arange(-8, -1)
EPOCH_DIVISORS = (1, 4)
BATCHES = (1, 4)


class Portfolio:
    def __init__(self, returns: Vector) -> None:
        self.returns, self.mean = returns, returns.mean(axis=0)
        self.covariance = np.cov(returns.T, bias=True)
        self.solution = np.linalg.solve(2 * self.covariance, self.mean)

    def gap(self, x: Vector) -> Any:
        error = x - self.solution
        return ((error @ self.covariance) * error).sum(axis=-1)


@dataclass(frozen=True)
class Curve:
    calls: Sequence[float]  # over n
    gaps: Sequence[float]

    @property
    def cost(self) -> tuple[float, float]:
        """The calls that reach the target, and to rank those that never do, the least gap."""
        points = [each for each in zip(self.calls, self.gaps, strict=True) if each[0] <= BUDGET]
        reached = min((calls for calls, gap in points if gap <= TARGET), default=np.inf)
        return reached, min(gap for _, gap in points)


def best_of(curves: Sequence[Curve]) -> Curve:
    return min(curves, key=lambda curve: curve.cost)


def gradient_descent(portfolio: Portfolio) -> Curve:
    """With the best of a fine grid of constant steps, up to the largest stable one."""
    values, vectors = np.linalg.eigh(portfolio.covariance)
    start, counts = portfolio.solution @ vectors, np.arange(BUDGET // 3 + 1)
    errors = (
        start * (1 - share * values / values[-1]) ** counts[:, None]
        for share in np.linspace(0.5, 2, 151)
    )
    return best_of([Curve(list(3 * counts), list(error**2 @ values)) for error in errors])


def svrpda(portfolio: Portfolio, method: str, **options: Any) -> Curve:
    """The public method, with its safeguard, whose restores are paid for."""
    calls: list[float] = []
    gaps: list[float] = []

    class Counted(AffineEpochs):
        spent = 0.0

        def snapshot(self) -> Progress | None:
            calls.append(self.spent)
            gaps.append(portfolio.gap(self.position))
            self.spent += 3
            return super().snapshot()

        def advance(self, n_steps: int, shortening: float) -> bool:
            self.spent += (5 + self.samples_jacobians) * n_steps / self.n_terms
            return super().advance(n_steps, shortening)

    problem = fsopt.models.mean_variance(portfolio.returns)
    with patch("fsopt.methods.svrpda.methods.AffineEpochs", Counted):
        fsopt.solve(problem, method, tol=1e-11, callback=lambda _: calls[-1] > BUDGET, **options)
    return Curve(calls, gaps)


def tuned_svrpda(portfolio: Portfolio, method: str) -> Curve:
    n, trace = len(portfolio.returns), portfolio.covariance.trace()
    return best_of(
        [
            svrpda(portfolio, method, primal_step=step / trace, epoch_length=n // divisor)
            for step, divisor in product(STEPS, EPOCH_DIVISORS)
        ]
    )


def tuned_compositional_svrg(portfolios: Sequence[Portfolio], variant: int) -> list[Curve]:
    runs = [
        _compositional_svrg(portfolios, variant, batch, divisor)
        for batch, divisor in product(BATCHES, EPOCH_DIVISORS)
    ]
    return [best_of([curve for run in runs for curve in run[k]]) for k in range(len(portfolios))]


@np.errstate(over="ignore", invalid="ignore")
def _compositional_svrg(
    portfolios: Sequence[Portfolio], variant: int, batch: int, divisor: int
) -> list[list[Curve]]:
    """The methods of Lian, Wang and Liu on equation 5, for all portfolios and steps at once.

    With s = x - snapshot, a batch's mean return m estimates the inner mean, and the gradient
    estimate is the snapshot's plus 2 <r_i - m, s> (r_i - r_j). The second variant also reduces the
    variance of the Jacobian, which for affine maps puts the mean return in place of r_j.
    """
    rng = np.random.default_rng(0)
    R = np.stack([each.returns for each in portfolios], axis=1)
    n, mean, C = len(R), R.mean(axis=0), np.array([each.covariance for each in portfolios])
    length = n // divisor
    steps = (STEPS / np.trace(C, axis1=1, axis2=2)[:, None])[:, :, None]
    x = np.zeros((len(portfolios), len(STEPS), R.shape[2]))
    calls = np.arange(0, BUDGET, 3 + (2 * batch + 4) * length / n)
    gaps = []
    for _ in calls:
        gaps.append([each.gap(points) for each, points in zip(portfolios, x, strict=True)])
        drift, shift = steps * (2 * x @ C - mean[:, None]), np.zeros_like(x)
        rows = R[rng.integers(n, size=length)]
        probes = 2 * (rows - R[rng.integers(n, size=(batch, length))].mean(axis=0))
        directions = rows - (R[rng.integers(n, size=length)] if variant == 1 else mean)
        for probe, direction in zip(probes[..., None], directions[:, :, None], strict=True):
            shift -= drift + (steps * (shift @ probe)) * direction
        x += shift
    table = np.nan_to_num(np.array(gaps), nan=np.inf).transpose(1, 2, 0)
    return [[Curve(list(calls), list(row)) for row in rows] for rows in table]
