"""Drives the engine on a problem without constraints, and decides what to report."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

from fsopt.methods import tuning
from fsopt.methods.base import Progress, Run, Stall
from fsopt.methods.best import Best
from fsopt.methods.newton.engine import Engine, within_range
from fsopt.methods.newton.polishing import Schedule
from fsopt.methods.newton.roots import can_take_roots, is_unresolved, with_roots
from fsopt.methods.newton.smooth_model import Candidate, SmoothModel, Step
from fsopt.methods.tolerance import RESOLUTION


def minimise(engine: Engine, best: Best, restart: Callable[[], SmoothModel] | None = None) -> Run:
    """`restart` gives a fresh model, to go again with QR factors if Gram matrices fall short."""
    tolerance, stack = engine.model.settings.tolerance, engine.model.stack
    restart = restart if restart is not None and can_take_roots(stack) else None

    def is_short() -> bool:
        return not best.gap <= tolerance.gap_if_stalled(best.objective)

    stationary = yield from Descent(engine, best).run(may_give_up=restart is not None)
    if restart is not None and is_short() and not best.gap <= RESOLUTION * abs(best.objective):
        model = within_range(lambda: with_roots(restart()))
        if model is not None:
            stationary = (yield from Descent(Engine(model), best).run()) or stationary
    if stationary is not None and is_short():
        yield stationary
    yield best.progress
    return Stall()


class Descent:
    """Steps of one engine, for as long as they pay."""

    def __init__(self, engine: Engine, best: Best) -> None:
        self.engine, self.model, self.best = engine, engine.model, best
        self.tolerance = engine.model.settings.tolerance
        self.stationary: Progress | None = None
        self.next_bound = float(tuning.FIRST_BOUND)
        self.has_estimate, self.error = False, 0.0
        self.steps_closed = self.steps_stationary = self.fruitless = 0
        self.polishing = Schedule(engine.model.stack)

    def run(self, may_give_up: bool = False) -> Generator[Progress, None, Progress | None]:
        """Returns a stationary point, if it met one. It may give up on an unresolved direction."""
        best, milestone, unresolved = self.best, math.inf, 0
        while (
            self.steps_stationary < tuning.STEPS_FOR_BOUND
            and self.fruitless < tuning.FRUITLESS_STEPS
        ):
            if (found := within_range(self._advance)) is None or not found[1]:
                break
            step, (here, *on_face), duals = found
            yield from self._report(here, on_face, duals)
            if self.polishing.is_due(self._bound_lags(step)):
                yield from self._polish()
            self._note_if_stationary(step, here, duals)
            self.fruitless += best.gap < math.inf
            if best.gap < 0.99 * milestone:
                self.fruitless, milestone = 0, best.gap
            unresolved = unresolved + 1 if may_give_up and is_unresolved(step.system) else 0
            if step.stalled or unresolved >= tuning.UNRESOLVED_STEPS:
                break
        if not self._closes_gap(best.objective):
            yield from self._polish()
        return self.stationary

    def _advance(self) -> tuple[Step, list[Candidate], list[Any]]:
        step = self.engine.step()
        passes = self.model.stack.meter.passes
        if passes < self.next_bound and self.model.is_early_for_bound(step):
            return step, self.model.candidates(step), []
        self.next_bound = max(2 * passes, self.next_bound)
        return step, self.model.candidates(step), self.model.dual_estimates(step)

    def _closes_gap(self, objective: float) -> bool:
        return objective - self.best.lower_bound <= self.tolerance.gap(objective)

    def _report(
        self, here: Candidate, on_face: list[Candidate], duals: list[Any]
    ) -> Iterator[Progress]:
        best = self.best
        for point, values, _ in here, *on_face:
            best.offer_point(point, float(values[0]))
        for dual in duals:
            best.offer_dual(dual.lower_bound, dual)
            self.has_estimate = True
        for point, values, _ in on_face:
            if self._closes_gap(values[0]):
                yield best.progress._replace(point=point, objective=float(values[0]))
        # A point with exact zeros is worth a few steps more than the gap needs.
        self.steps_closed += self._closes_gap(best.objective)
        if not self.model.has_faces or not 0 < self.steps_closed <= tuning.STEPS_FOR_ZEROS:
            yield best.progress

    def _bound_lags(self, step: Step) -> bool:
        objective, self.error = self.best.objective, step.error + step.line.decrement
        is_solved = self.error < max(0.3 * self.tolerance.gap(objective), step.line.round_off)
        return is_solved and not self._closes_gap(objective)

    def _polish(self) -> Iterator[Progress]:
        gap = max(self.error, self.tolerance.gap(self.best.objective) / 10)
        for dual in self.model.polished_duals(self.best.point, gap) if self.has_estimate else ():
            self.best.offer_dual(dual.lower_bound, dual)
            yield self.best.progress

    def _note_if_stationary(self, step: Step, here: Candidate, duals: list[Any]) -> None:
        objective, known = float(here.values[0]), self.stationary
        if known is not None:
            gain, noise = known.objective - objective, step.line.round_off
            # A small gradient means little while the steps still gain.
            if gain > max(self.tolerance.gap(objective), noise) and not is_unresolved(step.system):
                self.stationary, self.steps_stationary, known = None, 0, None
        residual = self.model.residual(step, here, duals[-1]) if duals else math.inf
        if residual <= (known.residual if known else self.tolerance.residual):
            self.stationary = Progress(here.point, objective, 0.0, -math.inf, duals[-1], residual)
        self.steps_stationary += self.stationary is not None
