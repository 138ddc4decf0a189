"""What the engine asks of the function that it minimises, and what it tells of each step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods import tuning
from fsopt.methods.base import Settings
from fsopt.methods.newton.damping import Damping
from fsopt.methods.newton.hessian import Hessian
from fsopt.methods.newton.region import Region
from fsopt.methods.newton.subproblem import Solution, Subproblem

ONE, NO_ERRORS = np.ones(1), np.zeros(0)


class Candidate(NamedTuple):
    """A point of the domain, with its objective and then each constraint's risk."""

    point: Vector
    values: Vector
    round_off: Vector | None = None  # of the values, where it is known already


class Expansion(NamedTuple):
    """The model to second order: the maximum of some linear functions, plus a quadratic."""

    gradients: Vector  # a row for each function
    hessian: Hessian  # without the ridge
    ridge: Vector | float
    offsets: Vector = np.zeros(1)  # the functions' values, less any one number
    weights: Vector = ONE  # a guess at their weights in the maximum


class System(NamedTuple):
    """One Newton system, solved."""

    point: Vector
    hessian: Hessian
    diagonal: Vector  # the damping and the ridge
    subproblem: Subproblem
    solution: Solution


class Line(ABC):
    """The model along a Newton direction, without the domain's barrier."""

    derivative: float  # at length 0, or an upper bound on it
    decrement: float  # the squared Newton decrement
    round_off: float  # of the model's value

    @abstractmethod
    def change(self, length: float) -> tuple[float, float]:
        """The rise since length 0, and the derivative."""


class FaceStep(NamedTuple):
    """A Newton step from `corner`, within the face of the domain that the barrier approaches."""

    corner: Vector
    direction: Vector


class Step(NamedTuple):
    """What the engine did."""

    system: System
    line: Any
    length: float
    error: float  # that the smoothing and the barrier added to the gap
    face: FaceStep | None
    stalled: bool  # whether more steps are pointless


class SmoothModel(ABC):
    """A convex function at a point, with any kinks smoothed and any faces behind a barrier."""

    settings: Settings
    region: Region
    damping: Damping
    stack: Any
    hessians: Any  # a `HessianSource`, or one like it
    point: Vector
    objective: float  # of the problem itself, and not of its smoothing
    least_error: float = 0.0  # below which the smoothing is not sharpened
    finest_share = 1.0  # nor below this share of the value's round-off
    gap = 0.0  # that its last dual estimate left, where the engine should heed it
    has_objective = True
    is_smoothed = False

    @abstractmethod
    def expand(self) -> Expansion: ...

    @abstractmethod
    def restrict(self, system: System) -> Line:
        """The model along the system's direction."""

    @abstractmethod
    def advance(self, system: System, line: Any, length: float, share: float) -> None:
        """Moves by `length`, which is `share` of what the barrier allowed."""

    @abstractmethod
    def candidates(self, step: Step) -> list[Candidate]:
        """The point after a step, and then that of its face step, with their true values."""

    @abstractmethod
    def dual_estimates(self, step: Step) -> list[Any]:
        """Dual points of the true problem, each with its `lower_bound`."""

    def is_early_for_bound(self, step: Step) -> bool:
        """Whether `dual_estimates` would cost a pass, and could not yet close the gap."""
        return False

    def smoothing_errors(self, system: System) -> Vector:
        """What each part of the smoothing adds to the gap."""
        return NO_ERRORS

    def sharpen(self, errors: Vector, goal: float) -> None:  # noqa: B027
        """Narrows the smoothing so that its errors may add up to `goal`."""

    def needed_gap(self, system: System) -> float:
        return self.settings.allowed_gap(self.objective)

    def is_sharp_enough(self, system: System, error: float) -> bool:
        return False

    @property
    def tightening(self) -> float:
        return tuning.TIGHTENING

    @property
    def face_reach(self) -> float:
        return tuning.FACE_STEP_REACH

    @property
    def has_faces(self) -> bool:
        return self.region.barrier is not None

    def face_gap(self) -> float:
        """What keeping away from the faces adds to the gap."""
        return self.region.barrier.gap if self.region.barrier else 0.0

    def face_subproblem(self, system: System) -> tuple[Vector, Any, Subproblem]:
        """A point on the nearby face, the coordinates held there, and the subproblem from it."""
        point, hessian, diagonal, subproblem, _ = system
        corner, held, face = self.region.subproblem_on_face(
            point, subproblem, diagonal, hessian.diagonal + diagonal
        )
        face.linear[:] += self.gradient_change(system, corner - point)
        return corner, held, face

    def gradient_change(self, system: System, shift: Vector) -> Vector | float:
        """Over a shift onto a face, without the ridge."""
        return system.hessian.curvature.times(shift[None])[0]

    def residual(self, step: Step, here: Candidate, dual: Any) -> float:
        """The first-order residual, where the problem may have no bound."""
        return math.inf

    def polished_duals(self, point: Vector, gap: float) -> Iterable[Any]:
        """Dearer attempts at the bound, from the last estimate and a point with about this gap."""
        return ()
