"""Markdown on standard output."""

import math
import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

import fsopt


def print_heading(title: str, packages: Iterable[str] = ()) -> None:
    """The title, the processor, and the versions of fsopt, NumPy, SciPy and `packages`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = [f"Python {platform.python_version()}", f"fsopt {fsopt.__version__}"]
    versions += [f"{name} {_version(name)}" for name in ("numpy", "scipy", *packages)]
    print(f"# {title}\n\n{_processor()}, {cores} cores. {', '.join(versions)}.\n", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get three significant digits, and None leaves its cell empty."""
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print(flush=True)


def finite(value: float) -> float | None:
    """A time or a ratio of times; None, for an empty cell, where a contender did not finish."""
    return value if 0 < value < math.inf else None


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return " ".join(str(value).split()).replace("|", r"\|")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    for line in description.read_text().splitlines() if description.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
