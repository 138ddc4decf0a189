"""Times the fused pass on data far larger than the cache, beside the machine's memory bandwidth."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import fsopt
from bench import harness
from fsopt.data.stack import Meter

THREADS = (1, 2)
RUNS = 9
# The pass also reads a target, and writes a score and a slope.
BYTES_PER_ROW = 24
HEADER = ["Data", "Loss", "Threads", "GB/s", "Memory, GB/s", "Share", "Two threads / one"]


def dense(n_bytes: float, n_columns: int, rng: np.random.Generator) -> Any:
    return rng.random((int(n_bytes / 8 / n_columns), n_columns)) - 0.5


def csr(n_bytes: float, n_columns: int, rng: np.random.Generator, length: int = 50) -> Any:
    n_rows, band = int(n_bytes / 12 / length), n_columns // length
    indices = rng.integers(band, size=(n_rows, length), dtype=np.int32)
    indices += band * np.arange(length, dtype=np.int32)
    pointers = np.arange(0, indices.size + 1, length, dtype=np.int32)
    values = rng.random(indices.size) - 0.5
    return sparse.csr_array((values, indices.ravel(), pointers), (n_rows, n_columns))


TABLES: dict[str, Callable[..., Any]] = {
    "dense, 50 columns": partial(dense, n_columns=50),
    "dense, 1,000 columns": partial(dense, n_columns=1000),
    "CSR, 50 of 2,000 columns": partial(csr, n_columns=2000),
}


def memory_bandwidth(array: Any, threads: int) -> float:
    """The faster of two BLAS routines that read `array` once, in bytes a second."""
    matrix, vector = array.reshape(-1, 1000), np.ones(1000)
    with threadpool_limits(threads, user_api="blas"):
        calls = (lambda: array @ array, lambda: matrix @ vector)
        return array.nbytes / min(harness.median_seconds(call, RUNS) for call in calls)


def pass_bandwidth(X: Any, loss: str, threads: int, rng: np.random.Generator) -> float:
    """At a point where every row has a slope, so that none is skipped."""
    y = rng.choice([-1.0, 1.0], X.shape[0])
    problem = fsopt.models.svm(X, y, l2=1, loss=loss, intercept=False)
    stack = problem._judge(threads, Meter()).stack
    point = 1e-3 * rng.standard_normal(X.shape[1])
    seconds = harness.median_seconds(lambda: stack.linearise(point, np.zeros(1)), RUNS)
    return (harness.bytes_of(X) + BYTES_PER_ROW * X.shape[0]) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.bandwidth", description=__doc__)
    parser.add_argument("--megabytes", type=int, default=800, help="the size of each matrix")
    n_bytes = 1e6 * parser.parse_args().megabytes
    harness.print_heading("The fused pass")
    rng = np.random.default_rng(0)
    reference = rng.random(int(n_bytes / 8000) * 1000)
    rows = []
    for name, generate in TABLES.items():
        X = generate(n_bytes, rng=rng)
        limits = [memory_bandwidth(reference, threads) for threads in THREADS]
        for loss in ("smoothed_hinge", "logistic"):
            rates = [pass_bandwidth(X, loss, threads, rng) for threads in THREADS]
            for threads, rate, limit in zip(THREADS, rates, limits, strict=True):
                gain = rate / rates[0] if threads > 1 else None
                rows.append([name, loss, threads, rate / 1e9, limit / 1e9, rate / limit, gain])
    harness.print_table(HEADER, rows)


if __name__ == "__main__":
    main()
