"""The two stochastic-gradient methods that the paper compares with.

Each yields its answer after every step. Both take constant steps set by the horizon, as their
analyses do, and weigh later iterates more in the average, which forgets a poor start sooner.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bench.neyman_pearson.instance import Answer, Instance, Vector
from bench.neyman_pearson.risks import ClassRisk, class_risks, project_on_ball

BATCH = 5000


class Batches:
    """Mini-batches with half of their rows from each class, and the passes that they have cost."""

    def __init__(self, instance: Instance, seed: int = 0, size: int = BATCH) -> None:
        self.instance = instance
        self.missed, self.alarms = class_risks(instance)
        self.rng = np.random.default_rng(seed)
        self.size = min(size, len(instance.y))
        self.passes = 0.0
        origin = np.zeros(instance.X.shape[1])
        self.gradient_scale = max(
            float(np.linalg.norm(risk.gradient(origin))) for risk in (self.missed, self.alarms)
        )

    def draw(self, risk: ClassRisk) -> ClassRisk:
        count = risk.rows.shape[0]
        chosen = np.sort(self.rng.choice(count, min(self.size // 2, count), replace=False))
        self.passes += len(chosen) / len(self.instance.y)
        return ClassRisk(risk.rows[chosen], risk.label, reused=False)

    def steps_in(self, passes: float) -> float:
        return passes * len(self.instance.y) / self.size

    def nominal_step(self, passes: float) -> float:
        return self.instance.radius / (self.gradient_scale * math.sqrt(self.steps_in(passes)))


class WeightedAverage:
    def __init__(self, start: Vector) -> None:
        self.point = start
        self.total_weight = 0

    def add(self, x: Vector, weight: int) -> None:
        self.total_weight += weight
        self.point = self.point + (weight / self.total_weight) * (x - self.point)


def cooperative_approximation(
    batches: Batches, x: Vector, passes: float, *, step: float, slack: float
) -> Iterator[Answer]:
    """Lan and Zhou: steps on the objective where the cap seems to hold, and else on the cap."""
    level, radius = batches.instance.level, batches.instance.radius
    length = step * batches.nominal_step(passes)
    allowed = level + slack / math.sqrt(batches.steps_in(passes))
    average, count = WeightedAverage(x), 0
    while batches.passes < passes:
        count += 1
        risk = batches.draw(batches.alarms)
        if risk.value(x) <= allowed:
            average.add(x, count)
            risk = batches.draw(batches.missed)
        x = project_on_ball(x - length * risk.gradient(x), radius)
        yield Answer(average.point if average.total_weight else x, batches.passes)


def virtual_queue(
    batches: Batches, x: Vector, passes: float, *, step: float, queue_step: float
) -> Iterator[Answer]:
    """Yu, Neely and Wei, with Q / V as `multiplier`, V / 2 alpha as `length`, 1 / V as `rate`."""
    level, radius = batches.instance.level, batches.instance.radius
    length = step * batches.nominal_step(passes)
    rate = queue_step / math.sqrt(batches.steps_in(passes))
    average, count, multiplier = WeightedAverage(x), 0, 0.0
    while batches.passes < passes:
        count += 1
        missed, alarms = batches.draw(batches.missed), batches.draw(batches.alarms)
        alarm_gradient = alarms.gradient(x)
        moved = project_on_ball(
            x - length * (missed.gradient(x) + multiplier * alarm_gradient), radius
        )
        excess = alarms.value(x) - level + float(alarm_gradient @ (moved - x))
        x, multiplier = moved, max(multiplier + rate * excess, 0.0)
        average.add(x, count)
        yield Answer(average.point, batches.passes)


@dataclass(frozen=True)
class Baseline:
    name: str
    run: Callable[..., Iterator[Answer]]
    grid: dict[str, tuple[float, ...]]


BASELINES = (
    Baseline("Lan and Zhou", cooperative_approximation, {"step": (0.3, 1, 3), "slack": (0, 0.03)}),
    Baseline("Yu, Neely and Wei", virtual_queue, {"step": (0.3, 1, 3), "queue_step": (30, 300)}),
)
