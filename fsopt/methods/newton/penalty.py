"""The l1 penalty as a Newton step sees it: smoothed, and sharpened along with the barrier."""

from dataclasses import replace

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods import tuning
from fsopt.methods.newton.barrier import Barrier, BarrierTerms, Face


class SmoothedL1(Barrier):
    """l1 sqrt(x^2 + width^2) with width = weight / l1, plus the domain's barrier if it has one.

    Its curvature is primal-dual, as that of a smoothed loss is. Its "slack changes" are the step
    itself, followed by those of the domain.
    """

    def __init__(self, l1: Vector | float, x: Vector, domain: Barrier | None) -> None:
        self.l1, self.domain = l1, domain
        self.is_penalised = np.broadcast_to(np.greater(l1, 0), len(x))
        self.count, self.divisors = int(self.is_penalised.sum()), np.where(l1, l1, np.max(l1))
        self.start = self.x = x.copy() if domain is None else domain.start

    def begin(self, gap: float) -> None:
        self.weight = gap / self.count
        self.signs = self.x / self._lengths(self.x)
        if self.domain is not None:
            self.domain.begin(gap)

    def tighten(self, factor: float) -> None:
        self.weight *= factor
        if self.domain is not None:
            self.domain.tighten(factor)

    def slacken(self, factors: Vector) -> None:
        if self.domain is not None:
            self.domain.slacken(factors)

    @property
    def gap(self) -> float:
        """A coefficient adds at most 0.3 weights to the duality gap."""
        return 0.3 * self.weight * self.count + (self.domain.gap if self.domain else 0.0)

    def _lengths(self, x: Vector) -> Vector:
        return np.sqrt(x * x + (self.weight / self.divisors) ** 2)

    def value(self, x: Vector) -> float:
        return float((self.l1 * self._lengths(x)).sum())

    def terms(self, x: Vector) -> BarrierTerms:
        self.x, self.lengths = x, self._lengths(x)
        self.slopes = x / self.lengths
        self.bends = np.maximum(1 - self.signs * self.slopes, 0) / self.lengths
        diagonal, linear = self.l1 * self.bends, self.l1 * self.slopes
        if self.domain is None:
            return BarrierTerms(diagonal, linear, None)
        terms = self.domain.terms(x)
        return BarrierTerms(terms.diagonal + diagonal, terms.linear + linear, terms.plane)

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        if self.domain is None:
            return direction
        return np.concatenate([direction, self.domain.slack_changes(direction, multiplier)])

    def longest_step(self, changes: Vector) -> float:
        return self.domain.longest_step(changes[len(self.x) :]) if self.domain else 1.0

    def along(self, changes: Vector, step: float) -> tuple[float, float]:
        direction, rest = np.split(changes, [len(self.x)])
        moved = self.x + step * direction
        lengths = self._lengths(moved)
        # The difference of the two lengths, without cancellation.
        pulls = self.l1 * direction
        rise = step * pulls @ ((moved + self.x) / (lengths + self.lengths))
        rate = pulls @ (moved / lengths)
        own_rise, own_rate = self.domain.along(rest, step) if self.domain else (0.0, 0.0)
        return float(rise + own_rise), float(rate + own_rate)

    def advance(self, changes: Vector, step: float) -> None:
        direction, rest = np.split(changes, [len(self.x)])
        self.signs = np.clip(self.slopes + self.bends * direction, -1, 1)
        if self.domain is not None:
            self.domain.advance(rest, step)

    def face(self, x: Vector, curvature: Vector) -> Face:
        face = self.domain.face(x, curvature) if self.domain else Face(np.zeros(len(x), bool), x)
        face = self.with_zeros(face, x)
        return replace(face, linear=self.l1 * np.sign(face.corner))

    def with_zeros(self, face: Face, x: Vector) -> Face:
        """The same face, on which the coefficients near zero are held there."""
        is_near = np.abs(x) < tuning.ZERO_WIDTHS * self.weight / self.divisors
        zero = ~face.held & is_near & self.is_penalised
        corner, plane = np.where(zero, 0.0, face.corner), face.plane
        if plane is not None:
            offset = plane.offset + float(plane.normal @ (corner - face.corner))
            plane = plane._replace(normal=np.where(zero, 0.0, plane.normal), offset=offset)
        return Face(face.held | zero, corner, plane, face.diagonal)
