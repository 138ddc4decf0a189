"""Time to a given accuracy, with each contender at the loosest tolerance that gets there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from bench.harness.isolation import Limits, Unfinished, run_isolated
from bench.harness.timing import RUNS, median_of_runs, timed

Instance = TypeVar("Instance")
Answer = TypeVar("Answer")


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
                    seconds = median_of_runs(lambda run=attempt: run()[0], first, self.runs)
                    note = "" if blas_threads is None else f"BLAS threads: {blas_threads}"
                    return Finish(contender.name, seconds, tolerance, error, answer, note)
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


def _timed_with(blas_threads: int | None, call: Callable[[], Answer]) -> tuple[float, Answer]:
    with threadpool_limits(blas_threads, user_api="blas"):
        return timed(call)
