"""A new table, read as the training table was."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.decimal_mark import choose_decimal
from fsopt.io.tables.features import build_matrix
from fsopt.io.tables.gaps import Gaps, no_row_left, note_dropped, rows_to_keep
from fsopt.io.tables.number_columns import note_units, read_numbers
from fsopt.io.tables.records import ColumnEncoding, Dataset
from fsopt.io.tables.roles import ROLES, encode_role, is_numeric, numbers_among, read_role
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Troubles


def read_new_table(
    table: Table,
    plan: ColumnEncoding,
    *,
    require_target: bool,
    keep: Sequence[str],
    missing: str,
    decimal: str | None,
    notes: list[str],
    troubles: Troubles,
) -> Dataset | None:
    """None if there are troubles."""
    features = _find(table, [c.name for c in plan.columns], "a feature in training", troubles)
    carried = _find(table, keep, "--keep", troubles)
    # Unless it is required, a role with a trouble is merely left unused.
    role_troubles = {role: troubles if require_target else Troubles() for role in ROLES}
    named = {}
    for role in ROLES:
        if (name := getattr(plan, role)) and (require_target or table.has(name)):
            with role_troubles[role].noting():
                named[role] = table.column(name, f"the {role}")

    numeric = [c.name for c in plan.columns if not c.categories and c.name in features]
    telling = [features[name] for name in numeric]
    if require_target or decimal is None:
        telling += [column for role, column in named.items() if is_numeric(role, plan)]
    mark = choose_decimal(table, telling, decimal, notes, troubles)
    numbers, roles = {}, {}
    for name in numeric:
        with troubles.noting():
            numbers[name] = read_numbers(features[name], mark)
    for role, column in named.items():
        with role_troubles[role].noting():
            roles[role] = read_role(role, column, plan, mark)
    note_units([*numbers.values(), *numbers_among(list(roles.values()))], notes)

    gaps = [Gaps(each.column, "number", np.isnan(each.values)) for each in numbers.values()]
    gaps += [role.gaps for role in roles.values() if require_target]
    kept = rows_to_keep(table, gaps, missing, troubles, prefer_mean=not require_target)
    if not kept.any():
        raise no_row_left(table, gaps, can_ignore=False)
    note_dropped(table, kept, notes)
    encoded = {}
    for role, content in roles.items():
        with role_troubles[role].noting():
            encoded[role] = encode_role(content, kept, plan)
    if troubles.found:
        return None
    for role, subject in ("target", "The target is"), ("weights", "The weights are"):
        notes += [f"{subject} not used. {cause}" for cause in role_troubles[role].found]

    rows = slice(None) if kept.all() else kept
    data: list[Cells | Vector] = [
        numbers[name].values[rows] if name in numbers else column.cells().keep(kept)
        for name, column in features.items()
    ]
    X = build_matrix(plan.columns, data, notes)
    y, groups, weights = map(encoded.get, ROLES)
    spelt = {column.name: list(compress(column.spellings(), kept)) for column in carried.values()}
    return Dataset(X, y, groups, table.lines[kept], plan, notes, weights, spelt)


def _find(
    table: Table, names: Sequence[str], purpose: str, troubles: Troubles
) -> dict[str, StoredColumn]:
    found = {}
    for name in names:
        with troubles.noting():
            found[name] = table.column(name, purpose)
    return found
