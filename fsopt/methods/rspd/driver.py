"""What the four methods share: their stages run in turn, with a proof between them."""

import math
from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import replace

from fsopt.data.checks import as_count, as_flag, as_number, optional
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.rspd.auc import AucSaddle
from fsopt.methods.rspd.robust import RobustSaddle
from fsopt.methods.rspd.saddle import Anchor, Plan, Saddle
from fsopt.methods.task import DIVERGED, Diverged
from fsopt.problems.quadratic import AUCProblem, QuadraticJudge
from fsopt.problems.robust import RobustJudge, RobustProblem
from fsopt.problems.saddle import SaddleJudge, SaddleProblem

AnyJudge = RobustJudge | QuadraticJudge | SaddleJudge

# With step * modulus * length below this, a stage forgets too little of where it began.
CONTRACTION = 4.0
RETREAT = 0.1  # the factor on a step that has proved too long
PROOF_SHARE = 0.5  # of a stage's passes, which may go into the bound
PROOF_SPACING = 10  # passes; after fewer, a proof would cost more than the stages


class StochasticPrimalDual(Method):
    takes = (RobustProblem, AUCProblem, SaddleProblem)
    # How many times the first steps may exceed the contracting ones, in view of later halvings.
    headroom = 16.0
    used_up = ""  # what to do when the stages end short of the tolerance

    def __init__(
        self,
        primal_step: float | None,
        dual_step: float | None,
        stage_length: int | None,
        as_printed: bool,
    ) -> None:
        self.primal_step = optional(as_number, primal_step, "primal_step", above=0)
        self.dual_step = optional(as_number, dual_step, "dual_step", above=0)
        self.stage_length = optional(as_count, stage_length, "stage_length", at_least=1)
        self.as_printed = as_flag(as_printed, "as_printed")

    @abstractmethod
    def averages(self, saddle: Saddle, anchor: Anchor) -> Iterator[Anchor]:
        """The algorithm itself, without any certificate: its output after each stage."""

    def run(self, judge: AnyJudge, settings: Settings) -> Run:
        saddle = saddle_of(judge, settings)
        if self.as_printed:
            saddle.unscale()
        best, proved_at = saddle.anchor(settings.start), 0

        def progress() -> Progress:
            return Progress(best.point, best.objective, 0.0, saddle.lower_bound, saddle.dual)

        yield progress()
        try:
            for anchor in self.averages(saddle, best):
                best = anchor if self.as_printed or anchor.objective <= best.objective else best
                yield progress()
                allowed = settings.allowed_gap(best.objective)
                passes = (saddle.gradients - proved_at) / saddle.n_rows
                if passes >= PROOF_SPACING:
                    saddle.tighten(anchor, PROOF_SHARE * passes, allowed / 10)
                    proved_at = saddle.gradients
                    yield progress()
                gap = best.objective - saddle.lower_bound
                if not self.as_printed and (reason := saddle.hopeless(gap, allowed)):
                    return Stall(reason)
        except Diverged:
            return DIVERGED
        if saddle.gradients > proved_at:
            saddle.tighten(anchor, PROOF_SHARE * PROOF_SPACING, allowed / 10)
            yield progress()
        return Stall(f"The stages are used up; {self.used_up}.")

    def _first_plan(self, saddle: Saddle, length: int) -> Plan:
        """No default step is longer than a stage needs in order to contract."""
        length = self.stage_length or length

        def step(name: str, default: float, modulus: float) -> float:
            given = getattr(self, name)
            if not modulus:
                return given or default
            if given and self.as_printed:
                if given * modulus >= 1 and isinstance(saddle, RobustSaddle):
                    raise ValueError(
                        f"{name} is {given:g}, at which the penalty alone overshoots; give less "
                        f"than {1 / modulus:g}, or as_printed=False."
                    )
                return given
            enough = self.headroom * CONTRACTION / (modulus * length)
            return min(given or min(default, enough), 0.5 / modulus)

        return Plan(
            step("primal_step", saddle.primal_step, saddle.primal_modulus),
            step("dual_step", saddle.dual_step, saddle.dual_modulus),
            length,
        )

    def _stage(
        self, saddle: Saddle, anchor: Anchor, plan: Plan
    ) -> Generator[Anchor, None, tuple[Anchor, Plan]]:
        """Runs from (x, A(x)), again with shorter steps if need be, and returns the last plan."""
        while True:
            average = saddle.advance(saddle.begin(anchor, plan), plan.length)
            if average := self._accepted(saddle, anchor, average):
                yield average
                return average, plan
            plan = retreated(saddle, plan)
            yield anchor

    def _accepted(self, saddle: Saddle, anchor: Anchor, average: Anchor | None) -> Anchor | None:
        """None calls for a retreat."""
        if not self.as_printed:
            return average if average and average.objective <= saddle.ceiling(anchor) else None
        if average is None or not math.isfinite(average.objective):
            raise Diverged
        return average


def saddle_of(judge: AnyJudge, settings: Settings) -> Saddle:
    if isinstance(judge, SaddleJudge):
        from fsopt.methods.rspd.general import GeneralSaddle  # which loads scipy.optimize

        return GeneralSaddle(judge, settings)
    if isinstance(judge, RobustJudge):
        return RobustSaddle(judge, settings)
    return AucSaddle(judge, settings)


def retreated(saddle: Saddle, plan: Plan) -> Plan:
    """Shortens one step. A dual that lags behind would itself lead the primal astray."""
    if plan.dual_step / saddle.dual_step > max(plan.primal_step / saddle.primal_step, 1):
        return replace(plan, dual_step=RETREAT * plan.dual_step)
    return replace(plan, primal_step=RETREAT * plan.primal_step)
