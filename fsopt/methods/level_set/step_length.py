"""How far to go along a Newton step on the level problem."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fsopt._core.risk_mixture import RiskMixture
from fsopt.data.checks import Vector
from fsopt.data.stack import Linearisation, RowVector, Stack
from fsopt.methods.second_order.line_search import search
from fsopt.methods.second_order.quadratic import Ball, Model, Solution
from fsopt.methods.second_order.region import Region
from fsopt.methods.second_order.rounding import Rounding

# The logistic loss's curvature fades along a step, so a full one often ends with the merit still
# falling. Where this share of the first slope is left, the search goes on.
STILL_FALLING = 0.05
# Limits on the length then. A shorter one would not repay its pass.
LEAST_STRETCH, MOST_STRETCH = 1.5, 4.0

# The merit's rise and derivative at a length, given the risks' values and derivatives there.
Change = Callable[[float, Vector, Vector | None], tuple[float, float]]


class Move(NamedTuple):
    length: float
    taken: float  # the length as a share of the longest that the barrier allows, up to 1
    gain: float  # that the model promised
    noise: float  # the rounding error of the merit
    score_changes: RowVector | None
    arrival: tuple[Vector, Linearisation] | None  # where a full step was evaluated and accepted


class StepLength:
    def __init__(
        self, stack: Stack, region: Region, rounding: Rounding, mixture: RiskMixture, l2: float
    ) -> None:
        self.stack, self.region, self.rounding, self.mixture = stack, region, rounding, mixture
        self.l2 = l2
        is_logistic = any(loss["logistic"] for loss in stack.losses)
        # On Dask blocks each trial length would be a round.
        self.stretches = is_logistic and region.barrier is None and stack.in_memory

    def arrive(
        self, point: Vector, direction: Vector, length: float
    ) -> tuple[Vector, Linearisation]:
        point = self.region.within(point + (direction if length == 1 else length * direction))
        return point, self.stack.linearise(point, self.rounding.widths)

    def choose(
        self, point: Vector, at: Linearisation, model: Model, solution: Solution, noise: float
    ) -> Move:
        """Tries the full step where that is one pass, and else searches along the scores."""
        barrier, mixture, direction = self.region.barrier, self.mixture, solution.direction
        slope = mixture.begin_search(model.offsets, model.gradients, direction)
        longest, l2, n = 1.0, self.l2, self.region.n_features
        ridge = ridge_slope = bend = 0.0
        if l2:
            x, p = point[:n], direction[:n]
            ridge, ridge_slope, bend = map(float, (l2 * (x @ x) / 2, l2 * (x @ p), l2 * (p @ p)))
        if barrier is not None:
            slack_changes = barrier.slack_changes(direction[:n], solution.multiplier)
            longest = barrier.longest_step(slack_changes)
            slope += barrier.along(slack_changes, 0.0)[1]

        def change(step: float, values: Vector, rates: Vector | None) -> tuple[float, float]:
            penalty = ridge + step * (ridge_slope + step * bend / 2)
            rise, rate = mixture.change(values, rates, penalty, ridge_slope + step * bend)
            if barrier is None:
                return rise, rate
            barrier_rise, barrier_rate = barrier.along(slack_changes, step)
            return rise + barrier_rise, rate + barrier_rate

        arrival, changes, length = None, None, longest
        if self.rounding.is_active:
            changes = self.stack.scores(direction)
        else:
            _, there = arrival = self.arrive(point, direction, longest)
            rates = there.gradients.dot(direction) if self.stretches else None
            rise, rate = change(longest, there.values, rates)
            if not rise <= 0.1 * slope * longest + noise:
                changes, arrival = (there.scores - at.scores) / longest, None
            elif self.stretches and rate < STILL_FALLING * slope < -10 * noise:
                room = min(_room_in(model.ball, direction), MOST_STRETCH)
                if room > LEAST_STRETCH:
                    stretch = self._stretch(change, at, there, rise, rate, room, noise)
                    if stretch > LEAST_STRETCH:
                        return Move(stretch, 1.0, -slope, noise, None, None)
        if changes is not None:
            along = partial(self.stack.along, at.scores, changes, widths=self.rounding.widths)
            length = search(lambda step: change(step, *along(step)), slope, longest, noise)
        if barrier is not None:
            barrier.advance(slack_changes, length)
        return Move(length, length / longest, -slope, noise, changes, arrival)

    def _stretch(
        self,
        change: Change,
        at: Linearisation,
        there: Linearisation,
        rise: float,
        rate: float,
        room: float,
        noise: float,
    ) -> float:
        """A length of 1 to `room`. The full step led `there`, with this rise and derivative."""
        changes = there.scores - at.scores

        def further(extra: float) -> tuple[float, float]:
            risks = self.stack.along(there.scores, changes, extra, self.rounding.widths)
            total, derivative = change(1 + extra, *risks)
            return total - rise, derivative

        return 1 + search(further, rate, room - 1, noise)


def _room_in(ball: Ball | None, direction: Vector) -> float:
    """The longest multiple of `direction` that stays in the ball."""
    if ball is None or not (bend := float(direction.dot(ball.metric * direction))):
        return math.inf
    tilt = float(ball.tilt.dot(direction))
    return (math.sqrt(max(tilt * tilt + 2 * bend * ball.slack, 0.0)) - tilt) / bend
