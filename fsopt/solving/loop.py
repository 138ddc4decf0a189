"""The one loop that drives every method, and names the status."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Self

from fsopt.methods.base import Method, Progress, Settings, Stall
from fsopt.problems.base import Assessment, Judge, Proof
from fsopt.solving.progress import ProgressBar
from fsopt.solving.result import Record, Result, State, Status, gap_between

# Of a run's time, which proofs that only the progress bar needs may take.
SHARE_FOR_BAR = 0.05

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
        self.falls_without_end = judge.problem._falls_without_end()
        self.stall = Stall()
        self.should_warn = False
        self.vouched_dual: object = None
        self.vouched_bound, self.next_proof = -math.inf, 0.0

    def __enter__(self) -> Self:
        self.judge.meter.gate = self._check_limits
        return self

    def __exit__(self, *exception: object) -> None:
        self.judge.meter.gate = None
        if self.bar is not None:
            self.bar.close()

    def drive(self, name: str, method: Method) -> Result:
        """Runs `method` until its points, evaluated afresh, settle the problem, or it must end."""
        tolerated = 0.0 if method.keeps_feasible else self.settings.tol
        best = Progress(self.settings.start, math.inf, math.inf, -math.inf, None)
        judged: tuple[Assessment, Proof] | None = None
        ending, reason, stall, warn = Status.LIMIT, "", Stall(), True
        run = method.run(self.judge, self.settings)
        try:
            while True:
                try:
                    latest = next(run)
                except StopIteration as end:
                    stall = end.value or Stall()
                    ending, reason = Status.STALLED, stall.reason
                    break
                if latest.point is not best.point or latest.dual is not best.dual:
                    judged = None
                best = latest
                if self._report(best):
                    reason, warn = "The callback ended the run.", False
                    break
                # A method that has proved infeasibility may go on to narrow down the conflict.
                if best.lower_bound < math.inf and self._settles(best, best.lower_bound, tolerated):
                    judged = judged or self._judge_afresh(best)
                    if self._settles(judged[0], judged[1].lower_bound, tolerated):
                        break
                if best.residual <= self.settings.tol:
                    with self._unmetered():
                        residual = self.judge.residual(best.point, best.dual)
                    if residual <= self.settings.tol:
                        ending, warn = Status.STATIONARY, False
                        reason = f"The first-order residual is {residual:.3g}."
                        break
                self._check_limits(self.judge.meter.passes)
        except LimitReached as limit:
            reason = str(limit)
        finally:
            run.close()
        assessment, proof = judged or self._judge_afresh(best)
        settled = self._settles(assessment, proof.lower_bound, tolerated)
        if not settled and ending == Status.STATIONARY:
            proof = replace(proof, lower_bound=-math.inf)
        self.stall = Stall() if settled else stall
        self.should_warn = warn and not settled
        return self._result(name, best, assessment, proof, settled or ending, reason)

    def _settles(
        self, values: Progress | Assessment, lower_bound: float, tolerated: float
    ) -> Status | None:
        if lower_bound == math.inf:
            return Status.INFEASIBLE
        if not values.violation <= tolerated:
            return None
        if self.falls_without_end:
            # A violation, however small, leaves open that no point is feasible.
            return Status.UNBOUNDED if values.violation == 0 else None
        if values.objective - lower_bound <= self.settings.allowed_gap(values.objective):
            return Status.OPTIMAL
        return None

    def _check_limits(self, passes: float) -> None:
        limits = self.limits
        if self.interrupts:
            raise LimitReached("Ctrl-C ended the run.")
        if passes > limits.passes:
            raise LimitReached(f"The run reached max_passes={limits.passes:g}; raise it to go on.")
        if limits.elapsed >= limits.seconds:
            raise LimitReached(f"The run reached time_limit={limits.seconds:g}; raise it to go on.")

    @contextmanager
    def _unmetered(self) -> Iterator[None]:
        meter = self.judge.meter
        passes, gate, meter.gate = meter.passes, meter.gate, None
        try:
            yield
        finally:
            meter.passes, meter.gate = passes, gate

    def _judge_afresh(self, progress: Progress) -> tuple[Assessment, Proof]:
        with self._unmetered():
            assessment = self.judge.assess(progress.point)
            return assessment, self.judge.prove_beside(progress.dual, progress.point)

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
        record = _capped(record, self._vouched_bound(progress))
        self._show(record)
        if self.callback is None:
            return False
        x, intercept = self.judge.unpack(progress.point)
        return bool(self.callback(State(x=x, intercept=intercept, **record._asdict())))

    def _vouched_bound(self, progress: Progress) -> float:
        """What is shown at once cannot be corrected later, so a doubtful bound is proved first."""
        dual, bound = progress.dual, progress.lower_bound
        if dual is None or bound == -math.inf or not self.judge.is_doubtful(dual):
            self.vouched_bound = max(self.vouched_bound, bound)
            return bound
        began = self.limits.elapsed
        if dual is not self.vouched_dual and (
            self.callback is not None or began >= self.next_proof
        ):
            with self._unmetered():
                proved = self.judge.prove_beside(dual, progress.point).lower_bound
            self.vouched_dual, self.vouched_bound = dual, max(self.vouched_bound, proved)
            self.next_proof = began + (self.limits.elapsed - began) / SHARE_FOR_BAR
        return self.vouched_bound

    def _result(
        self,
        name: str,
        best: Progress,
        assessment: Assessment,
        proof: Proof,
        status: Status,
        reason: str,
    ) -> Result:
        record = self._record(assessment, proof.lower_bound)
        self._show(record)
        x, intercept = self.judge.unpack(best.point)
        return Result(
            status=status,
            message=self._message(status, reason, record, proof),
            x=x,
            intercept=intercept,
            constraints=assessment.constraints,
            multipliers=proof.multipliers,
            certificate=proof.certificate,
            method=name,
            tol=self.settings.tol,
            rtol=self.settings.rtol,
            history=tuple(_capped(each, record.lower_bound) for each in self.history),
            _limits=tuple(self.judge.problem._limits()),
            **assessment.fields,
            **record._asdict(),
        )

    def _message(self, status: Status, reason: str, record: Record, proof: Proof) -> str:
        if status == Status.INFEASIBLE:
            return self.judge.problem._conflict(proof.certificate)
        if status == Status.UNBOUNDED:
            return "The objective falls without end; add a constraint or a penalty that stops it."
        if status == Status.STATIONARY:
            return f"{reason} No bound on the optimum is proved."
        allowed = self.settings.allowed_gap(record.objective)
        facts = f"The gap is {record.gap:.3g}, and the tolerance is {allowed:.3g}."
        if record.violation > 0:
            facts += f" The point exceeds a constraint by {record.violation:.3g}."
        return facts if status == Status.OPTIMAL else f"{reason} {facts}"


def _capped(record: Record, proved: float) -> Record:
    """On extreme data, a proof can fall short of the bound that a method reported."""
    if record.lower_bound <= proved:
        return record
    return record._replace(lower_bound=proved, gap=gap_between(record.objective, proved))
