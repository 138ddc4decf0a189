"""The one loop that drives every method, and names the status."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fsopt.data.checks import Vector
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.tolerance import Tolerance
from fsopt.problems.allowances import FORGIVEN
from fsopt.problems.base import Assessment, Judge, Proof
from fsopt.solving.messages import (
    UNBOUNDED,
    describe_contradiction,
    explain_stall,
    is_round_off,
    recheck_or_none,
    state_accuracy,
)
from fsopt.solving.progress import ProgressBar
from fsopt.solving.result import Record, Result, State, Status, gap_between

# Of a run's time, which proofs that only the progress bar needs may take.
SHARE_FOR_BAR = 0.05
# A run that met the default tolerance's fallback after p passes may take PATIENCE p +
# LEAST_PATIENCE for the tolerance itself. Linear convergence needs about 2 p.
PATIENCE, LEAST_PATIENCE = 4, 500

_held_interrupts: ContextVar[Sequence[int]] = ContextVar("held_interrupts", default=())


@contextmanager
def ended_by(interrupts: Sequence[int]) -> Iterator[None]:
    """Within this, a solve ends as at a limit once a front end notes a signal in `interrupts`.

    That is sooner than a callback can end it, since a method may go long without reporting.
    """
    token = _held_interrupts.set(interrupts)
    try:
        yield
    finally:
        _held_interrupts.reset(token)


@dataclass(frozen=True)
class Limits:
    began: float
    passes: float
    seconds: float

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began


class Ending(NamedTuple):
    status: Status
    reason: str = ""
    stall: Stall = Stall()
    is_asked: bool = False  # whether the user's callback chose it

    @property
    def is_unwanted(self) -> bool:
        return self.status in (Status.LIMIT, Status.STALLED) and not self.is_asked


class LimitReached(Exception):
    """Raised through a running method by the meter."""


class Loop:
    """Owns stopping, limits, history, the callback and the progress bar."""

    def __init__(
        self,
        judge: Judge,
        settings: Settings,
        limits: Limits,
        callback: Callable[[State], object] | None,
        verbose: bool,
    ) -> None:
        self.judge = judge
        self.settings = settings
        self.limits = limits
        self.callback = callback
        self.interrupts = _held_interrupts.get()
        self.bar = ProgressBar() if verbose else None
        self.history: list[Record] = []
        # For a general program that is a search, which waits until a run has found no bound.
        problem = judge.problem
        self.falls_without_end = not problem._general_form and problem._falls_without_end()
        self.stall = Stall()
        self.should_warn = False
        self.certified_dual: object = None
        self.shown_dual: object = None  # that of the best bound that the callback has seen
        self.certified_bound, self.next_proof = -math.inf, 0.0

    def __enter__(self) -> Self:
        self.judge.meter.gate = self._check_limits
        return self

    def __exit__(self, *exception: object) -> None:
        self.judge.meter.gate = None
        if self.bar is not None:
            self.bar.close()

    def drive(self, method: Method) -> Result:
        """Runs `method` until its points, evaluated afresh, settle the problem, or it must end."""
        self.keeps_feasible, self.tolerance = method.keeps_feasible, self.settings.tolerance
        self.best = Progress(self.settings.start, math.inf, math.inf, -math.inf, None)
        self.judged: tuple[Assessment, Proof] | None = None
        try:
            with closing(method.run(self.judge, self.settings)) as run:
                ending = self._follow(run)
        except LimitReached as limit:
            ending = Ending(Status.LIMIT, str(limit))
        assessment, proof = self._judged()
        self._check_consistency(assessment, proof)
        if not self._settled(self.tolerance):
            ending = self._fall_short(method.name, ending)
        if settled := self._settled(self.tolerance):
            ending = Ending(settled)
        if ending.status == Status.STATIONARY:
            proof = replace(proof, lower_bound=-math.inf)
        self.stall = ending.stall
        result = self._result(method.name, assessment, proof, ending)
        self.should_warn = bool(result._caveat) or ending.is_unwanted
        return result

    def _follow(self, run: Run) -> Ending:
        """Takes the method's reports until one ends the run."""
        modest, deadline = self.tolerance.if_slow(), math.inf
        while True:
            try:
                latest = next(run)
            except StopIteration as end:
                return Ending(Status.STALLED, stall=end.value or Stall())
            if latest.point is not self.best.point or latest.dual is not self.best.dual:
                self.judged = None
            self.best = latest
            if self._report(latest):
                return Ending(Status.LIMIT, "The callback ended the run.", is_asked=True)
            if self._claims(self.tolerance) and (settled := self._settled(self.tolerance)):
                return Ending(settled)
            if modest is not self.tolerance and self._claims(modest):
                passes = self.judge.meter.passes
                deadline = min(deadline, PATIENCE * passes + LEAST_PATIENCE)
                if passes > deadline and (settled := self._settled(modest)):
                    self.tolerance = modest
                    return Ending(settled)
            if latest.residual <= self.tolerance.residual and (ending := self._if_stationary()):
                return ending
            self._check_limits(self.judge.meter.passes)

    def _fall_short(self, name: str, ending: Ending) -> Ending:
        """Takes the default tolerance's fallback if that settles the run, or explains a stall."""
        assessment, proof = self._judged()
        aimed, stall, problem = self.tolerance, ending.stall, self.judge.problem
        if (
            problem._general_form
            and ending.status == Status.STALLED
            and proof.lower_bound == -math.inf
        ):
            self.falls_without_end = problem._falls_without_end()
        if ending.status == Status.LIMIT and not ending.is_asked:
            self.tolerance = aimed.if_slow()
        if ending.status == Status.STALLED and stall.reason:
            ending = ending._replace(reason=stall.reason)
        elif ending.status == Status.STALLED:
            x, intercept = self.judge.unpack(self.best.point)
            found = recheck_or_none(problem, x, intercept, proof.certificate)
            gap = assessment.objective - proof.lower_bound
            by_round_off = found is not None and is_round_off(gap, found)
            if by_round_off or not (stall.successor and self.settings.may_hand_over):
                is_last_digit = found is not None and gap <= found.objective_round_off
                fallbacks = aimed.if_stalled(is_last_digit=is_last_digit)
                self.tolerance = next(filter(self._settled, fallbacks), fallbacks[-1])
            if self.best.residual <= self.tolerance.residual and (end := self._if_stationary()):
                return end
            exceeded = self.judge.problem._excesses(assessment) > self._violations(aimed)
            ending = ending._replace(reason=explain_stall(problem, name, gap, found, exceeded))
        if not self._settled(self.tolerance):
            self.tolerance = aimed
        return ending

    def _claims(self, tolerance: Tolerance) -> bool:
        """Whether the method's own values would settle the problem."""
        best = self.best
        # A method that has proved infeasibility may go on to narrow down the conflict.
        if best.lower_bound == math.inf:
            return False
        if best.violation and not best.violation <= np.max(self._violations(tolerance), initial=0):
            return False
        gap = best.objective - best.lower_bound
        return self.falls_without_end or gap <= tolerance.gap(best.objective)

    def _settled(self, tolerance: Tolerance) -> Status | None:
        """The status that the best points prove, when they are evaluated afresh."""
        assessment, proof = self._judged()
        if proof.lower_bound == math.inf:
            return Status.INFEASIBLE
        if assessment.miss:
            return None
        if assessment.violation and not all(
            self.judge.problem._excesses(assessment) <= self._violations(tolerance)
        ):
            return None
        if self.falls_without_end:
            # A violation, however small, leaves open that no point is feasible.
            return Status.UNBOUNDED if assessment.violation == 0 else None
        gap = assessment.objective - proof.lower_bound
        return Status.OPTIMAL if gap <= tolerance.gap(assessment.objective) < math.inf else None

    def _if_stationary(self) -> Ending | None:
        with self.judge.meter.paused():
            residual = self.judge.residual(self.best.point, self.best.dual)
        if not residual <= self.tolerance.residual:
            return None
        return Ending(Status.STATIONARY, f"The first-order residual is {residual:.3g}.")

    def _violations(self, tolerance: Tolerance) -> Vector | float:
        return 0.0 if self.keeps_feasible else tolerance.violations

    def _check_consistency(self, assessment: Assessment, proof: Proof) -> None:
        """No valid bound is above a feasible point's objective, but for the round-off of both."""
        objective, bound, problem = assessment.objective, proof.lower_bound, self.judge.problem
        if assessment.violation or not bound > objective + FORGIVEN * abs(objective):
            return
        found = recheck_or_none(problem, *self.judge.unpack(self.best.point), proof.certificate)
        if found is None or not is_round_off(bound - objective, found):
            raise ValueError(describe_contradiction(problem, objective, bound))

    def _check_limits(self, passes: float) -> None:
        limits = self.limits
        if self.interrupts:
            raise LimitReached("Ctrl-C ended the run.")
        if passes > limits.passes:
            raise LimitReached(f"The run reached max_passes={limits.passes:g}; raise it to go on.")
        if limits.elapsed >= limits.seconds:
            raise LimitReached(f"The run reached time_limit={limits.seconds:g}; raise it to go on.")

    def _judged(self) -> tuple[Assessment, Proof]:
        """The best points' values, from the data and not from the method."""
        if self.judged is None:
            point, dual = self.best.point, self.best.dual
            with self.judge.meter.paused():
                proof = self.judge.prove_for_point(dual, point)
                # On extreme data, a later dual point can prove less than it promised.
                is_behind = proof.lower_bound < self.certified_bound
                if is_behind and self.shown_dual is not None and self.best.residual == math.inf:
                    shown = self.judge.prove_for_point(self.shown_dual, point)
                    proof = max(proof, shown, key=lambda each: each.lower_bound)
                self.judged = self.judge.assess(point), proof
        return self.judged

    def _record(self, values: Progress | Assessment, lower_bound: float) -> Record:
        record = Record(
            self.judge.meter.passes,
            self.limits.elapsed,
            float(values.objective),
            float(lower_bound),
            gap_between(float(values.objective), float(lower_bound)),
            float(values.violation),
        )
        # Work that cost no pass refines the last record, so that passes always increase.
        if self.history and self.history[-1].passes == record.passes:
            self.history.pop()
        self.history.append(record)
        return record

    def _show(self, record: Record) -> None:
        if self.bar is not None:
            self.bar.show(record, self.settings.allowed_gap(record.objective))

    def _report(self, progress: Progress) -> bool:
        """Records `progress`. True if the callback wants the run to end."""
        record = self._record(progress, progress.lower_bound)
        if self.callback is None and self.bar is None:
            return False
        record = _capped(record, self._certified_bound(progress))
        self._show(record)
        if self.callback is None:
            return False
        x, intercept = self.judge.unpack(progress.point)
        return bool(self.callback(State(x=x, intercept=intercept, **record._asdict())))

    def _certified_bound(self, progress: Progress) -> float:
        """What is shown at once cannot be corrected later, so a doubtful bound is proved first."""
        dual, bound = progress.dual, progress.lower_bound
        if dual is None or bound == -math.inf or not self.judge.needs_refinement(dual):
            self.certified_bound = max(self.certified_bound, bound)
            return bound
        began = self.limits.elapsed
        if dual is not self.certified_dual and (
            self.callback is not None or began >= self.next_proof
        ):
            with self.judge.meter.paused():
                proved = self.judge.bound_to_show(dual, progress.point)
            if self.callback is not None and proved > self.certified_bound:
                self.shown_dual = dual
            self.certified_dual, self.certified_bound = dual, max(self.certified_bound, proved)
            self.next_proof = began + (self.limits.elapsed - began) / SHARE_FOR_BAR
        return self.certified_bound

    def _result(self, name: str, assessment: Assessment, proof: Proof, ending: Ending) -> Result:
        record = self._record(assessment, proof.lower_bound)
        self._show(record)
        x, intercept = self.judge.unpack(self.best.point)
        tol, rtol = self._tolerances_used(assessment, ending.status)
        caveat = ""
        if ending.status in (Status.OPTIMAL, Status.STATIONARY):
            with self.judge.meter.paused():
                caveat = self.judge.caveat(self.best.point)
        return Result(
            status=ending.status,
            message=f"{self._message(ending, record, proof)} {caveat}".strip(),
            x=x,
            intercept=intercept,
            constraints=assessment.constraints,
            multipliers=proof.multipliers,
            certificate=proof.certificate,
            method=name,
            tol=tol,
            rtol=rtol,
            history=tuple(_capped(each, record.lower_bound) for each in self.history),
            _limits=tuple(self.judge.problem._limits()),
            _floors=self.judge.problem._floors(),
            _columns=self.judge.problem._columns,
            _caveat=caveat,
            **assessment.fields,
            **record._asdict(),
        )

    def _tolerances_used(self, assessment: Assessment, status: Status) -> tuple[float, float]:
        """A result has one `tol`, so it is the largest that its status rests on."""
        tol, rtol = self.tolerance.parts(assessment.objective)
        if status == Status.STATIONARY:
            return self.tolerance.residual, self.tolerance.rtol
        if status == Status.OPTIMAL and assessment.violation > tol:
            excesses = self.judge.problem._excesses(assessment)
            tol = float(np.where(excesses > tol, self.tolerance.violations, 0.0).max())
        return tol, rtol

    def _message(self, ending: Ending, record: Record, proof: Proof) -> str:
        if ending.status == Status.INFEASIBLE:
            return self.judge.problem._conflict(proof.certificate)
        if ending.status == Status.UNBOUNDED:
            return UNBOUNDED
        accuracy = state_accuracy(record, self.tolerance.gap(record.objective))
        if ending.status == Status.STATIONARY:
            accuracy = "No bound on the optimum is proved."
        has_ended_short = ending.status in (Status.STATIONARY, Status.STALLED)
        return (
            f"{ending.reason} {accuracy} {self.judge.obstacle() if has_ended_short else ''}".strip()
        )


def _capped(record: Record, proved: float) -> Record:
    """On extreme data, a proof can fall short of the bound that a method reported."""
    if record.lower_bound <= proved:
        return record
    return record._replace(lower_bound=proved, gap=gap_between(record.objective, proved))
