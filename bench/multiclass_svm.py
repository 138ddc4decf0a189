"""Times the multiclass SVM beside CVXPY with Clarabel."""

import argparse
from functools import partial
from typing import Any

import numpy as np

import fsopt
from bench import harness

PEER_SECONDS = 20.0
HEADER = ["Solver", "Objective", "Gap", "Passes", "Seconds", "Speed-up"]


def ours(X: Any, y: Any, radius: float) -> fsopt.Result:
    return fsopt.solve(fsopt.models.multiclass_svm(X, y, radius=radius))


def clarabel(X: Any, y: Any, radius: float) -> tuple[float, float]:
    """Seconds and optimum."""
    import cvxpy as cp

    def run() -> float:
        truth = (y[:, None] == np.unique(y)).astype(float)
        x = cp.Variable((truth.shape[1], X.shape[1]))
        scores = X @ x.T
        risk = cp.sum(cp.max(scores + 1 - truth, axis=1)) - cp.sum(cp.multiply(truth, scores))
        problem = cp.Problem(cp.Minimize(risk / len(y)), [cp.norm(x, axis=1) <= radius])
        problem.solve(solver=cp.CLARABEL)
        if problem.status != cp.OPTIMAL:
            raise harness.Unfinished(problem.status)
        return float(problem.value)

    return harness.timed(run)


def compare(folder: harness.DataFolder, name: str, options: argparse.Namespace) -> None:
    X, y = fsopt.read_libsvm(folder.file(name))
    radius = options.radius
    ours(X[:50], y[:50], radius)
    seconds, result = harness.timed(partial(ours, X, y, radius))
    fsopt.verify(fsopt.models.multiclass_svm(X, y, radius=radius), result)
    mine: list[object] = ["fsopt", f"{result.objective:.9f}", result.gap, result.passes, seconds]
    try:
        peer_seconds, value = harness.run_isolated(
            partial(clarabel, X, y, radius),
            harness.Limits.from_options(options),
            partial(clarabel, X[:50], y[:50], radius),
        )
        peer: list[object] = [f"{value:.9f}", "", "", peer_seconds, ""]
        mine.append(peer_seconds / seconds)
    except harness.Unfinished as reason:
        peer = ["", "", "", reason, ""]
        mine.append("")
    known = folder.optimum("multiclass_svm", name, radius=radius)
    optimum = "" if known is None else f", optimum {known:.9f}"
    harness.print_heading(f"multiclass_svm on {name}, radius={radius:g}{optimum}")
    harness.print_table(HEADER, [["CVXPY with Clarabel", *peer], mine])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_option(parser)
    harness.add_limit_options(parser)
    parser.set_defaults(time_limit=PEER_SECONDS)
    parser.add_argument("--sets", nargs="+", default=["dna.scale", "letter.scale"])
    parser.add_argument("--radius", type=float, default=1.0)
    options = parser.parse_args()
    folder = harness.DataFolder.find(options.data)
    for name in options.sets:
        compare(folder, name, options)


if __name__ == "__main__":
    main()
