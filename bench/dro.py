"""Times the distributionally robust SVM beside CVXPY with Clarabel, and measures its memory."""

import argparse
from functools import partial
from typing import Any

import fsopt
from bench.harness import (
    DataFolder,
    Limits,
    Unfinished,
    add_data_option,
    add_limit_options,
    bytes_of,
    median_seconds,
    peak_memory,
    print_heading,
    print_table,
    run_isolated,
    timed,
)

PEER_SECONDS = 35.0
WARM_UP_ROWS = 200


def ours(X: Any, y: Any, penalty: float, l2: float, method: str) -> fsopt.Result:
    return fsopt.solve(fsopt.models.dro(X, y, penalty=penalty, l2=l2), method)


def clarabel(X: Any, y: Any, penalty: float, l2: float) -> tuple[float, float]:
    """Seconds and optimum. The maximum over distributions is replaced by its dual."""
    import cvxpy as cp

    def run() -> float:
        x, threshold = cp.Variable(X.shape[1]), cp.Variable()
        lifted = cp.pos(cp.pos(1 - cp.multiply(y, X @ x)) - threshold + penalty)
        risk = threshold - penalty / 2 + cp.sum_squares(lifted) / (2 * penalty * len(y))
        problem = cp.Problem(cp.Minimize(risk + l2 / 2 * cp.sum_squares(x)))
        problem.solve(solver=cp.CLARABEL)
        if problem.status != cp.OPTIMAL:
            raise Unfinished(problem.status)
        return float(problem.value)

    return timed(run)


def compare(folder: DataFolder, name: str, options: argparse.Namespace) -> None:
    X, y = fsopt.read_libsvm(folder.file(name))
    parameters = {"penalty": options.penalty, "l2": options.l2}
    spread = slice(None, None, max(len(y) // WARM_UP_ROWS, 1))
    few = X[spread], y[spread].copy()
    few[1][:2] = y.min(), y.max()
    rows: list[list[object]] = []
    peer_seconds = None
    try:
        peer_seconds, value = run_isolated(
            partial(clarabel, X, y, **parameters),
            Limits.from_options(options),
            partial(clarabel, *few, **parameters),
        )
        rows.append(["CVXPY with Clarabel", f"{value:.9f}", "", "", peer_seconds, "", ""])
    except Unfinished as reason:
        rows.append(["CVXPY with Clarabel", "", "", "", reason, "", ""])
    for method in options.methods:
        call = partial(ours, X, y, method=method, **parameters)
        result, seconds = call(), median_seconds(call)
        fsopt.verify(fsopt.models.dro(X, y, **parameters), result)
        try:
            warm_up = partial(ours, *few, method=result.method, **parameters)
            memory: object = peak_memory(call, warm_up) / bytes_of(X, y)
        except Unfinished as reason:
            memory = reason
        label = f"fsopt {method}" + (f" ({result.method})" if method == "auto" else "")
        speed_up = "" if peer_seconds is None else peer_seconds / seconds
        objective = f"{result.objective:.9f}"
        rows.append([label, objective, result.gap, result.passes, seconds, speed_up, memory])
    known = folder.optimum("dro", name, **parameters)
    optimum = "" if known is None else f", optimum {known:.9f}"
    print_heading(f"dro on {name}, penalty={options.penalty:g}, l2={options.l2:g}{optimum}")
    print_table(
        ["Solver", "Objective", "Gap", "Passes", "Seconds", "Speed-up", "Added peak / data"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    add_limit_options(parser)
    parser.set_defaults(time_limit=PEER_SECONDS)
    parser.add_argument("--sets", nargs="+", default=["a9a", "w8a"])
    parser.add_argument("--methods", nargs="+", default=["auto", "newton"])
    parser.add_argument("--penalty", type=float, default=1.0)
    parser.add_argument("--l2", type=float, default=1e-3)
    options = parser.parse_args()
    folder = DataFolder.find(options.data)
    for name in options.sets:
        compare(folder, name, options)


if __name__ == "__main__":
    main()
