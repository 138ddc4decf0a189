"""Trains both chain models on one fold of the handwritten words, and tests on the other nine."""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import fsopt
from bench import harness

HEADER = ["Model", "Method", "Objective", "Gap", "Passes", "Seconds", "Test letter error, %"]
MODELS = [fsopt.models.chain_crf, fsopt.models.chain_m3n]


class Words(NamedTuple):
    X: Any
    y: Any
    offsets: Any


def select(data: Any, chosen: Any) -> Words:
    lengths = np.diff(data["offsets"])
    rows = np.repeat(chosen, lengths)
    X = sparse.csr_array(data["X"][rows], dtype=float)
    return Words(X, data["y"][rows], np.cumsum([0, *lengths[chosen]]))


def chain_row(model: Any, train: Words, test: Words, options: argparse.Namespace) -> list[object]:
    problem = model(*train, l2=options.l2)
    result = fsopt.solve(problem, options.method, time_limit=options.time_limit)
    fsopt.verify(problem, result)
    error = 100 * np.mean(problem.decode(result, test.X, test.offsets) != test.y)
    work = [result.gap, result.passes, result.seconds]
    return [model.__name__, result.method, f"{result.objective:.6f}", *work, error]


def svm_row(train: Words, test: Words, options: argparse.Namespace) -> list[object]:
    """One SVM per letter against the rest. The gap is the largest, and the passes are summed."""
    letters = np.unique(train.y)
    # The chains average over words and an SVM over letters, so this is the same penalty.
    l2 = options.l2 * (len(train.offsets) - 1) / len(train.y)
    began = time.perf_counter()
    results = [fsopt.solve(fsopt.models.svm(train.X, train.y == k, l2=l2)) for k in letters]
    seconds = time.perf_counter() - began
    scores = np.array([test.X @ each.x + each.intercept for each in results])
    error = 100 * np.mean(letters[scores.argmax(axis=0)] != test.y)
    work = [max(each.gap for each in results), sum(each.passes for each in results), seconds]
    return ["svm, one against the rest", results[0].method, None, *work, error]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_option(parser)
    parser.add_argument("--fold", type=int, choices=range(10), default=0, help="to train on")
    parser.add_argument("--l2", type=float, default=0.01)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=35, help="seconds for each chain")
    options = parser.parse_args()
    data = np.load(harness.DataFolder.find(options.data).file("ocr_letters.npz"))
    chosen = data["folds"] == options.fold
    train, test = select(data, chosen), select(data, ~chosen)
    harness.print_heading(f"Handwritten words: fold {options.fold}, l2 = {options.l2:g}")
    # The table shows each gap.
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)
    rows = [chain_row(model, train, test, options) for model in MODELS]
    harness.print_table(HEADER, [*rows, svm_row(train, test, options)])


if __name__ == "__main__":
    main()
