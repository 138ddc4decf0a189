"""Trains the F1 SVM and a plain SVM on a sample of w8a, and compares them on held-out rows."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import fsopt
from bench.harness import (
    DataFolder,
    Unfinished,
    add_data_option,
    peak_memory,
    print_heading,
    print_table,
    timed,
)

PENALTIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
SELECTION_TOL = 1e-4


def f1_svm(X: Any, y: Any, l2: float, tol: float, method: str = "auto") -> fsopt.Result:
    return fsopt.solve(fsopt.models.f1_svm(X, y, l2=l2), method, tol=tol)


def plain_svm(X: Any, y: Any, l2: float, tol: float) -> fsopt.Result:
    return fsopt.solve(fsopt.models.svm(X, y, l2=l2), tol=tol)


def f1_score(result: fsopt.Result, X: Any, y: Any) -> float:
    predicted, positive = X @ result.x + result.intercept > 0, y > 0
    return float(2 * np.sum(predicted & positive) / (predicted.sum() + positive.sum()))


def measure(train: Callable[..., fsopt.Result], X: Any, y: Any, rows: int, tol: float) -> list[Any]:
    """The first `rows` rows train, as many again choose l2, and the rest are held out."""
    training, validation = (X[:rows], y[:rows]), (X[rows : 2 * rows], y[rows : 2 * rows])
    l2 = max(PENALTIES, key=lambda l2: f1_score(train(*training, l2, SELECTION_TOL), *validation))
    call = partial(train, *training, l2, tol)
    seconds, result = timed(call)
    try:
        megabytes: object = peak_memory(call, partial(train, *training, l2, 1.0)) / 1e6
    except Unfinished as reason:
        megabytes = reason
    held_out = f1_score(result, X[2 * rows :], y[2 * rows :])
    return [l2, result.status, result.gap, result.passes, seconds, megabytes, held_out]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--set", default="w8a", help="the data set (default: w8a)")
    parser.add_argument("--rows", type=int, default=5000, help="training rows (default: 5000)")
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--method", default="auto", help="for the F1 SVM")
    options = parser.parse_args()
    X, y = fsopt.read_libsvm(DataFolder.find(options.data).file(options.set))
    if not 0 < 2 * options.rows < len(y):
        parser.error(f"--rows must be positive and below half of the set's {len(y)} rows")
    order = np.random.default_rng(0).permutation(len(y))
    X, y = X[order], y[order]
    with_ones = sparse.hstack([X, np.ones((len(y), 1))], format="csr")
    train = partial(f1_svm, method=options.method)
    contenders: list[tuple[str, Callable[..., fsopt.Result], Any]] = [
        ("f1_svm", train, X),
        ("f1_svm, column of ones", train, with_ones),
        ("svm, with intercept", plain_svm, X),
    ]
    print_heading(f"F1 on {options.set}, trained on {options.rows:,} rows")
    print_table(
        ["Model", "l2", "Status", "Gap", "Passes", "Seconds", "Added peak MB", "Held-out F1"],
        [[name, *measure(fit, A, y, options.rows, options.tol)] for name, fit, A in contenders],
    )


if __name__ == "__main__":
    main()
