"""CSV and TSV files: which column plays which part, and what happens to missing values."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.features import build_matrix, learn_categories, learn_numbers
from fsopt.io.tables.indices import indices_among_returns
from fsopt.io.tables.layout import Table
from fsopt.io.tables.numerals import find_decimal, holds_numbers, read_numbers
from fsopt.io.tables.records import ColumnEncoding, Dataset
from fsopt.io.tables.spelling import fold
from fsopt.io.tables.targets import encode_labels, learn_classes, unlabelled
from fsopt.io.tables.wording import counted, listing, show

DROP = "fill it in, or give --missing drop to leave such rows out"


def read_training_table(
    table: Table,
    plan: ColumnEncoding,
    *,
    positive: str | None,
    ignore: Sequence[str],
    categorical: Sequence[str],
    decimal: str | None,
    notes: list[str],
) -> Dataset:
    """Completes `plan`, which holds the task, the target, the groups and the missing policy."""
    if plan.target is None and plan.task != "none":
        raise ValueError(
            f"{table.file} is a table; name the column to predict with --target. The header has "
            f"{listing(table.header, 20)}. For a LIBSVM file, give --format libsvm."
        )
    target = None if plan.target is None else table.column(plan.target, "--target")
    groups = None if plan.groups is None else table.column(plan.groups, "--groups")
    weights = None if plan.weights is None else table.column(plan.weights, "--weights")
    for flag, names in ("--ignore", ignore), ("--categorical", categorical):
        for name in names:
            table.expect(name, flag)
    left_out = {"", fold(plan.target or ""), fold(plan.weights or ""), *map(fold, ignore)}
    forced = set(map(fold, categorical))
    features = [table.column(name) for name in table.header if fold(name) not in left_out]
    if empty := [cells.name for cells in features if not any(cells.texts)]:
        notes.append(f"Left out the empty columns {listing(empty)}.")
        features = [cells for cells in features if any(cells.texts)]
    if not features:
        raise ValueError(
            f"{table.file}: no column is left as a feature; check --ignore and --delimiter."
        )
    numeric = [c for c in features if fold(c.name) not in forced and holds_numbers(c)]
    mark = _decimal_mark(
        table, numeric + [weights] if weights else numeric, target, plan, decimal, notes
    )
    remedy = ", or give the column to --categorical or --ignore"
    numbers = {cells.name: read_numbers(cells, mark, remedy) for cells in numeric}
    gaps = _feature_gaps(numeric, numbers, plan.missing)
    if target:
        gaps |= _target_gaps(target, plan, mark, plan.missing)
    if groups:
        gaps |= _group_gaps(groups, plan.missing)
    if weights:
        gaps |= _weight_gaps(weights, mark, plan.missing)
    kept = _keep(table, gaps, notes)

    data = [numbers[c.name][kept] if c.name in numbers else c.keep(kept) for c in features]
    if plan.task == "none":
        _refuse_row_labels([cells for cells in features if fold(cells.name) not in forced], numbers)
    columns = tuple(
        learn_categories(content, fold(cells.name) in forced, notes)
        if isinstance(content, Cells)
        else learn_numbers(cells, content, notes)
        for cells, content in zip(features, data, strict=True)
    )
    if encoded := [f"{show(c.name)} ({len(c.categories)})" for c in columns if c.categories]:
        notes.append(f"One-hot encoded, with their numbers of categories: {', '.join(encoded)}.")
    plan = replace(
        plan,
        columns=columns,
        n_features=sum(len(column.categories) or 1 for column in columns),
        target=target.name if target else None,
        groups=groups.name if groups else None,
        weights=weights.name if weights else None,
    )
    if target and plan.task != "regression":
        plan = learn_classes(target.keep(kept), plan, positive, notes)
    y = _encode_target(target.keep(kept), plan, mark) if target else None
    X = build_matrix(columns, data, notes)
    return Dataset(
        X,
        y,
        _group_names(groups.keep(kept)) if groups else None,
        table.lines[kept],
        plan,
        notes,
        _weights(weights.keep(kept), mark) if weights else None,
    )


def read_new_table(
    table: Table,
    plan: ColumnEncoding,
    *,
    require_target: bool,
    keep: Sequence[str],
    missing: str,
    decimal: str | None,
    notes: list[str],
) -> Dataset:
    features = [table.column(column.name, "a feature in training") for column in plan.columns]
    carried = [table.column(name, "--keep").name for name in keep]
    target, groups, weights = (
        table.column(name, purpose) if name and (require_target or table.has(name)) else None
        for name, purpose in (
            (plan.target, "the target"),
            (plan.groups, "the groups"),
            (plan.weights, "the weights"),
        )
    )
    numeric = [c for c, column in zip(features, plan.columns, strict=True) if not column.categories]
    mark = _decimal_mark(
        table, numeric + [weights] if weights else numeric, target, plan, decimal, notes
    )
    numbers = {cells.name: read_numbers(cells, mark, "") for cells in numeric}
    gaps = _feature_gaps(numeric, numbers, missing)
    if require_target and target:
        gaps |= _target_gaps(target, plan, mark, missing)
    if require_target and groups:
        gaps |= _group_gaps(groups, missing)
    if require_target and weights:
        gaps |= _weight_gaps(weights, mark, missing)
    kept = _keep(table, gaps, notes)

    y = names = row_weights = None
    if weights:
        try:
            row_weights = _weights(weights.keep(kept), mark)
        except ValueError as error:
            if require_target:
                raise
            notes.append(f"The weights are not used. {error}")
    if target:
        target = target.keep(kept)
        try:
            _target_gaps(target, plan, mark, "optional")
            y = _encode_target(target, plan, mark)
        except ValueError as error:
            if require_target:
                raise
            notes.append(f"The target is not used. {error}")
    if groups and all((groups := groups.keep(kept)).texts):
        names = _group_names(groups)
    data = [numbers[c.name][kept] if c.name in numbers else c.keep(kept) for c in features]
    return Dataset(
        build_matrix(plan.columns, data, notes),
        y,
        names,
        table.lines[kept],
        plan,
        notes,
        row_weights,
        {name: table.grid[kept, table.header.index(name)].tolist() for name in carried},
    )


def _refuse_row_labels(features: list[Cells], numbers: dict[str, Vector]) -> None:
    """Without a target every column is an asset, or an example, and a date would pass for one."""
    present = {name: values[~np.isnan(values)] for name, values in numbers.items()}
    indices = indices_among_returns({name: each for name, each in present.items() if len(each)})
    if labels := [
        cells for cells in features if cells.name in indices or cells.name not in numbers
    ]:
        first = labels[0]
        kind = "look like dates or an index" if first.name in numbers else "are not numbers"
        flags = " ".join(f"--ignore {shlex.quote(cells.name)}" for cells in labels[:8])
        raise ValueError(
            f"{first.where}: {listing(first.texts, 3)} {kind}, but this model takes every column "
            f"as returns or edges; give {flags}."
        )


def _decimal_mark(
    table: Table,
    numeric: list[Cells],
    target: Cells | None,
    plan: ColumnEncoding,
    given: str | None,
    notes: list[str],
) -> str:
    extra = [target] if target and plan.task == "regression" else []
    mark = find_decimal(numeric + extra, table.delimiter, given)
    if mark == ",":
        notes.append("Read numbers with a decimal comma.")
    return mark


def _feature_gaps(numeric: list[Cells], numbers: dict[str, Vector], policy: str) -> Any:
    """The rows to drop, or False for none."""
    gaps: Any = False
    for cells in numeric if policy != "mean" else []:
        absent = np.isnan(numbers[cells.name])
        if policy == "error" and absent.any():
            raise cells.error(
                absent, f"is a missing number; {DROP}, or --missing mean to use the training mean."
            )
        gaps = gaps | absent
    return gaps


def _target_gaps(cells: Cells, plan: ColumnEncoding, mark: str, policy: str) -> NDArray[np.bool_]:
    if plan.task == "regression":
        gaps = np.isnan(read_numbers(cells, mark, ", or check --target"))
    else:
        gaps = unlabelled(cells, plan.classes or None)
    if policy != "drop" and gaps.any():
        remedy = "" if policy == "optional" else f"; {DROP}"
        raise cells.error(gaps, f"is a missing target{remedy}.")
    return gaps


def _group_gaps(cells: Cells, policy: str) -> NDArray[np.bool_]:
    gaps = cells.rows(not text for text in cells.texts)
    if policy != "drop" and gaps.any():
        raise cells.error(gaps, f"is a missing group; {DROP}.")
    return gaps


def _weight_gaps(cells: Cells, mark: str, policy: str) -> NDArray[np.bool_]:
    gaps = np.isnan(read_numbers(cells, mark, ", or check --weights"))
    if policy != "drop" and gaps.any():
        raise cells.error(gaps, f"is a missing weight; {DROP}.")
    return gaps


def _weights(cells: Cells, mark: str) -> Vector:
    _weight_gaps(cells, mark, "error")
    weights = read_numbers(cells, mark, "")
    if (weights < 0).any():
        raise cells.error(weights < 0, "is a negative weight; correct it, or check --weights.")
    if not weights.any():
        raise ValueError(f"{cells.where}: every weight is zero; check --weights.")
    return weights


def _keep(table: Table, gaps: Any, notes: list[str]) -> NDArray[np.bool_]:
    kept = ~np.broadcast_to(gaps, table.lines.shape)
    if not kept.any():
        raise ValueError(
            f"{table.file}: every row has a missing value; give --missing mean, or leave the "
            "emptiest columns out with --ignore."
        )
    if len(dropped := table.lines[~kept]):
        shown = ", ".join(map(str, dropped[:5])) + (", ..." if len(dropped) > 5 else "")
        notes.append(f"Dropped {counted(len(dropped), 'row')} with missing values (line {shown}).")
    return kept


def _encode_target(cells: Cells, plan: ColumnEncoding, mark: str) -> Vector:
    return (
        read_numbers(cells, mark, "") if plan.task == "regression" else encode_labels(cells, plan)
    )


def _group_names(cells: Cells) -> NDArray[Any]:
    names = cells.categories()
    return np.array(names, object)[cells.places(names)]
