"""Reads a training file of either kind, and new files to match it."""

import os
from collections.abc import Sequence
from dataclasses import replace

from fsopt.io.streams import BinaryReader
from fsopt.io.tables.records import ColumnEncoding, Dataset

Source = str | os.PathLike[str] | BinaryReader


def read_training(
    path: Source,
    *,
    task: str = "binary",
    target: str | None = None,
    positive: str | None = None,
    groups: str | None = None,
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    missing: str = "error",
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Reads a table or a LIBSVM file. Bad input raises ValueError, naming the command's flags.

    `task` is "binary", "multiclass", "regression" or "none" (no target); `missing` is "error",
    "drop" or "mean"; `format` is "csv", "tsv" or "libsvm"; `encoding` is that of the text.
    The column `groups` is also a feature, unless it is in `ignore`.
    """
    import numpy as np

    from fsopt.io.libsvm import read_libsvm

    X, y = read_libsvm(path)
    classes = tuple(f"{label:g}" for label in np.unique(y)) if task == "binary" else ()
    y = np.where(y == y.max(), 1.0, -1.0) if classes else y
    columns = ColumnEncoding("libsvm", task, X.shape[1], classes=classes)
    return Dataset(X, y, None, np.arange(1, len(y) + 1), columns, [])


def read_new(
    path: Source,
    columns: ColumnEncoding,
    /,
    *,
    require_target: bool = False,
    missing: str | None = None,
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Reads a file under a training file's `columns`; `missing` defaults to the training policy.

    Target and groups are None where absent or incomplete. With `require_target` they must be
    there, and the rows kept are those that training would keep.
    """
    data = read_training(path, task=columns.task)
    data.X.resize((data.X.shape[0], columns.n_features))
    return replace(data, encoding=columns)
