"""Wall-clock time of a call."""

import gc
import statistics
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

RUNS = 7
BUDGET_SECONDS = 10.0


def timed(call: Callable[[], T]) -> tuple[float, T]:
    """The seconds that one call takes, and what it returns."""
    # An earlier contender's garbage must not be collected on this one's clock.
    gc.collect()
    began = time.perf_counter()
    value = call()
    return time.perf_counter() - began, value


def median_of_runs(measure: Callable[[], float], first: float, runs: int = RUNS) -> float:
    """The median of as many measurements as the budget allows, after one that took `first`.

    That first one is the warm-up. It counts only when it is too slow to repeat.
    """
    affordable = min(runs, int(BUDGET_SECONDS / max(first, 1e-9)))
    return statistics.median([measure() for _ in range(affordable)] or [first])


def median_seconds(call: Callable[[], object], runs: int = RUNS) -> float:
    """A warm-up, then the median of `runs` calls, or of fewer when they are slow."""
    return median_of_runs(lambda: timed(call)[0], timed(call)[0], runs)
