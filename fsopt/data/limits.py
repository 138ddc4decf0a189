"""The sizes that are refused before any large allocation. docs/limits.md states them for users.

Memory is the limit that binds. Each count of arrays lies below what the cheapest solve holds at
once, so no problem that fits is refused; one that passes may still need several times as much.
"""

import re
from collections.abc import Callable
from pathlib import Path

from fsopt.data.threads import CGROUP

MEMINFO = Path("/proc/meminfo")
# Where the system does not say, or lets swap grow on demand.
ASSUMED_BYTES = 4 * 10**12
# A process that has imported SciPy has this much, so smaller needs read no file.
ALWAYS_AVAILABLE_BYTES = 1 << 25
# Of a low-rank model's matrix, whose cells are numbered in 64 bits.
LONGEST_SIDE = 2**31 - 1

FEWER_COLUMNS = "drop the empty columns, or hash the features into fewer"


def memory_bytes() -> int:
    """The machine's memory, or a container's limit if that is less, plus swap."""
    kilobytes = dict(re.findall(r"(\w+):\s+(\d+) kB", _text_of(MEMINFO)))
    if "MemTotal" not in kilobytes:
        return ASSUMED_BYTES
    caps = [_text_of(CGROUP / name) for name in ("memory.max", "memory/memory.limit_in_bytes")]
    memory = min([1024 * int(kilobytes["MemTotal"]), *map(int, filter(str.isdecimal, caps))])
    return memory + 1024 * int(kilobytes.get("SwapTotal", 0))


def fits(n_numbers: float) -> bool:
    """Whether memory can hold so many float64 numbers."""
    return 8 * n_numbers <= ALWAYS_AVAILABLE_BYTES or 8 * n_numbers <= memory_bytes()


def check_fits(n_numbers: float, cause: str, remedy: str) -> None:
    if not fits(n_numbers):
        raise ValueError(
            f"{cause} need at least {_gigabytes(8 * n_numbers)} of memory, and the limit here is "
            f"{_gigabytes(memory_bytes())}; {remedy}."
        )


def check_rows(name: str, n_rows: int) -> None:
    check_fits(n_rows, f"The {n_rows:,} rows of {name}", "drop the empty rows, or sample")


def check_columns(name: str, n_columns: int, *, arrays: int = 1) -> None:
    check_fits(arrays * n_columns, f"The {n_columns:,} columns of {name}", FEWER_COLUMNS)


def check_groups(n_groups: int, n_columns: int, count_used: Callable[[], int]) -> None:
    """Each risk has a dense gradient and column sizes. The count of used columns costs a pass."""
    if not fits(2 * n_groups * n_columns):
        n_used = count_used()
        cause = f"{n_groups:,} groups by {n_used:,} non-empty columns"
        check_fits(2 * n_groups * n_used, cause, "merge groups, or use fewer columns")


def check_classes(n_classes: int, shape: tuple[int, int], *, chained: bool) -> None:
    """Each class has a score for each row and a coefficient for each column; a chain has more."""
    n_rows, n_columns = shape
    remedy = "check that y holds classes and not measurements, or merge rare ones"
    cause = f"The {n_classes:,} classes of y"
    check_fits((2 if chained else 4) * n_classes * n_rows, f"{cause} by {n_rows:,} rows", remedy)
    check_fits(
        n_classes * (3 * (n_columns + n_classes) if chained else n_columns),
        f"{cause} by {n_columns:,} columns" + ", and their transitions," * chained,
        f"{FEWER_COLUMNS}, or merge rare classes",
    )


def check_sides(shape: tuple[int, int]) -> None:
    """A low-rank factor has an entry for each row and column, observed or not."""
    remedy = (
        "number the rows and columns in use from 0, as np.unique(..., return_inverse=True) does"
    )
    if max(shape) > LONGEST_SIDE:
        raise ValueError(f"shape is {shape}, and a side can be at most {LONGEST_SIDE:,}; {remedy}.")
    check_fits(2 * sum(shape), f"The factors of a matrix of shape {shape}", remedy)


def _text_of(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.0f} GB" if n_bytes >= 1e11 else f"{n_bytes / 1e9:.3g} GB"
