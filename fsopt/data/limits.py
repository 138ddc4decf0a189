"""The sizes that are refused before any large allocation. See docs/guides/limits.md.

Memory is the limit that binds. Each count of arrays is the peak of a default solve, which
tests/data/test_limits.py measures. The data itself is not counted, since it may be a mapped file.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fsopt.data.cgroups import memory_cap, text_of

MEMINFO = Path("/proc/meminfo")
# Where the system does not say, or lets swap grow on demand.
ASSUMED_BYTES = 4 * 10**12
# A process that has imported SciPy has this much, so smaller needs read no file.
ALWAYS_AVAILABLE_BYTES = 1 << 25
# Of a low-rank model's matrix, whose cells are numbered in 64 bits.
LONGEST_SIDE = 2**31 - 1

FEWER_COLUMNS = "drop the empty columns, or hash the features into fewer"

# Numbers for each non-empty column: of a constrained solve, and of each constraint in it.
CONSTRAINED_ARRAYS, ARRAYS_PER_GROUP = 22, 5
# For each row and column of a low-rank matrix. A long run gathers more rank-one terms.
FACTOR_ARRAYS = 60


class ClassArrays(NamedTuple):
    """How many numbers a solve holds for each class, and for each of these."""

    row: int
    column: int
    other_class: int = 0


MULTICLASS_ARRAYS = ClassArrays(row=20, column=19)
CRF_ARRAYS = ClassArrays(row=12, column=15, other_class=15)
M3N_ARRAYS = ClassArrays(row=4, column=9, other_class=9)


def memory_bytes() -> int:
    """The machine's memory and swap, or as much of them as the process's control groups allow."""
    kilobytes = dict(re.findall(r"(\w+):\s+(\d+) kB", text_of(MEMINFO)))
    if "MemTotal" not in kilobytes:
        return ASSUMED_BYTES
    return memory_cap(1024 * int(kilobytes["MemTotal"]), 1024 * int(kilobytes.get("SwapTotal", 0)))


def fits(n_numbers: float) -> bool:
    """Whether memory can hold so many float64 numbers."""
    return 8 * n_numbers <= ALWAYS_AVAILABLE_BYTES or 8 * n_numbers <= memory_bytes()


def check_fits(n_numbers: float, cause: str, remedy: str) -> None:
    if not fits(n_numbers):
        raise ValueError(
            f"{cause} need about {_gigabytes(8 * n_numbers)} of memory, and the limit here is "
            f"{_gigabytes(memory_bytes())}; {remedy}."
        )


def check_rows(name: str, n_rows: int) -> None:
    check_fits(n_rows, f"The {n_rows:,} rows of {name}", "drop the empty rows, or sample")


def check_columns(name: str, n_columns: int, *, arrays: int = 1) -> None:
    check_fits(arrays * n_columns, f"The {n_columns:,} columns of {name}", FEWER_COLUMNS)


def check_groups(n_groups: int, n_columns: int, count_used: Callable[[], int]) -> None:
    """Each risk has a dense gradient and column sizes. The count of used columns costs a pass."""
    arrays = CONSTRAINED_ARRAYS + ARRAYS_PER_GROUP * n_groups
    if not fits(arrays * n_columns):
        n_used = count_used()
        cause = f"{n_groups:,} groups by {n_used:,} non-empty columns"
        check_fits(arrays * n_used, cause, "merge groups, or use fewer columns")


def check_classes(
    n_classes: int,
    shape: tuple[int, int],
    arrays: ClassArrays,
    count_kept: Callable[[], int] | None = None,
) -> None:
    """`count_kept` gives the columns that a solve works on, if it drops some. It costs a pass."""
    n_rows, n_columns = shape
    for_rows = n_classes * arrays.row * n_rows
    for_columns = n_classes * (arrays.column * n_columns + arrays.other_class * n_classes)
    if count_kept is not None and not fits(for_rows + for_columns):
        for_columns = n_classes * n_columns  # the result's, which has the dropped columns too
        if fits(for_columns):
            for_columns = max(for_columns, n_classes * arrays.column * count_kept())
    cause = f"The {n_classes:,} classes of y by {n_rows:,} rows and {n_columns:,} columns"
    remedy = "check that y holds classes and not measurements, or merge rare ones"
    if n_columns > max(n_rows, n_classes):
        remedy += f"; or {FEWER_COLUMNS}"
    check_fits(for_rows + for_columns, cause, remedy)


def check_sides(shape: tuple[int, int]) -> None:
    """A low-rank factor has an entry for each row and column, observed or not."""
    remedy = (
        "number the rows and columns in use from 0, as np.unique(..., return_inverse=True) does"
    )
    if max(shape) > LONGEST_SIDE:
        raise ValueError(f"shape is {shape}, and a side can be at most {LONGEST_SIDE:,}; {remedy}.")
    check_fits(FACTOR_ARRAYS * sum(shape), f"The factors of a matrix of shape {shape}", remedy)


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.0f} GB" if n_bytes >= 1e11 else f"{n_bytes / 1e9:.3g} GB"
