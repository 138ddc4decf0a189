"""What the command prints, for people and as JSON."""

import json
import math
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


def rate_lines(rates: dict[str, Any]) -> list[str]:
    rows = [
        (name.replace("_", " "), f"{value:.2%}" if name.endswith("rate") else f"{value:.4g}")
        for name, value in rates.items()
        if isinstance(value, float) and not math.isnan(value)
    ]
    groups = list(rates.get("group_error_rates", {}).items())
    rows += [(f"error rate, {name}", f"{rate:.2%}") for name, rate in groups[:LISTED_CONSTRAINTS]]
    if len(groups) > LISTED_CONSTRAINTS:
        rows.append(("...", f"{len(groups) - LISTED_CONSTRAINTS} more groups; see --json"))
    return aligned(rows)


def aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in rows), default=0)
    return [f"{label:<{width}}  {text}" for label, text in rows]


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
