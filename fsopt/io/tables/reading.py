"""Reads a training file of any kind, and new files to match it."""

import os
from collections.abc import Sequence
from typing import IO

from fsopt.data.checks import as_choice
from fsopt.io.streams import BinaryReader
from fsopt.io.tables.layout import read_table
from fsopt.io.tables.new_tables import read_new_table
from fsopt.io.tables.parquet import read_parquet
from fsopt.io.tables.records import POLICIES, TASKS, ColumnEncoding, Dataset
from fsopt.io.tables.source import BinaryFile, TextFile, open_file, temporary_file
from fsopt.io.tables.sparse_files import read_new_rows, read_training_rows
from fsopt.io.tables.table import Table
from fsopt.io.tables.training_tables import Request, read_training_table
from fsopt.io.tables.troubles import Troubles
from fsopt.io.tables.workbooks import read_workbook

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
    "drop" or "mean"; `format` is one of `FORMATS`; `encoding` is that of the text. The column
    `weights` is never a feature. The column `groups` is one if `groups_are_features`, unless it
    is in `ignore`. One error tells all of a table's troubles, and ends with the flags to add.
    """
    as_choice(task, "task", TASKS)
    as_choice(missing, "--missing", POLICIES)
    if positive is not None and task != "binary":
        raise ValueError("--positive is for models with two classes; leave it out.")
    if target is not None and task == "none":
        raise ValueError("This model has no target; leave a column out with --ignore instead.")
    names = [name for name in (target, groups, weights, *ignore, *categorical) if name]
    troubles = Troubles()
    opened = open_file(path, format, encoding, troubles, expect_table=bool(names))
    with troubles.reporting(), opened as file, temporary_file() as spool:
        _refuse_sheet(file, sheet)
        if isinstance(file, TextFile) and file.format == "libsvm":
            _refuse_names(
                file,
                target=target,
                groups=groups,
                weights=weights,
                ignore=ignore,
                categorical=categorical,
            )
            return read_training_rows(file, task, positive)
        table = _read_table(file, sheet, delimiter, names, spool, troubles)
        request = Request(
            task=task,
            target=target,
            groups=groups,
            weights=weights,
            positive=positive,
            ignore=ignore,
            categorical=categorical,
            missing=missing,
            decimal=decimal,
            groups_are_features=groups_are_features,
        )
        data = read_training_table(table, request, file.notes, troubles)
    assert data is not None  # troubles have been raised
    return data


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

    Target, groups and weights are None where absent or incomplete. With `require_target` they
    must be there, and the rows kept are those that training would keep. The cells of the columns
    in `keep` are returned as the file spells them.
    """
    missing = missing or columns.missing
    as_choice(missing, "--missing", POLICIES)
    trained_on_table = columns.format == "csv"
    troubles = Troubles()
    opened = open_file(path, format, encoding, troubles, expect_table=trained_on_table)
    with troubles.reporting(), opened as file, temporary_file() as spool:
        _refuse_sheet(file, sheet)
        if trained_on_table == (file.format == "libsvm"):
            kinds = ("a LIBSVM file", "a table")
            raise ValueError(
                f"{file.name} is {kinds[not trained_on_table]}, but the model was fitted to "
                f"{kinds[trained_on_table]}; give a file of that kind, or name its --format."
            )
        if isinstance(file, TextFile) and not trained_on_table:
            _refuse_names(file, keep=keep)
            return read_new_rows(file, columns, require_target)
        names = [column.name for column in columns.columns]
        data = read_new_table(
            _read_table(file, sheet, delimiter, names, spool, troubles),
            columns,
            require_target=require_target,
            keep=keep,
            missing=missing,
            decimal=decimal,
            notes=file.notes,
            troubles=troubles,
        )
    assert data is not None  # troubles have been raised
    return data


def _read_table(
    file: TextFile | BinaryFile,
    sheet: str | None,
    delimiter: str | None,
    names: Sequence[str],
    spool: IO[bytes],
    troubles: Troubles,
) -> Table:
    if isinstance(file, TextFile):
        return read_table(file, delimiter, names, spool, troubles)
    if file.format == "xlsx":
        return read_workbook(file, sheet, names, spool, troubles)
    return read_parquet(file, spool, troubles)


def _refuse_sheet(file: TextFile | BinaryFile, sheet: str | None) -> None:
    if sheet is not None and file.format != "xlsx":
        raise ValueError(f"{file.name} is not an Excel workbook; leave out --sheet.")


def _refuse_names(file: TextFile, **flags: str | Sequence[str] | None) -> None:
    if given := [f"--{flag}" for flag, value in flags.items() if value]:
        raise ValueError(
            f"{file.name} is a LIBSVM file, whose columns have no names; leave out "
            f"{' and '.join(given)}, or give --format csv if it is a table."
        )
