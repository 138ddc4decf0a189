"""The CPU time of a pass of the stochastic primal-dual methods, on narrow and on wide sparse data.

Both tables have the same rows and non-zeros, and every column of each is used. "Steps" is the
algorithm alone, with the work between its stages. "Solve" is `fsopt.solve`, certificates included.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import sparse

import fsopt
from bench.harness.report import print_heading, print_table
from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.methods.base import Settings
from fsopt.methods.rspd import ARSPD, PDSG, RSPD, RSPDSC
from fsopt.methods.rspd.driver import StochasticPrimalDual, saddle_of
from fsopt.methods.tolerance import Tolerance
from fsopt.problems.quadratic import AUCProblem
from fsopt.problems.robust import RobustProblem

Problem = RobustProblem | AUCProblem

MODELS: dict[str, Callable[[sparse.csr_array, Vector], Problem]] = {
    "dro, l2": lambda X, y: fsopt.models.dro(X, y, penalty=1, l2=1e-3),
    "dro, l2 and l1": lambda X, y: fsopt.models.dro(X, y, penalty=1, l2=1e-3, l1=1e-5),
    "auc, L2Ball(1)": lambda X, y: fsopt.models.auc(X, y, domain=fsopt.L2Ball(1)),
    "auc, L1Ball(10)": lambda X, y: fsopt.models.auc(X, y, domain=fsopt.L1Ball(10)),
}


def table(n_rows: int, width: int, row_length: int) -> tuple[sparse.csr_array, Vector]:
    """Rows of about unit length, with one entry in each band of columns, and noisy labels."""
    rng, band = np.random.default_rng(0), width // row_length
    columns = np.column_stack(
        [k * band + rng.permutation(n_rows) % band for k in range(row_length)]
    )
    values = rng.normal(size=columns.size) / np.sqrt(row_length)
    starts = np.arange(0, columns.size + 1, row_length)
    X = sparse.csr_array((values, columns.ravel(), starts), shape=(n_rows, band * row_length))
    return X, np.sign(X @ rng.normal(size=X.shape[1]) + 0.3 * rng.normal(size=n_rows))


def pass_of_steps(problem: Problem, method: StochasticPrimalDual, passes: float) -> float:
    judge = problem._judge(1, Meter())
    settings = Settings(judge.starting_point(), False, None, Tolerance(0), np.random.default_rng(0))
    saddle, began = saddle_of(judge, settings), time.process_time()
    for _ in method.averages(saddle, saddle.anchor(settings.start)):
        if saddle.gradients >= passes * saddle.n_rows:
            break
    return 1e3 * (time.process_time() - began) * saddle.n_rows / saddle.gradients


def pass_of_solve(problem: Problem, method: StochasticPrimalDual, passes: float) -> float:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # The limit on passes ends the run.
        result = fsopt.solve(problem, method=method, tol=1e-12, max_passes=passes, threads=1)
    return 1e3 * (time.process_time() - began) / result.passes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000)
    parser.add_argument("--row-length", type=int, default=20, help="non-zeros in each row")
    parser.add_argument("--columns", type=int, default=1000, help="the wide table has 100 times")
    parser.add_argument("--passes", type=float, default=60, help="of each run")
    arguments = parser.parse_args()
    widths = arguments.columns, 100 * arguments.columns
    if not widths[1] / arguments.rows <= arguments.row_length <= widths[0]:
        parser.error("--row-length must fill the wide table's columns, and fit the narrow one's")
    tables = [table(arguments.rows, width, arguments.row_length) for width in widths]
    print_heading(f"Milliseconds a pass, with {widths[0]:,} and {widths[1]:,} columns")
    rows = []
    for title, build in MODELS.items():
        problems = [build(*each) for each in tables]
        methods = [RSPD(stage_length=5 * arguments.rows), ARSPD(), PDSG()]
        for method in [RSPDSC(), *methods] if isinstance(problems[0], RobustProblem) else methods:
            row: list[object] = [title, method.name]
            for measure in (pass_of_steps, pass_of_solve):
                narrow, wide = (measure(each, method, arguments.passes) for each in problems)
                row += [narrow, wide, wide / narrow]
            rows.append(row)
    sizes = ("narrow", "wide", "ratio")
    header = [f"{part}, {size}" for part in ("Steps", "Solve") for size in sizes]
    print_table(["Model", "Method", *header], rows)


if __name__ == "__main__":
    main()
