"""Uniform-fit completion: a large case, and the largest that fsopt and SCS solve in a minute.

The two solvers run at the same time, on one core each.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import fsopt
from bench.harness import Limits, Unfinished, print_heading, print_table, run_isolated

LARGE_SIDE, LARGE_ENTRIES = 4096, 50_000
LARGE_SECONDS = 40
SIDES = [2**power for power in range(5, 13)]
RANK = 3
# The radius, as a share of the planted matrix's nuclear norm: too small for an exact fit.
SHARE = 0.25

Row = list[object]


def instance(side: int) -> tuple[Any, Any, Any, float]:
    """About 12 entries a row of a planted low-rank matrix, the largest of size 1, and a radius."""
    rng = np.random.default_rng(0)
    count = LARGE_ENTRIES * side // LARGE_SIDE
    rows, cols = np.divmod(rng.choice(side * side, count, replace=False), side)
    left, right = rng.normal(size=(2, side, RANK))
    values = (left[rows] * right[cols]).sum(axis=1)
    scale = np.abs(values).max()
    core = np.linalg.qr(left).R @ np.linalg.qr(right).R.T
    return rows, cols, values / scale, SHARE * float(np.linalg.norm(core, "nuc") / scale)


def solve_with_fsopt(side: int, tol: float) -> Row:
    rows, cols, values, radius = instance(side)
    began = time.perf_counter()
    problem = fsopt.models.uniform_completion(rows, cols, values, (side, side), radius=radius)
    result = fsopt.solve(problem, tol=tol, max_passes=np.inf, threads=1)
    seconds = time.perf_counter() - began
    if result.status != "optimal":
        raise Unfinished(result.status)
    fsopt.verify(problem, result)
    return [seconds, _peak_megabytes(), result.objective, result.gap]


def solve_with_scs(side: int, tol: float) -> Row:
    import cvxpy as cp

    rows, cols, values, radius = instance(side)
    began = time.perf_counter()
    x = cp.Variable((side, side))
    problem = cp.Problem(
        cp.Minimize(cp.norm_inf(x[rows, cols] - values)), [cp.normNuc(x) <= radius]
    )
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        problem.solve(cp.SCS, eps_abs=tol, eps_rel=tol)
    seconds = time.perf_counter() - began
    if problem.status != cp.OPTIMAL:
        raise Unfinished(problem.status)
    # SCS's point may lie outside the ball, so it is scaled back before it is judged.
    found = np.asarray(x.value)
    inside = found * radius / max(radius, float(np.linalg.norm(found, "nuc")))
    return [seconds, _peak_megabytes(), float(np.abs(inside[rows, cols] - values).max()), None]


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def attempt(solve: Callable[[int, float], Row], side: int, tol: float, seconds: float) -> Row:
    try:
        return run_isolated(partial(solve, side, tol), Limits(seconds), partial(solve, 16, 0.1))
    except Unfinished as reason:
        return [str(reason), None, None, None]


def ladder(name: str, solve: Callable[[int, float], Row], tol: float, seconds: float) -> list[Row]:
    """Doubles the side until a solve fails."""
    rows: list[Row] = []
    for side in SIDES:
        rows.append([name, side, *attempt(solve, side, tol, seconds)])
        if isinstance(rows[-1][2], str):
            break
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--time-limit", type=float, default=60, metavar="SECONDS", help="for each side"
    )
    parser.add_argument("--tol", type=float, default=1e-2, help="of both solvers")
    options = parser.parse_args()
    print_heading("Uniform-fit completion", ["cvxpy", "scs"])
    with ThreadPoolExecutor(1) as pool:
        theirs = pool.submit(ladder, "CVXPY, SCS", solve_with_scs, options.tol, options.time_limit)
        # The zero matrix and the trivial bound give a first gap of 1.
        large = attempt(solve_with_fsopt, LARGE_SIDE, 0.1, LARGE_SECONDS)
        ours = ladder("fsopt", solve_with_fsopt, options.tol, options.time_limit)
    figures = ["seconds", "process MB", "objective", "proved gap"]
    print(f"Side {LARGE_SIDE:,} with {LARGE_ENTRIES:,} entries, from a gap of 1 to 0.1:\n")
    print_table(figures, [large])
    print(f"To a tolerance of {options.tol:g}:\n")
    print_table(["solver", "side", *figures], ours + theirs.result())


if __name__ == "__main__":
    main()
