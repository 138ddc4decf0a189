"""What the command prints, for people and as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

from fsopt.io.saved.results import NUMBERS, TEXTS
from fsopt.io.tables import Dataset
from fsopt.solving.result import LISTED_CONSTRAINTS, Result


def show_json(fields: dict[str, Any]) -> None:
    print(json.dumps(_finite(fields), allow_nan=False))


def result_fields(result: Result) -> dict[str, Any]:
    constraints = [
        {"name": name, "value": value, "level": level, "multiplier": multiplier}
        for (name, level), value, multiplier in zip(
            result._limits, result.constraints, result.multipliers, strict=True
        )
    ]
    scalars = {name: getattr(result, name) for name in (*TEXTS, *NUMBERS)}
    return scalars | {"constraints": constraints}


def data_fields(data: Dataset) -> dict[str, Any]:
    return {
        "rows": data.X.shape[0],
        "features": data.X.shape[1],
        "labels": data.classes,
        "one_hot": [column.name for column in data.encoding.columns if column.categories],
        "notes": data.notes,
    }


def rate_lines(titled: dict[str, dict[str, Any]]) -> list[str]:
    """A column of rates for each set of rows, under its title if there are several."""
    columns = [_rate_cells(rates) for rates in titled.values()]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [(label, *(column.get(label, "") for column in columns)) for label in labels]
    return aligned([("", *titled), *rows] if len(titled) > 1 else rows)


def _rate_cells(rates: dict[str, Any]) -> dict[str, str]:
    cells = {
        name.replace("_", " "): f"{value:.2%}" if name.endswith("rate") else f"{value:.4g}"
        for name, value in rates.items()
        if isinstance(value, float) and not math.isnan(value)
    }
    errors = rates.get("group_error_rates", {})
    listed = list(errors)[:LISTED_CONSTRAINTS]
    cells |= {f"error rate, {group}": f"{errors[group]:.2%}" for group in listed}
    for name, gap in rates.get("gaps", {}).items():
        found = {group: rates["groups"][group][name] for group in listed} | {"largest gap": gap}
        words = name.replace("_", " ")
        cells |= {
            f"{words}, {g}": f"{rate:.2%}" for g, rate in found.items() if not math.isnan(rate)
        }
    if len(errors) > len(listed):
        cells["..."] = f"{len(errors) - len(listed)} more groups; see --json"
    return cells


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
