"""Time to a given accuracy, with each contender at the loosest tolerance that gets there."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from bench.harness.isolation import Limits, Unfinished, run_isolated
from bench.harness.timing import RUNS, median_of_runs, timed

Instance = TypeVar("Instance")
Answer = TypeVar("Answer")

CLOSE = 2.0  # a peer within this factor of the fastest may be the fastest
RUNS_A_TURN = 3  # whose median counts, since the first finds another solver's caches and threads
LEAST_TURNS, MOST_TURNS, TURNS_SECONDS = 3, 21, 45.0


def half_decades(loosest: float, tightest: float) -> tuple[float, ...]:
    """A ladder of tolerances such as 1e-3, 3e-4, 1e-4, between two powers of ten."""
    first, last = round(math.log10(loosest)), round(math.log10(tightest))
    lower = [
        float(f"{digit}e{power}") for power in range(first - 1, last - 1, -1) for digit in "31"
    ]
    return (loosest, *lower)


@dataclass(frozen=True)
class Contender(Generic[Instance, Answer]):
    """`solve(instance, tolerance)` starts from arrays in memory, so that its set-up is timed.

    tolerances : from loosest to tightest.
    isolated : runs in a fresh process under the limits; `solve` must then pickle.
    blas_threads : the settings to try, of which the fastest counts. None leaves BLAS alone.
    skipped : the reason why it cannot run at all, if there is one.
    """

    name: str
    solve: Callable[[Instance, float], Answer]
    tolerances: Sequence[float]
    isolated: bool = False
    blas_threads: Sequence[int | None] = (None,)
    skipped: str = ""


@dataclass(frozen=True)
class Finish(Generic[Answer]):
    """How a contender did. One that failed has infinite `seconds`, and a `note` that says why."""

    name: str
    seconds: float = math.inf
    tolerance: float | None = None
    error: float | None = None
    answer: Answer | None = None
    note: str = ""
    again: Callable[[], float] | None = None  # times the same run once more


def in_turns(
    ours: Finish[Answer], theirs: Sequence[Finish[Answer]]
) -> tuple[Finish[Answer], list[Finish[Answer]]]:
    """Times ours and the leading peers again, turn about, since a shared machine's speed drifts."""
    fastest = min((each.seconds for each in theirs), default=math.inf)
    finishes = [ours, *theirs]
    timers = {
        place: each.again
        for place, each in enumerate(finishes)
        if each.again is not None and (place == 0 or each.seconds <= CLOSE * fastest)
    }
    turn = RUNS_A_TURN * sum(finishes[place].seconds for place in timers)
    if len(timers) > 1 and LEAST_TURNS * turn <= TURNS_SECONDS:
        turns = [
            [statistics.median(again() for _ in range(RUNS_A_TURN)) for again in timers.values()]
            for _ in range(min(MOST_TURNS, int(TURNS_SECONDS / turn)))
        ]
        for place, seconds in zip(timers, zip(*turns, strict=True), strict=True):
            finishes[place] = replace(finishes[place], seconds=statistics.median(seconds))
    return finishes[0], finishes[1:]


@dataclass(frozen=True)
class Race(Generic[Instance, Answer]):
    """`error` judges an answer independently of its solver; `tiny` warms up fresh processes."""

    instance: Instance
    tiny: Instance
    error: Callable[[Answer], float]
    accuracy: float = 1e-6
    limits: Limits = field(default_factory=Limits)
    runs: int = RUNS

    def run(self, contender: Contender[Instance, Answer]) -> Finish[Answer]:
        if contender.skipped:
            return Finish(contender.name, note=f"skipped: {contender.skipped}")
        finishes = [self._descend_ladder(contender, each) for each in contender.blas_threads]
        return min(finishes, key=lambda finish: finish.seconds)

    def _descend_ladder(
        self, contender: Contender[Instance, Answer], blas_threads: int | None
    ) -> Finish[Answer]:
        least_error = math.inf
        for tolerance in contender.tolerances:
            attempt = partial(self._attempt, contender, tolerance, blas_threads)
            try:
                first, answer = attempt()
                error = self.error(answer)
                if error <= self.accuracy:
                    again = partial(_seconds_of, attempt)
                    seconds = median_of_runs(again, first, self.runs)
                    note = "" if blas_threads is None else f"BLAS threads: {blas_threads}"
                    return Finish(contender.name, seconds, tolerance, error, answer, note, again)
            except Unfinished as reason:
                return Finish(contender.name, tolerance=tolerance, note=str(reason))
            least_error = min(least_error, error)
        return Finish(contender.name, error=least_error, note=f"never within {self.accuracy:g}")

    def _attempt(
        self, contender: Contender[Instance, Answer], tolerance: float, blas_threads: int | None
    ) -> tuple[float, Answer]:
        call = partial(
            _timed_with, blas_threads, partial(contender.solve, self.instance, tolerance)
        )
        if not contender.isolated:
            return call()
        return run_isolated(call, self.limits, partial(contender.solve, self.tiny, tolerance))


def _seconds_of(attempt: Callable[[], tuple[float, Answer]]) -> float:
    return attempt()[0]


def _timed_with(blas_threads: int | None, call: Callable[[], Answer]) -> tuple[float, Answer]:
    with threadpool_limits(blas_threads, user_api="blas"):
        return timed(call)
