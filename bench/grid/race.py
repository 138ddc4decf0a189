"""Finds a cell's fastest peer, and times it in turns with fsopt."""

import gc
import math
import multiprocessing
import signal
import statistics
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from bench.harness import Contender, timed

ACCURACY = 1e-6
HOPELESS = 12  # a peer that takes this many times as long as fsopt, and is not there yet, is left
TURNS, TURNS_SECONDS = 5, 2.0
COMPILING_SECONDS = 120
SPINNING_SECONDS = 0.1  # for which OpenBLAS keeps a core busy after its last call


class Outcome(NamedTuple):
    """Where `peer` is empty, none finished, and `peer_seconds` is a lower bound."""

    seconds: float
    peer: str
    peer_seconds: float

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds


def race(cell: Any, peers: Iterable[Contender[Any, Any]]) -> Outcome:
    """A cell has `results(tol)`, from fsopt, and `error(answer)`."""
    ours = partial(cell.results, ACCURACY)
    results = ours()
    if any(result.status != "optimal" for result in results) or cell.error(results) > ACCURACY:
        raise AssertionError(f"fsopt did not solve {cell.name}.")
    seconds = timed(ours)[0]
    name, fastest, least = "", None, HOPELESS * seconds
    for peer in peers:
        try:
            found = None if peer.skipped else _loosest_run(cell, peer, least)
        except (TimeoutError, SystemError):  # Numba turns the one into the other
            continue
        if found is not None:
            for threads in peer.blas_threads:
                run = partial(_with_blas_threads, threads, found)
                if (taken := _settled(run)) < least or fastest is None:
                    name, fastest, least = peer.name, run, taken
    if fastest is None:
        return Outcome(seconds, "", least)
    turns = range(min(TURNS, math.ceil(TURNS_SECONDS / (seconds + least))))
    own, theirs = zip(*[(_settled(ours), _settled(fastest)) for _ in turns], strict=True)
    return Outcome(statistics.median(own), name, statistics.median(theirs))


def _settled(run: Callable[[], Any]) -> float:
    """Its seconds, once the threads of the contender before it have stopped spinning."""
    spent = 0.0
    while spent < SPINNING_SECONDS:
        spent += (seconds := timed(run)[0])
    return seconds if seconds > 3 * SPINNING_SECONDS else timed(run)[0]


def _loosest_run(cell: Any, peer: Contender[Any, Any], limit: float) -> Callable[[], Any] | None:
    """Descends by decades, and then tries the half decade that it skipped."""
    ladder = [partial(peer.solve, cell, tolerance) for tolerance in peer.tolerances]
    _probe(peer, ladder[0], 3 + 2 * limit)
    with _alarm(COMPILING_SECONDS if peer.name == "skglm" else 3 + 2 * limit):
        _with_blas_threads(1, ladder[0])
    gc.freeze()  # or each timing would first search a compiler's millions of objects
    for place in range(0, len(ladder), 2):
        _probe(peer, ladder[place], 0.3 + 1.5 * limit)
        with _alarm(0.1 + 3 * limit):
            seconds, answer = timed(partial(_with_blas_threads, 1, ladder[place]))
        if cell.error(answer) <= ACCURACY:
            if seconds > 3 * limit:
                return None
            is_looser = place > 0 and cell.error(ladder[place - 1]()) <= ACCURACY
            return ladder[place - is_looser]
        if seconds > 1.3 * limit:  # a second BLAS thread may gain that much
            return None
    return None


def _probe(peer: Contender[Any, Any], run: Callable[[], Any], seconds: float) -> None:
    """An isolated peer may not return to Python for minutes, so a child process tries it first."""
    if not peer.isolated:
        return
    child = multiprocessing.get_context("fork").Process(target=_with_blas_threads, args=(1, run))
    child.start()
    child.join(seconds)
    if child.is_alive():
        child.kill()
        child.join()
        raise TimeoutError


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Raises TimeoutError in a peer, once it is back in Python."""

    def ring(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _with_blas_threads(threads: int | None, run: Callable[[], Any]) -> Any:
    if threads is None:
        return run()
    with _controller().limit(limits=threads, user_api="blas"):
        return run()


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, which no peer should pay."""
    return ThreadpoolController()
