"""A training table: which column plays which part, and how each becomes features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.decimal_mark import choose_decimal
from fsopt.io.tables.features import build_matrix, learn_categories, learn_numbers
from fsopt.io.tables.gaps import Gaps, Mask, complete_rows, no_row_left, note_dropped, rows_to_keep
from fsopt.io.tables.indices import indices_among_returns
from fsopt.io.tables.number_columns import Numbers, holds_numbers, note_units, read_numbers
from fsopt.io.tables.records import ColumnEncoding, Dataset
from fsopt.io.tables.roles import ROLES, Role, encode_role, is_numeric, numbers_among, read_role
from fsopt.io.tables.spelling import fold
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.table import Table
from fsopt.io.tables.targets import learn_classes
from fsopt.io.tables.troubles import REPEATABLE, Trouble, Troubles
from fsopt.io.tables.wording import listing, show


@dataclass(frozen=True)
class Request:
    """The flags that say what to do with the columns, each under its own name."""

    task: str
    target: str | None
    groups: str | None
    weights: str | None
    positive: str | None
    ignore: Sequence[str]
    categorical: Sequence[str]
    missing: str
    decimal: str | None
    groups_are_features: bool

    def with_flags(self, troubles: Troubles) -> "Request":
        changes = vars(self).copy()
        for flag, value in troubles.flags:
            if (name := flag.removeprefix("--")) in changes:
                changes[name] = [*changes[name], value] if flag in REPEATABLE else value
        return Request(**changes)


class _Restart(Exception):
    """What follows depends on the flags that were just advised."""


def read_training_table(
    table: Table, request: Request, notes: list[str], troubles: Troubles
) -> Dataset | None:
    """None if there are troubles.

    One flag can uncover the next trouble: without a column, say, the decimal mark is in doubt.
    So the table is tried under the flags advised so far, until it needs no more.
    """
    tried = []
    while (flags := list(troubles.flags)) not in tried:
        tried.append(flags)
        try:
            if data := _Attempt(table, request.with_flags(troubles), notes, troubles).read():
                return data
        except _Restart:
            continue
    return None


class _Attempt:
    def __init__(self, table: Table, request: Request, notes: list[str], troubles: Troubles):
        self.table, self.request, self.notes, self.troubles = table, request, notes, troubles
        self.plan = ColumnEncoding("csv", request.task, 0, missing=request.missing)
        self.forced = set(map(fold, request.categorical))
        self.flags = list(troubles.flags)

    def read(self) -> Dataset | None:
        named = self._named_columns()
        self._restart_on_new_flags()
        features = self._features()
        numbers, roles = self._read_values(features, named)
        if self.request.task == "none":
            self._refuse_row_labels(features, numbers)
        self._restart_on_new_flags()
        kept = self._kept_rows(numbers, roles)
        self._restart_on_new_flags()
        data = self._learn_features(features, numbers, kept)
        encoded = {}
        for name, role in roles.items():
            with self.troubles.noting():
                if name == "target" and isinstance(role.content, Cells):
                    labels, positive = role.content.keep(kept), self.request.positive
                    self.plan = learn_classes(labels, self.plan, positive, self.notes)
                encoded[name] = encode_role(role, kept, self.plan)
        if self.troubles.found:
            return None
        target, groups, weights = (named[role].name if role in named else None for role in ROLES)
        plan = replace(self.plan, target=target, groups=groups, weights=weights)
        X = build_matrix(plan.columns, data, self.notes)
        y, group_names, row_weights = map(encoded.get, ROLES)
        return Dataset(X, y, group_names, self.table.lines[kept], plan, self.notes, row_weights)

    def _restart_on_new_flags(self) -> None:
        if list(self.troubles.flags) != self.flags:
            raise _Restart

    def _named_columns(self) -> dict[str, StoredColumn]:
        table, request = self.table, self.request
        if request.target is None and request.task != "none":
            hint = " For a LIBSVM file, give --format libsvm." if table.delimiter else ""
            message = (
                f"{table.origin.file}: this is a table; name the column to predict with --target. "
                f"The header has {listing(table.header, 20)}.{hint}"
            )
            self.troubles.add(Trouble(message))
        named = {}
        for role in ROLES:
            if (name := getattr(request, role)) is not None:
                with self.troubles.noting():
                    named[role] = table.column(name, f"--{role}")
        for flag, names in ("--ignore", request.ignore), ("--categorical", request.categorical):
            for name in names:
                with self.troubles.noting():
                    table.expect(name, flag)
        if "weights" in named and named["weights"] is named.get("target"):
            self.troubles.add(Trouble(f"{table.where}: --weights names the target; give another."))
        if len(table.header) == 1 and not self.troubles.flags_suffice:
            raise _Restart  # lines that are not cut into columns show nothing more
        return named

    def _features(self) -> list[StoredColumn]:
        table, request = self.table, self.request
        ignored = [name if table.has(name) else table.closest(name) for name in request.ignore]
        groups = None if request.groups_are_features else request.groups
        left_out = {
            fold(n or "") for n in (None, request.target, request.weights, groups, *ignored)
        }
        features = []
        for name in table.header:
            if fold(name) not in left_out:
                with self.troubles.noting():
                    features.append(table.column(name))
        if empty := dict.fromkeys(column.name for column in features if column.is_empty()):
            self.notes.append(f"Left out the empty columns {listing(empty)}.")
            features = [column for column in features if column.name not in empty]
        if not features:
            advised = self.troubles.values("--ignore")
            self.troubles.withdraw("--ignore")
            remedy = "correct the columns above" if advised else "check --ignore and --delimiter"
            raise Trouble(f"{table.origin.file}: no column is left as a feature; {remedy}.")
        return features

    def _read_values(
        self, features: list[StoredColumn], named: dict[str, StoredColumn]
    ) -> tuple[dict[str, Numbers], dict[str, Role]]:
        numeric = [c for c in features if fold(c.name) not in self.forced and holds_numbers(c)]
        telling = numeric + [c for role, c in named.items() if is_numeric(role, self.plan)]
        mark = choose_decimal(self.table, telling, self.request.decimal, self.notes, self.troubles)
        numbers, roles = {}, {}
        for column in numeric:
            with self.troubles.noting():
                numbers[column.name] = read_numbers(column, mark, flag="--ignore")
        for role, column in named.items():
            with self.troubles.noting():
                roles[role] = read_role(role, column, self.plan, mark)
        note_units([*numbers.values(), *numbers_among(list(roles.values()))], self.notes)
        return numbers, roles

    def _kept_rows(self, numbers: dict[str, Numbers], roles: dict[str, Role]) -> Mask:
        gaps = [Gaps(each.column, "number", np.isnan(each.values)) for each in numbers.values()]
        gaps += [role.gaps for role in roles.values()]
        loses_a_class = False
        if "target" in roles and isinstance(labels := roles["target"].content, Cells):
            left = labels.keep(complete_rows(self.table, gaps))
            loses_a_class = len(left.categories()) < len(labels.categories())
        kept = rows_to_keep(
            self.table, gaps, self.request.missing, self.troubles, prefer_mean=loses_a_class
        )
        if not kept.any():
            self.troubles.add(no_row_left(self.table, gaps, can_ignore=True))
            raise _Restart
        note_dropped(self.table, kept, self.notes)
        return kept

    def _learn_features(
        self, features: list[StoredColumn], numbers: dict[str, Numbers], kept: Mask
    ) -> list[Cells | Vector]:
        """Completes the plan's columns, and returns their content in the kept rows."""
        rows = slice(None) if kept.all() else kept
        columns = []
        data: list[Cells | Vector] = []
        for column in features:
            with self.troubles.noting():
                if column.name in numbers:
                    values = numbers.pop(column.name).values[rows]
                    columns.append(learn_numbers(column, values, self.notes))
                    data.append(values)
                else:
                    cells, forced = column.cells().keep(kept), fold(column.name) in self.forced
                    columns.append(learn_categories(cells, forced, self.notes))
                    data.append(cells)
        if encoded := [f"{show(c.name)} ({len(c.categories)})" for c in columns if c.categories]:
            listed = ", ".join(encoded)
            self.notes.append(f"One-hot encoded, with their numbers of categories: {listed}.")
        width = sum(len(column.categories) or 1 for column in columns)
        self.plan = replace(self.plan, columns=tuple(columns), n_features=width)
        return data

    def _refuse_row_labels(self, features: list[StoredColumn], numbers: dict[str, Numbers]) -> None:
        """Without a target each column is an asset or an example, and a date would pass for one."""
        present = {name: each.values[~np.isnan(each.values)] for name, each in numbers.items()}
        indices = indices_among_returns({name: each for name, each in present.items() if len(each)})
        settled = self.forced | {
            fold(value) for flag, value in self.troubles.flags if flag in REPEATABLE
        }
        for column in features:
            name = column.name
            if fold(name) not in settled and (name in indices or name not in numbers):
                kind = "look like dates or an index" if name in numbers else "are not numbers"
                message = (
                    f"{column.origin.column(name)}: "
                    f"{listing(column.cells_of(column.chunks[0]).texts, 3)} {kind}, but this model "
                    "takes every column as returns or edges; leave it out with --ignore."
                )
                self.troubles.add(Trouble(message, ("--ignore", name), kind=kind, column=name))
