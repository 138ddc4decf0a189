"""Dask collections as an estimator's input: checked on the workers, and scored lazily."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsopt.data.checks import as_array, as_one_dimensional, as_vector, as_weights
from fsopt.data.labels import as_categories, as_groups
from fsopt.data.matrix import as_matrix
from fsopt.data.partitioned.graph import Blocks
from fsopt.data.partitioned.rounds import chained
from fsopt.data.partitioned.survey import check_lengths
from fsopt.estimators.rows import Rows, SpreadRows, as_delayed

# Enough to show that there are more than two.
LISTED_LABELS = 3

PARTS = "X", "y", "sample_weight", "groups"


class _Survey(NamedTuple):
    n_rows: int
    is_sparse: bool
    is_weighted: bool
    labels: dict[Any, float]  # the weight of each


def header_of(X: Any) -> Any:
    """A stand-in without rows, from which scikit-learn reads the columns' number and names."""
    if hasattr(X, "columns"):
        return X._meta
    if X.ndim != 2:
        raise ValueError(f"X has shape {X.shape}; give a two-dimensional array.")
    return np.empty((0, X.shape[1]))


def spread_rows(
    X: Any, y: Any, weights: Any, groups: Any, *, labelled: bool
) -> tuple[SpreadRows, dict[Any, float]]:
    """The checked rows, and for a classifier the first few labels, each with its total weight."""
    import dask

    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    given = {"y": y, "sample_weight": weights, "groups": groups}
    blocks = Blocks(X, {name: each for name, each in given.items() if each is not None})
    surveys = blocks.survey(partial(_survey_block, tuple(blocks.keys), labelled), chained)
    parts = enumerate(_delayed_parts(blocks))
    checked = [dask.delayed(_checked)(number, labelled, *part) for number, part in parts]
    kept = [(block, survey) for block, survey in zip(checked, surveys, strict=True) if survey]
    if not kept:
        raise ValueError("X has no rows; give at least one row.")
    sizes = [survey.n_rows for _, survey in kept]
    labels: dict[Any, float] = {}
    for _, survey in kept:
        for label, weight in survey.labels.items():
            labels[label] = labels.get(label, 0.0) + weight
    starts = zip(kept, accumulate(sizes, initial=0), strict=False)
    rows = SpreadRows(
        [dask.delayed(_placed)(block, first) for (block, _), first in starts],
        sizes,
        header_of(X).shape[1],
        is_sparse=any(survey.is_sparse for _, survey in kept),
        is_weighted=any(survey.is_weighted for _, survey in kept),
    )
    if rows.is_weighted and sum(rows.each(_total_weight)) == 0:
        raise ValueError("Every sample_weight is zero; give some rows a positive weight.")
    return rows, labels


def lazy_predictions(X: Any, outcome: Callable[[Any], Any]) -> Any:
    """`outcome` of each block's matrix: a Dask series for a data frame, else a Dask array."""
    nothing = outcome(np.zeros((1, header_of(X).shape[1])))[:0]
    if nothing.ndim > 1:
        raise TypeError("This gives several numbers for each row; call compute() on X first.")

    def predict(block: Any) -> Any:
        return outcome(as_matrix(block).array) if block.shape[0] else nothing

    if hasattr(X, "columns"):
        return X.map_partitions(_as_series, predict, meta=_as_series(X._meta, predict))
    return X.rechunk({1: -1}).map_blocks(predict, drop_axis=1, meta=nothing)


def _as_series(frame: Any, predict: Callable[[Any], Any]) -> Any:
    import pandas as pd

    return pd.Series(predict(frame), index=frame.index)


def _delayed_parts(blocks: Blocks) -> list[tuple[Any, ...]]:
    """For each block, its delayed part of X and of each column, or None for an absent column."""
    parts = {name: as_delayed(blocks.graph, keys) for name, keys in blocks.keys.items()}
    absent = [None] * len(blocks)
    return list(zip(*(parts.get(name, absent) for name in PARTS), strict=True))


def _checked(number: int, labelled: bool, X: Any, y: Any, weights: Any, groups: Any) -> Rows | None:
    n_rows = X.shape[0]
    try:
        if labelled:
            y = as_one_dimensional(as_array(y, "y"), "y", length=n_rows)
        else:
            y = as_vector(y, "y", length=n_rows)
        if n_rows == 0:
            return None
        if labelled:
            as_categories(y, "y", n_rows)
        if groups is not None:
            groups = as_groups(groups, "groups", n_rows)
        weights = as_weights(weights, n_rows, name="sample_weight")
        return Rows(as_matrix(X).array, y, np.ones(n_rows) if weights is None else weights, groups)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In block {number}, counting rows from its start: {error}") from None


def _survey_block(
    names: tuple[str, ...], labelled: bool, number: int, *parts: Any
) -> list[_Survey | None]:
    given = dict(zip(names, parts, strict=True))
    check_lengths(given, number)
    return [_survey(_checked(number, labelled, *map(given.get, PARTS)), labelled)]


def _survey(rows: Rows | None, labelled: bool) -> _Survey | None:
    if rows is None:
        return None
    labels = {}
    if labelled:
        names, codes = as_categories(rows.y, "y", len(rows.y))
        labels = dict(zip(names[:LISTED_LABELS], np.bincount(codes, rows.weights), strict=False))
    return _Survey(len(rows.y), sparse.issparse(rows.X), rows.model_weights is not None, labels)


def _placed(rows: Rows, first: int) -> Rows:
    return replace(rows, first=first)


def _total_weight(rows: Rows) -> float:
    return float(rows.weights.sum())
