"""Damped Newton steps on a smooth model, along the path on which its smoothing vanishes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fsopt.methods import tuning
from fsopt.methods.newton.line_search import search
from fsopt.methods.newton.smooth_model import FaceStep, Line, SmoothModel, Step, System

Outcome = TypeVar("Outcome")


class Engine:
    def __init__(self, model: SmoothModel) -> None:
        self.model, self.region, self.barrier = model, model.region, model.region.barrier
        self.multiplier: Any = 0.0  # of the ball, or of the barrier's planes
        self.idle = self.blocked = 0

    def step(self) -> Step:
        """It raises FloatingPointError where extreme data take it out of range."""
        system = self._solve_system()
        line = self.model.restrict(system)
        face = self._step_to_face(system, line)
        length, share, gain = self._search_line(system, line)
        self._loosen_if_blocked(line, length, share)
        error, tightened = self._tighten_if_centred(system, line, length)
        self.model.advance(system, line, length, share)
        has_gained = tightened or (length > 0 and gain > 10 * line.round_off)
        return Step(system, line, length, error, face, self._is_stalled(has_gained))

    def _solve_system(self) -> System:
        model, region = self.model, self.region
        expansion = model.expand()
        diagonal = model.damping.diagonal + expansion.ridge * region.penalised
        subproblem = region.subproblem(
            model.point, expansion.offsets, expansion.gradients, diagonal
        )
        solution = expansion.hessian.minimise(subproblem, expansion.weights, self.multiplier)
        if not math.isfinite(solution.decrement):
            raise FloatingPointError("The step is beyond the range of floating point.")
        if len(region.fixed):
            solution.direction[region.fixed] = 0
        self.multiplier = solution.multiplier
        return System(model.point, expansion.hessian, diagonal, subproblem, solution)

    def _step_to_face(self, system: System, line: Line) -> FaceStep | None:
        """Near the end, also steps within the face that the barrier approaches, for exact zeros."""
        model, solution = self.model, system.solution
        if not (model.has_faces and model.has_objective):
            return None
        needed = max(model.needed_gap(system), 10 * line.round_off)
        if not model.face_gap() + line.decrement < model.face_reach * needed:
            return None
        corner, held, face = model.face_subproblem(system)
        direction = system.hessian.minimise(face, solution.weights, solution.multiplier).direction
        direction[held] = 0
        return FaceStep(corner, direction)

    def _search_line(self, system: System, line: Line) -> tuple[float, float, float]:
        """The length, its share of the longest that the barrier allows, and the promised gain."""
        barrier, solution = self.barrier, system.solution
        change: Callable[[float], tuple[float, float]] = line.change
        derivative, longest = line.derivative, 1.0
        if barrier is not None:
            direction = solution.direction[: self.region.n_features]
            slack_changes = barrier.slack_changes(direction, solution.multiplier)
            longest = barrier.longest_step(slack_changes)
            derivative += barrier.along(slack_changes, 0.0)[1]

            def change(length: float) -> tuple[float, float]:
                own, of_barrier = line.change(length), barrier.along(slack_changes, length)
                return own[0] + of_barrier[0], own[1] + of_barrier[1]

        enough = tuning.SUFFICIENT_FALL * derivative * longest + line.round_off
        if not self.model.is_smoothed and change(longest)[0] <= enough:
            length, share = longest, 1.0
        else:
            length = search(change, derivative, longest, line.round_off)
            share = length / longest
        if barrier is not None:
            barrier.advance(slack_changes, length)
        self.model.damping.adapt(solution.direction, line.decrement, length, share)
        return length, share, -derivative

    def _loosen_if_blocked(self, line: Line, length: float, share: float) -> None:
        """Close to a curved boundary only tiny steps stay inside, so the point must back off."""
        barrier = self.barrier
        self.blocked = self.blocked + 1 if length < 0.1 * share else 0
        if (
            barrier is not None
            and self.blocked >= tuning.BLOCKED_STEPS
            and line.decrement > barrier.gap
        ):
            barrier.tighten(min(line.decrement / barrier.gap, 1 / tuning.TIGHTENING))

    def _tighten_if_centred(self, system: System, line: Line, length: float) -> tuple[float, bool]:
        """The smoothing's error, and whether the step was small enough beside it to reduce it."""
        model, barrier = self.model, self.barrier
        if barrier is None and not model.is_smoothed:
            return 0.0, False
        errors = model.smoothing_errors(system)
        barrier_gap = barrier.gap if barrier else 0.0
        error = float(errors.sum()) + barrier_gap
        finest = max(model.finest_share * line.round_off, model.least_error)
        if error <= finest or model.is_sharp_enough(system, error):
            return error, False
        limit = (tuning.CENTRED if length >= 0.3 else 1e-3) * error
        # Once the smoothing is fine enough, it is the bound that needs steps at a fixed width.
        if error < 0.3 * model.needed_gap(system) and not model.gap < 10 * error:
            limit = 1e-8 * error
        if not line.decrement <= max(limit, line.round_off * (self.idle > 1)):
            return error, False
        goal = model.tightening * error / 2
        if barrier is not None:
            barrier.tighten(min(max(goal / barrier_gap, model.tightening), 1.0))
        model.sharpen(errors, goal)
        return error, True

    def _is_stalled(self, has_gained: bool) -> bool:
        self.idle = 0 if has_gained else self.idle + 1
        if self.idle < tuning.IDLE_STEPS:
            return False
        self.idle = tuning.IDLE_STEPS // 2  # a new level may yet revive it
        return True


def within_range(step: Callable[..., Outcome], *arguments: Any) -> Outcome | None:
    """Ends a step, and not the solve, when extreme data take it out of floating point's range."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return step(*arguments)
    except (FloatingPointError, OverflowError, ZeroDivisionError):
        return None
