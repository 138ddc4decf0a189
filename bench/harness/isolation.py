"""A call in a fresh process, under a time limit and a memory cap."""

import argparse
import multiprocessing
import os
import resource
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Self, TypeVar

T = TypeVar("T")

PHYSICAL_BYTES = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
START_UP_SECONDS = 120.0


class Unfinished(Exception):
    """A call gave no answer. The message says why, briefly enough for a table."""


@dataclass(frozen=True)
class Limits:
    seconds: float = 120.0
    bytes: int = PHYSICAL_BYTES // 2

    @classmethod
    def from_options(cls, options: argparse.Namespace) -> Self:
        return cls(options.time_limit, int(options.memory_cap * 1e9))


def add_limit_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=float,
        default=Limits.seconds,
        metavar="SECONDS",
        help="for one run of a peer that may not finish (default: %(default)g)",
    )
    parser.add_argument(
        "--memory-cap",
        type=float,
        default=Limits.bytes / 1e9,
        metavar="GB",
        help="for the same runs (default: half of the machine's memory)",
    )


def run_isolated(
    call: Callable[[], T], limits: Limits, warm_up: Callable[[], object] | None = None
) -> T:
    """Returns `call()` from a fresh process, or raises `Unfinished`.

    Both callables must pickle. The limits apply once the arguments have arrived and `warm_up` ran.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, call, warm_up, limits.bytes))
    process.start()
    sender.close()
    try:
        _receive(receiver, START_UP_SECONDS)
        return _receive(receiver, limits.seconds)  # type: ignore[return-value]
    except EOFError:
        process.join()
        raise Unfinished(
            f"died with exit code {process.exitcode} under a cap of {limits.bytes / 1e9:.3g} GB"
        ) from None
    finally:
        process.kill()
        process.join()
        receiver.close()


def _receive(receiver: Connection, seconds: float) -> object:
    if not receiver.poll(seconds):
        raise Unfinished(f"over {seconds:g} s")
    message = receiver.recv()
    if isinstance(message, Unfinished):
        raise message
    return message


def _serve(
    sender: Connection, call: Callable[[], object], warm_up: Callable[[], object] | None, cap: int
) -> None:
    try:
        if warm_up is not None:
            warm_up()
        _, ceiling = resource.getrlimit(resource.RLIMIT_DATA)
        allowed = cap if ceiling == resource.RLIM_INFINITY else min(cap, ceiling)
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, ceiling))
        sender.send(None)
        sender.send(call())
    except MemoryError:
        sender.send(Unfinished(f"over {cap / 1e9:.3g} GB"))
    except Unfinished as reason:
        sender.send(reason)
    except Exception as error:
        sender.send(Unfinished(f"{type(error).__name__}: {error}"))
