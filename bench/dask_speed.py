"""Logistic regression on rows that fit: fsopt on Dask, fsopt in memory, and dask-glm."""

import argparse
import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import wait

import fsopt
from bench.harness import Unfinished, print_heading, print_table, timed
from bench.harness.cluster import WORKERS, Costs, logistic_block, two_workers
from bench.harness.timing import median_of_runs

L2, TOLERANCE = 1e-4, 1e-6
RUNS = 3


def objective(X: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    return float(np.logaddexp(0, (1 - 2 * y) * (X @ x)).mean() + L2 / 2 * x @ x)


def fit(X: Any, y: Any) -> fsopt.Result:
    """The same method on both sides. No intercept, since dask-glm would penalise it."""
    problem = fsopt.models.svm(X, y, l2=L2, loss="logistic", intercept=False)
    return fsopt.solve(problem, "newton", tol=TOLERANCE)


def on_workers(n_blocks: int, n_rows: int, n_columns: int) -> tuple[da.Array, da.Array]:
    make = dask.delayed(logistic_block, nout=2)
    blocks = [make(number, n_rows, n_columns) for number in range(n_blocks)]
    X = da.concatenate([da.from_delayed(X, (n_rows, n_columns), float) for X, _ in blocks])
    y = da.concatenate([da.from_delayed(y, (n_rows,), float) for _, y in blocks])
    X, y = dask.persist(X, y)
    wait([X, y])
    return X, y


def load_dask_glm() -> None:
    """Keeps the imports of a worker off the clock."""
    import_module("dask_glm.algorithms")


def race_dask_glm(
    X: da.Array, y: da.Array, error: Callable[[np.ndarray], float], seconds: float
) -> tuple[float, float, int]:
    """The time, error and evaluations at which L-BFGS first tries a point within the tolerance.

    That spares dask-glm a stopping test. Its Newton method takes no penalty.
    """
    from dask_glm.algorithms import lbfgs
    from dask_glm.regularizers import L2 as Ridge

    tried: list[tuple[float, np.ndarray]] = []

    class Reached(Exception):
        pass

    class Watched(Ridge):
        """The penalty is the one place where dask-glm shows each point that it tries."""

        judging = 0.0

        def f(self, beta: Any) -> Any:
            paused = time.perf_counter()
            x = np.asarray(beta)
            tried.append((paused - began - self.judging, x))
            if error(x) <= TOLERANCE:
                raise Reached
            if tried[-1][0] > seconds:
                raise Unfinished(f"over {seconds:g} s")
            self.judging += time.perf_counter() - paused
            return super().f(beta)

    began = time.perf_counter()
    try:
        # Its loss is a sum, not a mean, and standardising would change what is penalised.
        lbfgs(X, y, Watched(), lamduh=L2 * len(y), max_iter=10_000, tol=0, normalize=False)
    except Reached:
        return tried[-1][0], error(tried[-1][1]), len(tried) - 1
    raise Unfinished("stopped short of the tolerance")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--columns", type=int, default=50)
    parser.add_argument("--blocks", type=int, default=2 * WORKERS)
    parser.add_argument(
        "--time-limit", type=float, default=25, metavar="SECONDS", help="for dask-glm (default: 25)"
    )
    options = parser.parse_args()
    shape = options.rows // options.blocks, options.columns
    print_heading("Dask on data that fit", ["dask", "distributed", "dask-glm"])

    blocks = (logistic_block(number, *shape) for number in range(options.blocks))
    X, y = map(np.concatenate, zip(*blocks, strict=True))
    first, reference = timed(lambda: fit(X, y))
    in_memory = median_of_runs(lambda: timed(lambda: fit(X, y))[0], first, RUNS)

    def error(x: np.ndarray) -> float:
        return objective(X, y, x) - reference.lower_bound

    def row(name: str, seconds: float, *rest: object) -> list[object]:
        return [name, seconds, seconds / in_memory, *rest]

    rows = [row("fsopt in memory", in_memory, error(reference.x), reference.passes, None)]
    with two_workers() as client:
        spread, costs = on_workers(options.blocks, *shape), Costs(client)
        with costs.stage("warm-up"):
            result = fit(*spread)
        cost = costs.stages["warm-up"]
        seconds = median_of_runs(lambda: timed(lambda: fit(*spread))[0], cost.seconds, RUNS)
        rows.append(row("fsopt on Dask", seconds, error(result.x), result.passes, cost.rounds))
        try:
            if find_spec("dask_glm") is None:
                raise Unfinished("not installed")
            client.run(load_dask_glm)
            seconds, reached, steps = race_dask_glm(*spread, error, options.time_limit)
            rows.append(row("dask-glm, L-BFGS", seconds, reached, None, steps))
        except Unfinished as reason:
            rows.append(["dask-glm, L-BFGS", str(reason), None, None, None, None])
    print(
        f"{len(y):,} rows by {options.columns} columns, in {options.blocks} blocks already on "
        f"{WORKERS} workers. fsopt's times include checking the data and proving a gap of "
        f"{TOLERANCE:g}. dask-glm is stopped as soon as it is that close to fsopt's bound.\n"
    )
    print_table(["Solver", "Seconds", "Ratio", "Above the bound", "Passes", "Rounds"], rows)


if __name__ == "__main__":
    main()
