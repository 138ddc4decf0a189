"""Every model, and the general problems over risks, built from one table of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

import fsopt
from fsopt import models


@dataclass(frozen=True, eq=False)
class Recipe:
    """`build(X, y)` takes an even number of rows and of columns, and labels +1 and -1.

    Rows 2i and 2i + 1 stay together, as a sequence or in a group, and have the same weight.
    """

    build: Callable
    numbers: dict  # its arguments that may not be negative
    matrix: str = "X"  # what errors call X
    weighted: bool = True
    classifies: bool = True

    def __call__(self, X, y, **changes):
        return self.build(X, y, **{**self.numbers, **changes})


def n_rows_of(X):
    return X.shape[0] if hasattr(X, "shape") else len(X)


def chain(model):
    def build(X, y, weights=None, **numbers):
        weights = None if weights is None else weights[::2]
        return model(X, y, np.arange(0, n_rows_of(X) + 1, 2), weights=weights, **numbers)

    return build


def group_risk(X, y, **options):
    return models.group_risk(X, y, np.asarray(y) > 0, level=0.7, **options)


def policy_evaluation(X, y, **numbers):
    n = max(n_rows_of(X), 1)
    cycle = sparse.csr_array((np.ones(n), np.roll(np.arange(n), -1), np.arange(n + 1)))
    return models.policy_evaluation(X, cycle, y, **numbers)


def nuclear_svm(X, y, **options):
    if sparse.issparse(X):
        return models.nuclear_svm(list(sparse.csr_matrix(X, copy=True)), y, **options)
    X = np.asarray(X)
    return models.nuclear_svm(X.reshape(len(X), 2, X.shape[1] // 2), y, **options)


def uniform_completion(X, y, radius):
    """Every entry of a dense matrix is observed, and of a sparse one those that it stores."""
    if sparse.issparse(X):
        X = X.tocoo()
        return models.uniform_completion(X.row, X.col, X.data, X.shape, radius=radius)
    rows, cols = np.indices(np.shape(X)).reshape(2, -1)
    return models.uniform_completion(rows, cols, np.ravel(X), np.shape(X), radius=radius)


def constrained(X, y, l2, weights=None):
    fit = fsopt.Risk(X, y, loss="huber", weights=weights)
    return fsopt.ConstrainedProblem(
        fit, [fsopt.Risk(X, y, loss="linear", weights=weights) <= 0.1], l2=l2
    )


def regularized(X, y, weights=None, **numbers):
    risk = fsopt.Risk(X, y, loss="quantile", weights=weights)
    return fsopt.RegularizedProblem(risk, intercept=True, **numbers)


RECIPES = {
    "auc": Recipe(
        lambda X, y, radius, **rest: models.auc(X, y, domain=fsopt.L2Ball(radius), **rest),
        {"radius": 5},
    ),
    "chain_crf": Recipe(chain(models.chain_crf), {"l2": 0.1}),
    "chain_m3n": Recipe(chain(models.chain_m3n), {"l2": 0.1}),
    "dro": Recipe(models.dro, {"penalty": 1, "l2": 0.1, "l1": 0}),
    "elastic_net": Recipe(models.elastic_net, {"l1": 0.001, "l2": 0.1}, classifies=False),
    "f1_svm": Recipe(models.f1_svm, {"l2": 0.1}, weighted=False),
    "group_risk": Recipe(group_risk, {"radius": 5}),
    "lpboost": Recipe(
        lambda X, y, **numbers: models.lpboost(X, **numbers),
        {"entropy": 0.1},
        matrix="edges",
        weighted=False,
        classifies=False,
    ),
    "mean_variance": Recipe(
        lambda X, y, **options: models.mean_variance(X, **options),
        {"risk_aversion": 1, "l2": 0.1},
        matrix="returns",
        classifies=False,
    ),
    "multiclass_svm": Recipe(models.multiclass_svm, {"radius": 1}),
    "neyman_pearson": Recipe(
        lambda X, y, **options: models.neyman_pearson(X, y, level=0.5, **options), {"radius": 5}
    ),
    "nuclear_svm": Recipe(nuclear_svm, {"radius": 1}, matrix="matrices"),
    "policy_evaluation": Recipe(
        policy_evaluation,
        {"discount": 0.9, "l2": 0.1},
        matrix="features",
        weighted=False,
        classifies=False,
    ),
    "svm": Recipe(models.svm, {"l2": 0.1, "l1": 0}),
    "uniform_completion": Recipe(
        uniform_completion, {"radius": 1}, matrix="values", weighted=False, classifies=False
    ),
    "ConstrainedProblem": Recipe(constrained, {"l2": 0.1}, classifies=False),
    "RegularizedProblem": Recipe(regularized, {"l2": 0.1, "l1": 0.001}, classifies=False),
}
