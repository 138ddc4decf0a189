"""Broyden's method for the multipliers at which each cap, and a ball, is just met.

Risks and norms follow rough power laws in the multipliers, so it works on logarithms.
"""

import math

import numpy as np

from fsopt.data.checks import Vector
from fsopt.problems.risks.program import RiskProgram
from fsopt.terms.domains import L2Ball

LONGEST_MOVE = 1.5  # of a logarithm
FARTHEST = 40.0  # from its first value
FIRST_POWER = 0.8  # a risk or norm is first taken to fall as this power of its multiplier
INSIDE = 0.25  # the share of the tolerance that aiming inside the constraints may cost


class Multipliers:
    """A ball is the cap |x|^2 / 2 <= radius^2 / 2, whose multiplier adds to the ridge."""

    def __init__(self, program: RiskProgram, scales: Vector, score: float) -> None:
        self.l2, self.n_caps = program.l2, len(program.levels) - 1
        self.radius = program.domain.radius if isinstance(program.domain, L2Ball) else math.inf
        self.levels, self.first = program.levels[1:], scales[1:]
        if self.radius < math.inf:
            radius = min(max(self.radius, 1e-50), 1e50)
            self.levels = np.append(self.levels, radius**2 / 2)
            self.first = np.append(self.first, score / 2 / radius**2)
        self.logs: Vector = np.zeros(len(self.levels))
        self.jacobian = -FIRST_POWER * np.eye(len(self.levels))
        self.last: tuple[Vector, Vector] | None = None
        self.least_gap, self.setbacks = math.inf, 0

    @property
    def values(self) -> Vector:
        return self.first * np.exp(self.logs)

    def resume(self, weights: Vector, pull: float) -> None:
        """From the risks' weights, and the norm of their slopes' weighted sum."""
        known = np.append(weights[1:], pull / self.radius - self.l2)[: len(self.first)]
        self.logs = np.log(np.clip(known / self.first, 1e-3, 1e10))

    def weights_and_ridge(self) -> tuple[Vector, float]:
        caps, ball = np.split(self.values, [self.n_caps])
        return np.append(1.0, caps), self.l2 + float(ball.sum())

    def gap(self, risks: Vector, norm: float, allowed: float) -> float:
        """By which complementary slackness fails."""
        return float(self.values @ np.abs(self._capped(risks, norm) - self._targets(allowed)))

    def move(self, risks: Vector, norm: float, allowed: float) -> None:
        capped, targets = self._capped(risks, norm), self._targets(allowed)
        gap = self.gap(risks, norm, allowed)
        self.setbacks += gap > 3 * self.least_gap
        self.least_gap = min(self.least_gap, gap)
        errors = np.log(np.clip(capped / targets, 1e-2, 1e100))
        if self.last is not None and (step := self.logs - self.last[0]).any():
            surprise = errors - self.last[1] - self.jacobian @ step
            self.jacobian += np.outer(surprise, step) / (step @ step)
        self.last = self.logs, errors
        step = np.linalg.lstsq(self.jacobian, -errors, rcond=None)[0].astype(np.float64)
        # The dual function is concave, and its gradient is each constraint's excess.
        if not step @ (self.values * (capped - targets)) > 0:
            self.jacobian, step = -FIRST_POWER * np.eye(len(errors)), errors / FIRST_POWER
        step = np.clip(step, -LONGEST_MOVE, LONGEST_MOVE)
        self.logs = np.clip(self.logs + step, -FARTHEST, FARTHEST)

    def _capped(self, risks: Vector, norm: float) -> Vector:
        return np.append(risks[1:], norm * norm / 2)[: len(self.levels)]

    def _targets(self, allowed: float) -> Vector:
        margins = INSIDE * allowed / len(self.levels) / self.values
        return self.levels - np.minimum(margins, 1e-3 * self.levels)
