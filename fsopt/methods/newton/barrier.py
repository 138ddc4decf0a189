"""Primal-dual logarithmic barriers for the domains with corners.

Each keeps positive slacks and their duals, and presents itself to the Newton step as a diagonal, a
linear term and at most one plane. A barrier does not mind how the columns are scaled, as a
projection would. Vectors here have an entry per coefficient.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.methods import tuning
from fsopt.methods.newton.subproblem import Plane


@dataclass(frozen=True, eq=False)
class BarrierTerms:
    diagonal: Vector
    linear: Vector
    plane: Plane | None


@dataclass(frozen=True, eq=False)
class Face:
    """The face that the barrier is approaching: `corner` is x with the held entries on it."""

    held: NDArray[np.bool_]
    corner: Vector
    plane: Plane | None = None
    # What the face adds to the objective's curvature and gradient.
    diagonal: float = 0.0
    linear: Vector | float = 0.0


class Barrier(ABC):
    """weight * sum(tethers * slacks - log(slacks)). `start` is strictly inside the domain.

    A tether keeps the barrier from pushing x towards a far centre, or without end.
    """

    start: Vector
    slacks: Vector
    tethers: Vector | float = 0.0

    def begin(self, gap: float) -> None:
        """Takes the weight whose central point is `gap` from optimal."""
        self.weight = gap / len(self.slacks)
        self.duals = self.weight / self.slacks

    def tighten(self, factor: float) -> None:
        self.weight *= factor

    def slacken(self, factors: Vector) -> None:  # noqa: B027
        """Lets each coefficient go so many times as far before its tether pulls."""

    @property
    def gap(self) -> float:
        return self.weight * float(np.maximum(self.tethers * self.slacks - 1, 1).sum())

    @abstractmethod
    def terms(self, x: Vector) -> BarrierTerms: ...

    @abstractmethod
    def slack_changes(self, direction: Vector, multiplier: float) -> Vector: ...

    @abstractmethod
    def face(self, x: Vector, curvature: Vector) -> Face:
        """Holds the coordinates where the barrier is stiffer than the risks' `curvature`."""

    def longest_step(self, changes: Vector) -> float:
        return _longest_step(self.slacks, changes)

    def along(self, changes: Vector, step: float) -> tuple[float, float]:
        """The barrier's change after `step`, and its derivative there."""
        rates = changes / self.slacks
        pull = (self.tethers * changes).sum()
        rise = step * pull - np.log1p(step * rates).sum()
        rate = pull - (rates / (1 + step * rates)).sum()
        return float(self.weight * rise), float(self.weight * rate)

    def advance(self, changes: Vector, step: float) -> None:
        self._advance(changes, step * changes)

    def _advance(self, changes: Vector, moves: Vector) -> None:
        dual_changes = (self.weight - self.duals * changes) / self.slacks - self.duals
        duals = self.duals + _longest_step(self.duals, dual_changes) * dual_changes
        self.slacks = self.slacks + moves
        central = self.weight / self.slacks
        self.duals = np.clip(duals, 1e-6 * central, 1e6 * central)


def _longest_step(values: Vector, changes: Vector) -> float:
    return tuning.TO_BOUNDARY / max(tuning.TO_BOUNDARY, float((-changes / values).max()))


class BoxBarrier(Barrier):
    def __init__(self, lower: Vector, upper: Vector, x: Vector, push: Vector) -> None:
        """The start keeps `push` away from the faces."""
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
        self.tethers = 0.01 / self.slacks

    def slacken(self, factors: Vector) -> None:
        self.tethers = self.tethers / np.concatenate([factors[self.above], factors[self.below]])

    def _gather(self, values: Vector, sign: float) -> Vector:
        total = np.zeros(len(self.start))
        total[self.above] = values[: len(self.above)]
        total[self.below] += sign * values[len(self.above) :]
        return total

    def _plane(self, x: Vector, free: NDArray[np.bool_]) -> Plane | None:
        return None

    def terms(self, x: Vector) -> BarrierTerms:
        return BarrierTerms(
            self._gather(self.duals / self.slacks, 1),
            self._gather(self.weight * (self.tethers - 1 / self.slacks), -1),
            self._plane(x, np.ones(len(x), dtype=bool)),
        )

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        return np.concatenate([direction[self.above], -direction[self.below]])

    def face(self, x: Vector, curvature: Vector) -> Face:
        stiffness = self._gather(self.duals / self.slacks, -1)
        held = np.abs(stiffness) > curvature
        corner = np.where(held, np.where(stiffness > 0, self.lower, self.upper), x)
        return Face(held, corner, self._plane(corner, ~held))


class SimplexBarrier(BoxBarrier):
    def __init__(self, cap: float, x: Vector, share: float) -> None:
        """The start moves by `share` towards the centre."""
        n = len(x)
        upper = np.full(n, cap if cap < 1 else np.inf)
        push = np.full(n, share * min(1 / n, cap - 1 / n) / 2)
        super().__init__(np.zeros(n), upper, (1 - share) * x + share / n, push)
        self.tethers = 0.0

    def _plane(self, x: Vector, free: NDArray[np.bool_]) -> Plane:
        return Plane(free.astype(float), float(x.sum()) - 1, 0.0)


class L1Barrier(Barrier):
    """The slacks are the positive parts of x, its negative parts, and the unused radius."""

    def __init__(self, radius: float, x: Vector, share: float) -> None:
        """The start moves by `share` towards the centre."""
        self.radius = radius
        self.start = (1 - share) * x
        unused = max(radius - np.abs(self.start).sum(), share * radius)
        padding = unused / (2 * len(x) + 2)
        parts = [np.maximum(self.start, 0) + padding, np.maximum(-self.start, 0) + padding]
        self.slacks = np.concatenate([*parts, [2 * padding]])

    def _eliminated(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Per coordinate: the two parts' give, their joint give, and the barrier's joint pull."""
        plus, minus = (self.slacks / self.duals)[:-1].reshape(2, -1)
        pull = (self.weight / self.slacks[:-1]).reshape(2, -1).sum(axis=0)
        return plus, minus, 2 * plus * minus / (plus + minus), pull

    def terms(self, x: Vector) -> BarrierTerms:
        plus, minus, joint, pull = self._eliminated()
        centres = (self.weight / self.duals[:-1]).reshape(2, -1)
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

    def face(self, x: Vector, curvature: Vector) -> Face:
        plus, minus, _, _ = self._eliminated()
        held = (plus + minus) * curvature < 1
        corner = np.where(held, 0.0, x)
        offset = float(np.abs(corner).sum() + self.slacks[-1]) - self.radius
        return Face(held, corner, Plane(np.sign(corner), offset, self.slacks[-1] / self.duals[-1]))


class CurvedBarrier(Barrier):
    """Its last slack bends along a step, and falls by `bend` times the square of the length."""

    bend: Vector

    def longest_step(self, changes: Vector) -> float:
        # The chord's fall is the positive root of fall^2 + change fall = bend room.
        change, product = changes[-1], self.bend[-1] * tuning.TO_BOUNDARY * self.slacks[-1]
        chord = np.append(changes[:-1], (change - np.sqrt(change**2 + 4 * product)) / 2)
        return super().longest_step(chord)

    def along(self, changes: Vector, step: float) -> tuple[float, float]:
        chord = changes - step * self.bend
        rise, rate = super().along(chord, step)
        unused = self.slacks[-1] + step * chord[-1]
        return rise, rate + float(self.weight * step * self.bend[-1] / unused)

    def advance(self, changes: Vector, step: float) -> None:
        self._advance(changes, step * (changes - step * self.bend))


class BallBarrier(CurvedBarrier):
    """Beside linear rows, a step cannot obey the ball exactly."""

    def __init__(self, radius: float, x: Vector, share: float) -> None:
        self.start = x * min(1.0, (1 - share / 2) * radius / (float(np.sqrt(x @ x)) or 1.0))
        self.slacks = np.array([(radius**2 - self.start @ self.start) / 2])

    def terms(self, x: Vector) -> BarrierTerms:
        dual, slack = float(self.duals[0]), float(self.slacks[0])
        plane = Plane(x, self.weight / dual, slack / dual)
        return BarrierTerms(np.full(len(x), dual), np.zeros(len(x)), plane)

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        self.bend = np.array([direction @ direction / 2])
        return (self.weight - multiplier * self.slacks) / self.duals

    def face(self, x: Vector, curvature: Vector) -> Face:
        return Face(np.zeros(len(x), bool), x, self.terms(x).plane, float(self.duals[0]))


class ElasticNetBarrier(CurvedBarrier, L1Barrier):
    """For |x|_1 + |x|^2 / (2 gamma) <= radius / gamma."""

    def __init__(self, gamma: float, radius: float, x: Vector, share: float) -> None:
        super().__init__((radius - (1 - share) ** 2 * float(x @ x) / 2) / gamma, x, share)
        self.gamma, self.radius = gamma, radius / gamma
        self.bend = np.zeros(len(self.slacks))

    def terms(self, x: Vector) -> BarrierTerms:
        flat = super().terms(x)
        assert flat.plane is not None
        plane = flat.plane._replace(normal=flat.plane.normal + x / self.gamma)
        return BarrierTerms(flat.diagonal + self.duals[-1] / self.gamma, flat.linear, plane)

    def slack_changes(self, direction: Vector, multiplier: float) -> Vector:
        self.bend[-1] = direction @ direction / (2 * self.gamma)
        return super().slack_changes(direction, multiplier)

    def face(self, x: Vector, curvature: Vector) -> Face:
        flat = super().face(x, curvature)
        assert flat.plane is not None
        tilt = flat.corner / self.gamma
        offset = flat.plane.offset + float(tilt @ flat.corner) / 2
        plane = Plane(flat.plane.normal + tilt, offset, flat.plane.compliance)
        return Face(flat.held, flat.corner, plane, float(self.duals[-1] / self.gamma))
