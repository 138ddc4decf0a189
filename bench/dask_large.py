"""Logistic regression on a Parquet data set that exceeds the workers' combined memory."""

import argparse
import math
import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import pyarrow as pa
from pyarrow import parquet

import fsopt
from bench.harness import Limits, print_heading, print_table, run_isolated
from bench.harness.cluster import WORKERS, Cost, Costs, logistic_block, two_workers

COLUMNS = [f"x{place}" for place in range(50)]
ROWS_PER_FILE = 200_000
L2, TOLERANCE = 1e-4, 1e-6
GENERATION_SECONDS = 3600
FULL_ROWS, FULL_WORKERS = 10**9, 100


def generate(paths: list[Path]) -> None:
    """Writes the files that are absent. Each appears whole or not at all."""
    for number, path in enumerate(paths):
        if not path.exists():
            X, y = logistic_block(number, ROWS_PER_FILE, len(COLUMNS))
            table = pa.table([*X.T, y], names=[*COLUMNS, "label"])
            unfinished = path.with_suffix(".partial")
            parquet.write_table(table, unfinished, compression="none", use_dictionary=False)
            unfinished.rename(path)


def measure(paths: list[Path], worker_bytes: int) -> None:
    with two_workers(worker_bytes) as client:
        costs = Costs(client)
        with costs.stage("read and check"):
            table = dd.read_parquet(list(map(str, paths)))
            problem = fsopt.models.svm(table[COLUMNS], table["label"], l2=L2, loss="logistic")
        with costs.stage("solve"):
            result = fsopt.solve(problem, tol=TOLERANCE)
        with costs.stage("verify"):
            verified = fsopt.verify(problem, result)
    n_rows, size = len(paths) * ROWS_PER_FILE, sum(path.stat().st_size for path in paths)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print_table(
        ["Quantity", "Measured"],
        [
            ["Rows by columns", f"{n_rows:,} by {len(COLUMNS)}"],
            ["Parquet files, GB", size / 1e9],
            ["Workers' combined memory limit, GB", WORKERS * worker_bytes / 1e9],
            ["Status", result.status],
            ["Gap, as verified", verified.objective - verified.lower_bound],
            ["Passes", result.passes],
            ["Peak memory of the client and scheduler, MB", peak / 1e6],
        ],
    )
    print_table(
        ["Stage", "Seconds", "Rounds", "kB on the network", "kB per round"],
        [
            [name, cost.seconds, cost.rounds, cost.bytes / 1e3, cost.bytes / 1e3 / cost.rounds]
            for name, cost in costs.stages.items()
        ],
    )
    print_estimate(costs.stages["solve"], n_rows)


def print_estimate(solve: Cost, n_rows: int) -> None:
    growth = FULL_ROWS / n_rows
    print(
        f"An estimate, not a measurement, for a solve of {FULL_ROWS:,} rows on {FULL_WORKERS} "
        "such workers. It assumes the same columns, rounds and size of block. Traffic and the "
        "scheduler's work grow with the blocks, and a worker's time with its rows. The solve takes "
        "between the greater of the two times and their sum.\n"
    )
    print_table(
        ["Quantity", "Estimate"],
        [
            ["Blocks", f"{FULL_ROWS // ROWS_PER_FILE:,}"],
            ["Rounds", solve.rounds],
            ["MB per round", growth * solve.bytes / solve.rounds / 1e6],
            ["GB per solve", growth * solve.bytes / 1e9],
            ["Seconds on each worker", growth * solve.seconds * WORKERS / FULL_WORKERS],
            ["Seconds in the client and scheduler", growth * solve.client_seconds],
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4, help="of data (default: 4)")
    parser.add_argument(
        "--worker-memory",
        type=float,
        default=1.5,
        metavar="GB",
        help="each (default: 1.5); under about 1, Dask pauses the workers for good",
    )
    parser.add_argument(
        "--folder", type=Path, help="keeps the files for later runs (default: a temporary one)"
    )
    parser.add_argument("--generate-only", action="store_true", help="write the files and stop")
    options = parser.parse_args()
    if options.generate_only and options.folder is None:
        parser.error("--generate-only needs --folder")
    n_files = max(1, math.ceil(options.gigabytes * 1e9 / (8 * len(COLUMNS) * ROWS_PER_FILE)))
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.folder or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"part.{number}.parquet" for number in range(n_files)]
        # In a process of its own, so that the client's peak memory is that of the solve.
        run_isolated(partial(generate, paths), Limits(seconds=GENERATION_SECONDS))
        if not options.generate_only:
            print_heading("Data larger than memory", ["dask", "distributed", "pyarrow"])
            measure(paths, int(options.worker_memory * 1e9))


if __name__ == "__main__":
    main()
