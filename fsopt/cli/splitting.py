"""The rows that `--holdout` keeps from a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.data.labels import as_categories
from fsopt.io.tables import Dataset


def split(data: Dataset, share: float, seed: int) -> tuple[Dataset, Dataset]:
    """The training rows and the others, with each label and group in the same proportion.

    `verify` draws the same rows again. NumPy promises that RandomState's streams never change.
    """
    n_rows = len(data.lines)
    strata = np.zeros(n_rows, np.int64)
    if data.encoding.task != "regression":
        strata += as_categories(data.y, "y", n_rows)[1]
    if data.groups is not None:
        names, codes = as_categories(data.groups, "groups", n_rows)
        strata = strata * len(names) + codes
    shuffled = np.random.RandomState(seed % 2**32).permutation(n_rows)
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    is_held = np.empty(n_rows, bool)
    is_held[order] = np.diff(np.floor(share * np.arange(n_rows + 1))) > 0
    # Training needs a row of every label and group.
    is_held[order[np.diff(strata[order], prepend=-1) > 0]] = False
    if not is_held.any():
        raise ValueError(f"--holdout {share:g} holds out none of {n_rows} rows; raise it.")
    return _subset(data, np.flatnonzero(~is_held)), _subset(data, np.flatnonzero(is_held))


def _subset(data: Dataset, rows: Any) -> Dataset:
    parts = {name: getattr(data, name) for name in ("X", "y", "groups", "lines", "weights")}
    return replace(data, **{name: part[rows] for name, part in parts.items() if part is not None})
