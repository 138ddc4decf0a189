"""Problems without a fast peer, timed in pairs of SciPy's products, X.T @ (X @ v)."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import fsopt
from bench.grid.race import ACCURACY
from bench.grid.tables import Table, table
from bench.harness import DataFolder, median_seconds, timed
from fsopt.models import dro, neyman_pearson, svm

HEADER = ["Data", "Problem, with an intercept", "Method", "Status", "Gap", "Seconds", "Pairs"]
MOST_PAIRS = 1000
MODELS = {
    "svm, l2 = 0, l1 = 1e-4": partial(svm, l2=0, l1=1e-4),
    "dro, penalty 1, l2 = 1e-4": partial(dro, penalty=1, l2=1e-4),
    "neyman_pearson, hinge, level 0.1, radius 100": partial(
        neyman_pearson, loss="hinge", level=0.1, radius=100
    ),
}


def rows(folder: DataFolder) -> Iterator[list[object]]:
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)  # the table shows each status
    for data in "news20", "text":
        found = table(folder, data)
        pair = median_seconds(partial(_pair, found))
        for name in MODELS:
            seconds, result = timed(partial(_solve, found, name, MOST_PAIRS * pair))
            yield [data, name, result.method, result.status, result.gap, seconds, seconds / pair]


def _pair(found: Table) -> np.ndarray:
    return found.X.T @ (found.X @ np.ones(found.X.shape[1]))


def _solve(found: Table, name: str, seconds: float) -> fsopt.Result:
    problem = MODELS[name](found.X, found.y, intercept=True)
    return fsopt.solve(problem, tol=ACCURACY, time_limit=seconds)
