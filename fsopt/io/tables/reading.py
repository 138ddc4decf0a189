"""Reads a training file of either kind, and new files to match it."""

import os
from collections.abc import Sequence

from fsopt.data.checks import as_choice
from fsopt.io.streams import BinaryReader
from fsopt.io.tables.layout import read_table
from fsopt.io.tables.records import POLICIES, TASKS, ColumnEncoding, Dataset
from fsopt.io.tables.source import open_text
from fsopt.io.tables.sparse_files import read_new_rows, read_training_rows
from fsopt.io.tables.table_files import read_new_table, read_training_table

Source = str | os.PathLike[str] | BinaryReader


def read_training(
    path: Source,
    *,
    task: str = "binary",
    target: str | None = None,
    positive: str | None = None,
    groups: str | None = None,
    groups_are_features: bool = True,
    weights: str | None = None,
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    missing: str = "error",
    format: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Reads a table or a LIBSVM file. Bad input raises ValueError, naming the command's flags.

    `task` is "binary", "multiclass", "regression" or "none" (no target); `missing` is "error",
    "drop" or "mean"; `format` is "csv", "tsv" or "libsvm"; `encoding` is that of the text.
    The column `groups` is also a feature, unless it is in `ignore`.
    """
    as_choice(task, "task", TASKS)
    as_choice(missing, "--missing", POLICIES)
    if positive is not None and task != "binary":
        raise ValueError("--positive is for models with two classes; leave it out.")
    if target is not None and task == "none":
        raise ValueError("This model has no target; leave a column out with --ignore instead.")
    names = [name for name in (target, groups, weights, *ignore, *categorical) if name]
    with open_text(path, format, encoding, expect_table=bool(names)) as file:
        _refuse_sheet(file.name, sheet)
        if file.format == "libsvm":
            flags = {
                "target": target,
                "groups": groups,
                "weights": weights,
                "ignore": ignore,
                "categorical": categorical,
            }
            if flag := next((flag for flag, value in flags.items() if value), None):
                raise ValueError(
                    f"{file.name} is a LIBSVM file, whose columns have no names; leave out "
                    f"--{flag}, or give --format csv if it is a table."
                )
            return read_training_rows(file, task, positive)
        table = read_table(file, delimiter, names)
    plan = ColumnEncoding(
        "csv", task, 0, target=target, groups=groups, missing=missing, weights=weights
    )
    if groups and not groups_are_features:
        ignore = [*ignore, groups]
    return read_training_table(
        table,
        plan,
        positive=positive,
        ignore=ignore,
        categorical=categorical,
        decimal=decimal,
        notes=file.notes,
    )


def _refuse_sheet(name: str, sheet: str | None) -> None:
    if sheet is not None:
        raise ValueError(f"{name} is not an Excel workbook; leave out --sheet.")


def read_new(
    path: Source,
    columns: ColumnEncoding,
    /,
    *,
    require_target: bool = False,
    keep: Sequence[str] = (),
    missing: str | None = None,
    format: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Reads a file under a training file's `columns`; `missing` defaults to the training policy.

    Target and groups are None where absent or incomplete. With `require_target` they must be
    there, and the rows kept are those that training would keep.
    """
    missing = missing or columns.missing
    as_choice(missing, "--missing", POLICIES)
    trained_on_table = columns.format == "csv"
    with open_text(path, format, encoding, expect_table=trained_on_table) as file:
        _refuse_sheet(file.name, sheet)
        if trained_on_table == (file.format == "libsvm"):
            kinds = ("a LIBSVM file", "a table")
            raise ValueError(
                f"{file.name} is {kinds[not trained_on_table]}, but the model was fitted to "
                f"{kinds[trained_on_table]}; give a file of that kind, or name its --format."
            )
        if not trained_on_table:
            if keep:
                raise ValueError(
                    f"{file.name} is a LIBSVM file, whose columns have no names; leave out --keep."
                )
            return read_new_rows(file, columns, require_target)
        table = read_table(file, delimiter, [column.name for column in columns.columns])
    return read_new_table(
        table,
        columns,
        require_target=require_target,
        keep=keep,
        missing=missing,
        decimal=decimal,
        notes=file.notes,
    )
