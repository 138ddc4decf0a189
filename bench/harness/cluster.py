"""Two Dask workers on this machine, data for them, and a count of what they exchange."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
from distributed import Client, LocalCluster, SchedulerPlugin

WORKERS = 2


@contextmanager
def two_workers(memory_limit: int | str = "auto") -> Iterator[Client]:
    """Processes of one thread, each within `memory_limit`. The scheduler runs in this process."""
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        yield client


def logistic_block(number: int, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated normal columns, and labels 0 and 1 from a logistic model that all blocks share."""
    truth = 2 * np.random.default_rng(0).normal(size=n_columns) / np.sqrt(n_columns)
    rng = np.random.default_rng([1, number])
    X = rng.standard_normal((n_rows, n_columns))
    X += 0.5 * rng.standard_normal((n_rows, 1))
    return X, (X @ truth > rng.logistic(size=n_rows)).astype(np.float64)


@dataclass
class Cost:
    seconds: float
    client_seconds: float  # of processor time in this process, and so in the scheduler too
    rounds: int  # task graphs handed to the scheduler
    bytes: int  # everything on the loopback interface, whoever sent it


class Costs(SchedulerPlugin):
    """The cost of each named stage of work on a local cluster."""

    def __init__(self, client: Client) -> None:
        self.stages: dict[str, Cost] = {}
        self._rounds = 0
        client.cluster.scheduler.add_plugin(self)

    def update_graph(self, *arguments: Any, **options: Any) -> None:
        self._rounds += 1

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        before = self._counters()
        yield
        self.stages[name] = Cost(*(b - a for a, b in zip(before, self._counters(), strict=True)))

    def _counters(self) -> tuple[Any, ...]:
        interfaces = psutil.net_io_counters(pernic=True)
        loopback = interfaces.get("lo") or interfaces["lo0"]
        return time.perf_counter(), time.process_time(), self._rounds, loopback.bytes_sent
