"""Classifiers under caps on the loss of a class or of groups."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import as_number, as_one_dimensional, as_vector, as_weights
from fsopt.data.columns import count_used_columns
from fsopt.data.labels import (
    COMPARE_WITH_LABEL,
    as_categories,
    as_signs,
    class_counts,
    warn_of_common_positive,
)
from fsopt.data.limits import check_groups
from fsopt.data.matrix import Selection, as_matrix, is_partitioned
from fsopt.data.names import entries_of, entry_names
from fsopt.data.partitioned.table import PartitionedSample, PartitionedTable
from fsopt.data.sample import Sample
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.risks.stating import as_constraints
from fsopt.terms.domains import L2Ball
from fsopt.terms.losses import as_margin_loss
from fsopt.terms.risk import Risk


def neyman_pearson(
    X: Any,
    y: ArrayLike,
    *,
    level: float,
    radius: float,
    loss: str = "smoothed_hinge",
    intercept: bool = False,
    weights: ArrayLike | None = None,
    l1: ArrayLike = 0,
    constraints: Iterable[Any] = (),
) -> ConstrainedProblem:
    """The classifier with the least loss on positives, under a cap on its loss on negatives.

    It minimises the `mean loss on positives + l1 |x|_1`, with the mean loss on negatives at most
    `level` and `|x| <= radius`. To cap the false-alarm rate itself, use
    `fsopt.estimators.NeymanPearsonClassifier`.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
    level : float
        The cap on the mean loss on negatives.
    radius : float
        The limit on the Euclidean norm of the coefficients.
    loss : {"hinge", "smoothed_hinge", "squared_hinge", "logistic"} or Loss
        A loss of the margin, which is the score times +1 or -1.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.
    weights : array_like, optional
        A weight for each row. Integer weights give the result of repeating the rows.
    l1 : float or array_like
        The penalty on absolute values, which gives exact zeros.
    constraints : sequence, optional
        Further constraints, of any kind that `ConstrainedProblem` takes.

    Returns
    -------
    ConstrainedProblem
        Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> result = fsopt.solve(fsopt.models.neyman_pearson(X, y, level=0.1, radius=1))
    >>> print(result.status, result.constraints.round(3))
    optimal [0.1]
    """
    table = _table(X, y, loss, weights, by_class=True)
    warn_of_common_positive(*table.class_counts(), COMPARE_WITH_LABEL, stacklevel=2)
    negatives, positives = table.classes()
    missed = table.risk(positives, "the positive class")
    alarms = table.risk(negatives, "the negative class")
    alarms.name = "false alarms"
    caps = [alarms <= level, *as_constraints(constraints)]
    return ConstrainedProblem(missed, caps, domain=L2Ball(radius), l1=l1, intercept=intercept)


def group_risk(
    X: Any,
    y: ArrayLike,
    groups: ArrayLike,
    *,
    level: float | ArrayLike | Mapping[Any, float],
    radius: float,
    loss: str = "logistic",
    intercept: bool = False,
    weights: ArrayLike | None = None,
    l1: ArrayLike = 0,
    constraints: Iterable[Any] = (),
) -> ConstrainedProblem:
    """The classifier with the least mean loss, under a cap on each group's mean loss.

    It minimises the `mean loss + l1 |x|_1`, with `|x| <= radius`.

    Parameters
    ----------
    X : array_like, sparse matrix or data frame
        A row for each sample. It is never changed, and usually not copied.
    y : array_like
        A label for each row, with two different values. The greater is the positive class.
    groups : array_like
        Each row's group, by number or text. Two or more columns are crossed into tuples.
    level : float, mapping or sequence
        One cap for all groups, or a cap for each: by name, or in the order of the sorted names.
        The result's constraints are in that order too.
    radius : float
        The limit on the Euclidean norm of the coefficients.
    loss : {"hinge", "smoothed_hinge", "squared_hinge", "logistic"} or Loss
        A loss of the margin, which is the score times +1 or -1.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.
    weights : array_like, optional
        A weight for each row. Integer weights give the result of repeating the rows.
    l1 : float or array_like
        The penalty on absolute values, which gives exact zeros.
    constraints : sequence, optional
        Further constraints, of any kind that `ConstrainedProblem` takes.

    Returns
    -------
    ConstrainedProblem
        Give it to `fsopt.solve`.

    Examples
    --------
    >>> import fsopt
    >>> X, y = [[2], [-2], [1], [-1]], [1, 0, 1, 0]
    >>> problem = fsopt.models.group_risk(X, y, ["a", "a", "b", "b"], level=0.4, radius=1)
    >>> print(fsopt.solve(problem).constraints.round(2))
    [0.13 0.31]
    """
    table = _table(X, y, loss, weights, groups=np.asarray(None) if groups is None else groups)
    names, members = table.groups(groups)
    caps = [
        table.risk(rows, f"group {name}") <= group_level
        for name, rows, group_level in zip(names, members, _levels_of(names, level), strict=True)
    ]
    overall = table.risk(None, "the table")
    caps += as_constraints(constraints)
    return ConstrainedProblem(overall, caps, domain=L2Ball(radius), l1=l1, intercept=intercept)


class _Table:
    """Checked data for two classes, which its risks share by row index."""

    def __init__(self, X: Any, y: ArrayLike, loss: str, weights: ArrayLike | None) -> None:
        self.loss = as_margin_loss(loss)
        self.matrix = as_matrix(X)
        self.y, self.signs = y, as_signs(y, self.matrix.shape[0])
        self.weights = as_weights(weights, self.matrix.shape[0])

    def classes(self) -> list[Any]:
        return [np.flatnonzero(self.signs < 0), np.flatnonzero(self.signs > 0)]

    def class_counts(self) -> tuple[list[Any], list[int]]:
        return class_counts(self.y, self.signs)

    def groups(self, groups: ArrayLike) -> tuple[list[Any], list[Any]]:
        """Their sorted names, and the rows of each."""
        names, codes = as_categories(groups, "groups", len(self.signs))
        check_groups(len(names), self.matrix.shape[1], lambda: count_used_columns(self.matrix))
        return names, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def risk(self, rows: Selection | None, name: str) -> Risk:
        selection = None if rows is None else rows.astype(np.int64, copy=False)
        sample = Sample.select(self.matrix, self.signs, self.weights, selection, name)
        return Risk._over(sample, self.loss, name)


class _TableInBlocks:
    """The same for Dask collections, where a class's or group's name stands for its rows."""

    def __init__(self, X: Any, y: Any, loss: str, weights: Any, **split: Any) -> None:
        self.loss = as_margin_loss(loss)
        self.table = PartitionedTable(X, y, weights, has_labels=True, **split)

    def classes(self) -> list[Any]:
        return self.table.classes

    def class_counts(self) -> tuple[list[Any], list[int]]:
        classes = self.table.classes
        return classes, [int(self.table.survey.totals[label].n_rows) for label in classes]

    def groups(self, groups: ArrayLike) -> tuple[list[Any], list[Any]]:
        return self.table.names, self.table.names

    def risk(self, rows: Any, name: str) -> Risk:
        return Risk._over(PartitionedSample(self.table, rows, name), self.loss, name)


def _table(X: Any, y: Any, loss: str, weights: Any, **split: Any) -> _Table | _TableInBlocks:
    if is_partitioned(X):
        return _TableInBlocks(X, y, loss, weights, **split)
    return _Table(X, y, loss, weights)


def _levels_of(names: list[Any], level: Any) -> list[float]:
    if (labels := entry_names(level)) is not None:
        levels = np.asarray(entries_of(level), dtype=object)
        given = dict(zip(labels, as_one_dimensional(levels, "level"), strict=True))
        if len(given) < len(labels):
            raise ValueError("level names a group more than once; give one entry per group.")
        known = set(names)
        missing = [name for name in names if name not in given]
        unknown = [key for key in given if key not in known]
        if missing:
            raise ValueError(f"level has no entry for group {missing[0]!r}; give one per group.")
        if unknown:
            raise ValueError(f"level names {unknown[0]!r}, which is not in groups; remove it.")
        return [as_number(given[name], f"level[{name!r}]") for name in names]
    if np.ndim(level) == 0:
        return [as_number(level, "level")] * len(names)
    return as_vector(level, "level", length=len(names), per="group").tolist()
