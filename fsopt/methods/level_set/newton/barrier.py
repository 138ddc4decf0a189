"""Primal-dual logarithmic barriers for the domains with corners.

Each keeps positive slacks and their duals, and presents itself to the Newton step as a diagonal, a
linear term and at most one plane. A barrier does not mind how the columns are scaled, as a
projection would.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods.level_set.newton.quadratic import Plane
from fsopt.terms.domains import Box, Domain, L1Ball, L2Ball, Simplex

# The share of the way to the boundary that one step may go.
CAUTION = 0.995


@dataclass(frozen=True, eq=False)
class BarrierTerms:
    diagonal: Vector
    linear: Vector
    plane: Plane | None


class Barrier(ABC):
    """-weight * sum(log(slacks)). `start` is a point strictly inside, near the one given."""

    start: Vector
    slacks: Vector

    def set_gap(self, gap: float) -> None:
        """Starts with the weight whose central point is `gap` from optimal."""
        self.weight = gap / len(self.slacks)
        self.duals = self.weight / self.slacks

    @property
    def gap(self) -> float:
        return self.weight * len(self.slacks)

    @abstractmethod
    def terms(self, x: Vector) -> BarrierTerms: ...

    @abstractmethod
    def slack_changes(self, direction: Vector, multiplier: float) -> Vector: ...

    @abstractmethod
    def snap(self, x: Vector, curvature: Vector) -> Vector:
        """`x`, moved onto the faces that hold it more stiffly than the risks' `curvature` does."""

    def longest_step(self, changes: Vector) -> float:
        return _longest_step(self.slacks, changes)

    def along(self, changes: Vector, step: float) -> tuple[float, float]:
        """The barrier's change after `step`, and its derivative there."""
        rates = changes / self.slacks
        rise = -np.log1p(step * rates).sum()
        return float(self.weight * rise), float(-self.weight * (rates / (1 + step * rates)).sum())

    def advance(self, changes: Vector, step: float) -> None:
        dual_changes = (self.weight - self.duals * changes) / self.slacks - self.duals
        duals = self.duals + _longest_step(self.duals, dual_changes) * dual_changes
        self.slacks = self.slacks + step * changes
        central = self.weight / self.slacks
        self.duals = np.clip(duals, 1e-6 * central, 1e6 * central)


def _longest_step(values: Vector, changes: Vector) -> float:
    return CAUTION / max(CAUTION, float((-changes / values).max()))


class BoxBarrier(Barrier):
    def __init__(self, lower: Vector, upper: Vector, x: Vector, push: Vector) -> None:
        self.lower, self.upper = lower, upper
        self.above = np.flatnonzero(np.isfinite(lower) & (lower < upper))
        self.below = np.flatnonzero(np.isfinite(upper) & (lower < upper))
        push = np.minimum(push, (upper - lower) / 4)
        self.start = np.clip(x, lower + push, upper - push)
        # Slacks live apart from x, since a difference from a large bound would lose their digits.
        self.slacks = np.concatenate(
            [
                np.maximum(self.start - lower, push)[self.above],
                np.maximum(upper - self.start, push)[self.below],
            ]
        )

    def _gather(self, values: Vector, sign: float) -> Vector:
        total = np.zeros(len(self.start))
        total[self.above] = values[: len(self.above)]
        total[self.below] += sign * values[len(self.above) :]
        return total

    def terms(self, x: Vector) -> BarrierTerms:
        diagonal = self._gather(self.duals / self.slacks, 1)
        return BarrierTerms(diagonal, self._gather(-self.weight / self.slacks, -1), None)

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        return np.concatenate([direction[self.above], -direction[self.below]])

    def snap(self, x: Vector, curvature: Vector) -> Vector:
        held = self._gather(self.duals / self.slacks, -1)
        return np.where(held > curvature, self.lower, np.where(-held > curvature, self.upper, x))


class SimplexBarrier(BoxBarrier):
    def __init__(self, cap: float, x: Vector, share: float) -> None:
        n = len(x)
        x = (1 - share) * x + share / n
        upper = np.full(n, cap if cap < 1 else np.inf)
        push = np.full(n, share * min(1 / n, cap - 1 / n) / 2)
        super().__init__(np.zeros(n), upper, x, push)

    def terms(self, x: Vector) -> BarrierTerms:
        box = super().terms(x)
        return BarrierTerms(box.diagonal, box.linear, Plane(np.ones(len(x)), x.sum() - 1, 0.0))

    def snap(self, x: Vector, curvature: Vector) -> Vector:
        snapped = super().snap(x, curvature)
        # The coordinates that the risks feel least make up the sum.
        yields = (snapped == x) / curvature
        if yields.any():
            snapped += (1 - snapped.sum()) * (yields / yields.sum())
        return snapped


class L1Barrier(Barrier):
    """The slacks are the positive parts of x, its negative parts, and the unused radius."""

    def __init__(self, radius: float, x: Vector, push: Vector, share: float) -> None:
        self.start = (1 - share) * x
        unused = max(radius - np.abs(self.start).sum(), share * radius)
        padding = unused / (2 * len(x) + 2)
        parts = [np.maximum(self.start, 0) + padding, np.maximum(-self.start, 0) + padding]
        self.slacks = np.concatenate([*parts, [2 * padding]])

    def _eliminated(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Per coordinate: the two parts' give, their joint give, and the barrier's joint pull."""
        plus, minus = np.split((self.slacks / self.duals)[:-1], 2)
        pulls = np.split(self.weight / self.slacks[:-1], 2)
        return plus, minus, 2 * plus * minus / (plus + minus), pulls[0] + pulls[1]

    def terms(self, x: Vector) -> BarrierTerms:
        plus, minus, joint, pull = self._eliminated()
        centres = np.split(self.weight / self.duals[:-1], 2)
        plane = Plane(
            (plus - minus) / (plus + minus),
            float(joint @ pull + self.weight / self.duals[-1]),
            float(2 * joint.sum() + self.slacks[-1] / self.duals[-1]),
        )
        return BarrierTerms(1 / (plus + minus), (centres[1] - centres[0]) / (plus + minus), plane)

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        plus, minus, joint, pull = self._eliminated()
        common, moved = joint * (pull / 2 - multiplier), direction / (plus + minus)
        unused = (self.weight - multiplier * self.slacks[-1]) / self.duals[-1]
        return np.concatenate([common + plus * moved, common - minus * moved, [unused]])

    def snap(self, x: Vector, curvature: Vector) -> Vector:
        plus, minus, _, _ = self._eliminated()
        return np.where(1 > (plus + minus) * curvature, 0.0, x)


def fixed_coordinates(domain: Domain, n: int) -> np.ndarray:
    """The coordinates that the domain leaves no room to move."""
    if isinstance(domain, Box):
        return np.broadcast_to(np.equal(domain.lower, domain.upper), n)
    if isinstance(domain, Simplex):
        return np.full(n, domain._effective_cap * n <= 1 + 1e-14)
    return np.full(n, isinstance(domain, L1Ball | L2Ball) and domain.radius == 0)


def make_barrier(domain: Domain, x: Vector, push: Vector, share: float) -> Barrier | None:
    """A start moves inwards by `push` from a box's faces, or by `share` towards the centre."""
    if fixed_coordinates(domain, len(x)).all():
        return None
    if isinstance(domain, Simplex):
        return SimplexBarrier(domain._effective_cap, x, share)
    if isinstance(domain, L1Ball):
        return L1Barrier(domain.radius, x, push, share)
    if isinstance(domain, Box):
        lower, upper = (np.broadcast_to(end, len(x)) for end in (domain.lower, domain.upper))
        barrier = BoxBarrier(lower, upper, x, push)
        return barrier if len(barrier.slacks) else None
    return None
