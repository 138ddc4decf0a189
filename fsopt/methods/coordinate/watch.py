"""Tells when the dual points of a coordinate method have stopped gaining, or gain too slowly."""

import math

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.methods.base import Progress, Settings
from fsopt.methods.best import Best
from fsopt.problems.regularized import RegularizedJudge
from fsopt.problems.risks.judge import DualPoint

# A run has stalled after so many dual points in a row that leave the gap as it was.
MOST_IDLE_PROOFS = 8
FIRST_PROOF = 32.0  # passes; after it, a run that ends early has a bound from its second half


class Watch:
    def __init__(
        self, judge: RegularizedJudge, start: Vector, most_idle: int = MOST_IDLE_PROOFS
    ) -> None:
        self.most_idle = most_idle
        floor = judge.trivial_dual(0)
        self.judge, self.best = judge, Best(start, floor.lower_bound, floor)
        self.idle_proofs, self.gap_to_beat = 0, math.inf
        self.next_proof = FIRST_PROOF

    @property
    def is_proof_due(self) -> bool:
        return self.judge.meter.passes >= self.next_proof

    @property
    def round_off(self) -> float:
        """Of the best objective."""
        return float(
            self.judge.value_round_off(np.array([self.best.objective]), self.best.point)[0]
        )

    @property
    def has_stalled(self) -> bool:
        return self.idle_proofs >= self.most_idle

    def offer_dual(self, dual: DualPoint) -> None:
        self.best.offer_dual(dual.lower_bound, dual)
        self.idle_proofs += 1
        self.next_proof = max(2 * self.judge.meter.passes, FIRST_PROOF)
        if self.best.gap < self.gap_to_beat:
            self.idle_proofs, self.gap_to_beat = 0, self.best.gap - self.round_off


class Patience:
    """Under "auto", a method may spend `allowance` passes, and fewer if it would need far more."""

    def __init__(self, meter: Meter, settings: Settings, allowance: float, forecasts: bool) -> None:
        self.meter, self.settings, self.forecasts = meter, settings, forecasts
        self.allowance = allowance if settings.may_hand_over else math.inf
        self.last_passes, self.last_gap, self.last_bound = 0.0, math.inf, -math.inf

    def is_spent(self, progress: Progress) -> bool:
        passes, gap = self.meter.passes, progress.objective - progress.lower_bound
        is_proof, self.last_bound = progress.lower_bound > self.last_bound, progress.lower_bound
        is_due = self.last_gap == math.inf or passes >= max(1.5 * self.last_passes, FIRST_PROOF)
        if self.forecasts and is_proof and is_due and gap > 0:
            rate = math.log(self.last_gap / gap) / max(passes - self.last_passes, 1)
            self.last_passes, self.last_gap = passes, gap
            allowed = max(self.settings.allowed_gap(progress.objective), 1e-12 * gap)
            # Shrinking speeds up the later epochs, so a forecast gets twice the allowance.
            if math.log(gap / allowed) > 2 * self.allowance * max(rate, 1e-9):
                return True
        return passes > self.allowance
