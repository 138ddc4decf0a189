"""Times the rigorous check, and measures how much of the solver's lower bound it loses."""

import argparse
import warnings
from functools import partial

import numpy as np

import fsopt
from bench.harness import DataFolder, add_data_option, print_heading, print_table, timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    X, y = fsopt.read_libsvm(DataFolder.find(parser.parse_args().data).file("a9a"))
    rng = np.random.default_rng(0)
    table = rng.normal(size=(3000, 300))
    targets = table @ rng.normal(size=300) + rng.normal(size=3000)
    problems = {
        "a9a, Neyman-Pearson": fsopt.models.neyman_pearson(X, y, level=0.1, radius=5),
        "a9a, hinge SVM": fsopt.models.svm(X, y, l2=1e-4),
        "a9a, logistic SVM": fsopt.models.svm(X, y, l2=1e-4, loss="logistic"),
        "a9a, logistic, no penalty": fsopt.models.svm(X, y, l2=0, loss="logistic"),
        "3,000 by 300, least squares": fsopt.models.elastic_net(table, targets, l1=0, l2=0),
    }
    print_heading("The rigorous check", ["python-flint"])
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)  # a9a has categories of one class
    rows = []
    for name, problem in problems.items():
        result = fsopt.solve(problem, threads=1)
        plain, _ = timed(partial(fsopt.verify, problem, result))
        seconds, proved = timed(partial(fsopt.verify, problem, result, rigorous=True))
        rows.append([name, plain, seconds, proved.lower_bound - result.lower_bound])
    print_table(["Problem", "Plain, s", "Rigorous, s", "Rigorous bound less the solver's"], rows)


if __name__ == "__main__":
    main()
