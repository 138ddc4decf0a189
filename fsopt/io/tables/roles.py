"""The columns with a part of their own: the target, the groups and the weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.gaps import Gaps, Mask
from fsopt.io.tables.number_columns import Numbers, read_numbers
from fsopt.io.tables.records import ColumnEncoding
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.targets import encode_labels, unlabelled
from fsopt.io.tables.troubles import Trouble

ROLES = ("target", "groups", "weights")


@dataclass
class Role:
    content: Cells | Numbers
    gaps: Gaps


def is_numeric(role: str, plan: ColumnEncoding) -> bool:
    return role == "weights" or (role == "target" and plan.task == "regression")


def read_role(role: str, column: StoredColumn, plan: ColumnEncoding, mark: str) -> Role:
    what = role.removesuffix("s")
    if is_numeric(role, plan):
        numbers = read_numbers(column, mark, flag=f"--{role}")
        return Role(numbers, Gaps(column, what, np.isnan(numbers.values)))
    cells = column.cells()
    if role == "target":
        return Role(cells, Gaps(column, what, unlabelled(cells, plan.classes or None)))
    return Role(cells, Gaps(column, what, cells.rows(not text for text in cells.texts)))


def numbers_among(roles: Sequence[Role]) -> list[Numbers]:
    return [role.content for role in roles if isinstance(role.content, Numbers)]


def encode_role(role: Role, kept: Mask, plan: ColumnEncoding) -> NDArray[Any]:
    """The role's value in each kept row: y, the group's name or the weight."""
    column, what, absent = role.gaps
    if (absent & kept).any():
        raise column.error(absent & kept, f"is a missing {what}.")
    if isinstance(role.content, Numbers):
        values = role.content.values
        if what == "weight":
            _check_weights(column, np.where(kept, values, 0))
        return values[kept]
    cells = role.content.keep(kept)
    if what == "target":
        return encode_labels(cells, plan)
    names = cells.categories()
    return np.array(names, object)[cells.places(names)]


def _check_weights(column: StoredColumn, weights: Vector) -> None:
    if (weights < 0).any():
        raise column.error(weights < 0, "is a negative weight; correct it, or check --weights.")
    if not weights.any():
        raise Trouble(
            f"{column.origin.column(column.name)}: every weight is zero; check --weights."
        )
