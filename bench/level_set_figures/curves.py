"""P(f*; x) = max(f_0(x) - f*, f_1(x) - level) against passes, for each method from each start."""

import itertools
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import fsopt
from bench.level_set_figures.baselines import Baseline, Batches
from bench.neyman_pearson.instance import Instance, Vector

PRECISION = 1e-8
TUNING_SHARE = 0.2
# Judging a baseline's point costs a pass, so it is done at geometrically spaced moments.
CHECKPOINT_GROWTH = 1.1


class Scenario(NamedTuple):
    """Starts at the minimiser of the risk on the class with `label`."""

    start: str
    label: float
    method: str
    theta: float


SCENARIOS = (
    Scenario("super-optimal", 1.0, "in-ls", 1.2),
    Scenario("strictly feasible", -1.0, "am-fls", 5.0),
)


class Curve(NamedTuple):
    """`family` is the oracle or the baseline; `step` is the level rule, if there is one."""

    family: str
    step: str | None
    passes: Vector
    errors: Vector
    note: str

    @property
    def name(self) -> str:
        return self.family if self.step is None else f"{self.family}, {self.step} step"

    def passes_to(self, error: float) -> float | None:
        reached = self.passes[self.errors <= error]
        return float(reached[0]) if len(reached) else None


@dataclass(frozen=True, eq=False)
class Experiment:
    instance: Instance
    optimum: float
    scenario: Scenario
    start: Vector
    passes: float

    def error(self, x: Vector) -> float:
        missed, alarms = self.instance.risks(x)
        return max(missed - self.optimum, alarms - self.instance.level)

    def level_set_curve(self, oracle: str, step: str) -> Curve:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fsopt.ConvergenceWarning)
            result = fsopt.solve(
                self.instance.problem(),
                self.scenario.method,
                tol=PRECISION,
                max_passes=self.passes,
                warm_start=self.start,
                oracle=oracle,
                step=step,
                theta=self.scenario.theta,
            )
        points = [(0.0, self.error(self.start))]
        points += [
            (record.passes, max(record.objective - self.optimum, record.violation))
            for record in result.history[:-1]
        ]
        points.append((result.passes, self.error(result.x)))
        passes, errors = np.transpose(points)
        return Curve(oracle, step, passes, errors, str(result.status))

    def baseline_curve(self, baseline: Baseline) -> Curve:
        """With the steps that did best on a shorter run, whose passes are not charged."""
        grid = [
            dict(zip(baseline.grid, values, strict=True))
            for values in itertools.product(*baseline.grid.values())
        ]
        steps = min(grid, key=lambda each: self._error_after_trial(baseline, each))
        points = [(0.0, self.error(self.start))]
        for x, spent in baseline.run(Batches(self.instance), self.start, self.passes, **steps):
            if spent >= min(CHECKPOINT_GROWTH * points[-1][0], self.passes):
                points.append((spent, self.error(x)))
        passes, errors = np.transpose(points)
        note = ", ".join(f"{name} {value:g}" for name, value in steps.items())
        return Curve(baseline.name, None, passes, errors, note)

    def _error_after_trial(self, baseline: Baseline, steps: dict[str, float]) -> float:
        x, passes = self.start, TUNING_SHARE * self.passes
        for answer in baseline.run(Batches(self.instance, seed=1), self.start, passes, **steps):
            x = answer.x
        return self.error(x)


def starting_point(instance: Instance, scenario: Scenario) -> Vector:
    rows = instance.y == scenario.label
    risk = fsopt.Risk(instance.X[rows], instance.y[rows], loss="smoothed_hinge")
    return fsopt.solve(fsopt.ConstrainedProblem(risk, [], domain=fsopt.L2Ball(instance.radius))).x
