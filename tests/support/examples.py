"""Small fixed data and problems."""

import warnings
from dataclasses import replace

import numpy as np

import fsopt


def two_classes(n_rows=120, n_columns=5, seed=0):
    """Overlapping classes labelled +1 and -1."""
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(n_rows) < 0.4, 1.0, -1.0)
    X = rng.normal(size=(n_rows, n_columns)) + 0.4 * y[:, None]
    X[:, -1] += 3  # lets a model without an intercept trade one class against the other
    return X, y


def capped_classifier(X=None, y=None, **changes):
    """A Neyman-Pearson problem, whose constraint is active on `two_classes`."""
    if X is None:
        X, y = two_classes()
    return fsopt.models.neyman_pearson(X, y, **{"level": 0.2, "radius": 5, **changes})


def solve_quietly(problem, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fsopt.ConvergenceWarning)
        return fsopt.solve(problem, *arguments, **options)


def solve_watched(problem, *arguments, stop=lambda: False, **options):
    """A result whose history also holds what the callback saw, which no later proof corrects."""
    seen = []

    def watch(state):
        seen.append(state)
        return stop()

    result = solve_quietly(problem, *arguments, callback=watch, **options)
    return replace(result, history=(*seen, *result.history))


def certified(problem, *arguments, **options):
    """The result of a solve that must end optimal and pass `verify`."""
    result = solve_quietly(problem, *arguments, **options)
    assert result.status == "optimal", str(result)
    fsopt.verify(problem, result)
    return result
