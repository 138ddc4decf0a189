"""What happens to the rows with a missing number, target, group or weight."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Trouble, Troubles
from fsopt.io.tables.wording import counted, listing

Mask = NDArray[np.bool_]
DROP = "fill it in, or give --missing drop to leave such rows out"


class Gaps(NamedTuple):
    """`what` is missing in these `rows`. Only a "number" can be filled in with a mean."""

    column: StoredColumn
    what: str
    rows: Mask


def rows_to_keep(
    table: Table, gaps: list[Gaps], policy: str, troubles: Troubles, *, prefer_mean: bool
) -> Mask:
    """Where `policy` does not allow the gaps, the rows under the policy that is advised."""
    gaps = [each for each in gaps if each.rows.any()]
    unfillable = [each for each in gaps if each.what != "number"]
    complete = complete_rows(table, gaps)
    if policy != "drop":
        refused = unfillable if policy == "mean" else gaps
        fills = not unfillable and (prefer_mean or 2 * complete.sum() < len(complete))
        policy = "mean" if fills or not refused else "drop"
        for column, what, rows in refused:
            mean = ", or --missing mean to use the training mean" if what == "number" else ""
            share = f" (one of {rows.sum()})" if rows.sum() > 1 else ""
            trouble = column.error(
                rows, f"is a missing {what}{share}; {DROP}{mean}.", ("--missing", policy)
            )
            trouble.kind = f"missing {what}"
            troubles.add(trouble)
    return complete if policy == "drop" else np.ones_like(complete)


def complete_rows(table: Table, gaps: list[Gaps]) -> Mask:
    complete = np.ones(len(table.lines), bool)
    for each in gaps:
        complete &= ~each.rows
    return complete


def no_row_left(table: Table, gaps: list[Gaps], *, can_ignore: bool) -> Trouble:
    message = f"{table.origin.file}: every row has a missing value"
    needed = [each for each in gaps if each.what != "number"]
    left = complete_rows(table, needed)
    if left.all():
        return Trouble(f"{message}; give --missing mean.", ("--missing", "mean"))
    if not (can_ignore and left.any()):
        return Trouble(f"{message}; fill some in.")
    enough, emptiest = left.sum() / 2, []
    for each in sorted(gaps, key=lambda each: each.rows.sum()):
        if (left & ~each.rows).sum() >= enough:
            left &= ~each.rows
        else:
            emptiest.append(each.column.name)
    return Trouble(
        f"{message}; leave out the emptiest columns, {listing(emptiest)}, with --ignore.",
        *(("--ignore", name) for name in emptiest),
    )


def note_dropped(table: Table, kept: Mask, notes: list[str]) -> None:
    if len(dropped := table.lines[~kept]):
        shown = ", ".join(map(str, dropped[:5])) + (", ..." if len(dropped) > 5 else "")
        count = counted(len(dropped), "row")
        notes.append(f"Dropped {count} with missing values ({table.origin.unit} {shown}).")
