"""The robust risk as a smooth function of the scores and one threshold t:

    t + sum_i q_i max over r > 0 of [r (h_i - t) - (penalty/2) (r - 1)^2 + barrier log r].

Its minimum over t tends to the robust risk as the barrier and the hinge's rounding vanish. The
maximiser r is the ratio of a row's worst-case weight to its base probability.
"""

from dataclasses import dataclass

import numpy as np

from fsopt._core.losses import values_and_slopes
from fsopt.data.checks import Vector
from fsopt.data.stack import Stack
from fsopt.problems.robust import RobustJudge
from fsopt.terms.losses import Squared


@dataclass(frozen=True, eq=False)
class Rows:
    """The smoothed risk, and each row's part in it."""

    value: float
    losses: Vector
    slopes: Vector
    ratios: Vector


class Smoothing:
    def __init__(self, judge: RobustJudge, size: float) -> None:
        """`size` is about the error that it begins with."""
        self.base, self.penalty = judge.adversary.base, judge.adversary.penalty
        self.targets, self.loss = judge.statement.samples[0].targets, judge.stack.losses[0]
        self.width = 0.0 if judge.statement.bands[0] else size
        # A large penalty keeps every ratio positive by itself.
        self.barrier = 0.3 * size / (1 + self.penalty / size) ** 2

    def at(self, scores: Vector, threshold: float) -> Rows:
        penalty, barrier = self.penalty, self.barrier
        losses, slopes = self._losses(scores)
        excesses = losses - threshold
        # The positive root of penalty r^2 - lifted r = barrier, without cancellation.
        lifted = excesses + penalty
        root = np.sqrt(lifted * lifted + 4 * penalty * barrier)
        root += np.abs(lifted)
        ratios = np.where(lifted > 0, root * (0.5 / penalty), 2 * barrier / root)
        excesses *= ratios
        excesses += barrier * np.log(ratios)
        excesses -= penalty / 2 * np.square(ratios - 1)
        return Rows(threshold + float(self.base @ excesses), losses, slopes, ratios)

    def _losses(self, scores: Vector) -> tuple[Vector, ...]:
        if not self.width:
            return values_and_slopes(self.loss, self.targets, scores)
        shortfalls = 1 - self.targets * scores
        lengths = np.sqrt(shortfalls * shortfalls + self.width**2)
        shortfalls += lengths
        shortfalls *= 0.5
        return shortfalls, -self.targets * shortfalls / lengths


class CoupledStack(Stack):
    """Sums any slopes, unclipped. Its Hessians lack the outer product of `coupling`.

    That product is what eliminating the threshold takes from the coefficients' Hessian.
    """

    def __init__(self, stack: Stack) -> None:
        super().__init__(
            stack.samples,
            [Squared()._formula._asdict()],
            intercept=stack.size > stack.n_columns,
            threads=stack.threads,
            meter=stack.meter,
        )
        self.coupling = np.zeros(self.size)

    def transposed(self, factors: Vector) -> Vector:
        return self.combine(factors).products[0]

    def gram(self, curvatures: Vector, weights: Vector) -> Vector:
        lower = super().gram(curvatures, weights)
        lower -= np.outer(self.coupling, self.coupling)
        return lower

    def hessian_products(self, curvatures: Vector, weights: Vector, vectors: Vector) -> Vector:
        products = super().hessian_products(curvatures, weights, vectors)
        products -= np.outer(vectors @ self.coupling, self.coupling)
        return products
