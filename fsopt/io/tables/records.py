"""What a reader returns, and how a file's columns became features."""

import sys
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.io.libsvm import MAX_COLUMNS

TASKS = ("binary", "multiclass", "regression", "none")
POLICIES = ("error", "drop", "mean")
FORMATS = ("csv", "tsv", "xlsx", "parquet", "libsvm")


@dataclass(frozen=True)
class Column:
    """One feature for each category; without categories, numbers with their training mean."""

    name: str
    categories: tuple[str, ...] = ()
    mean: float = 0.0


@dataclass(frozen=True)
class ColumnEncoding:
    """All that is needed to read a new file as the training file was read.

    `classes` spells the labels as the file does: (negative, positive) for the task "binary".
    With `one_against_rest`, every label but the positive one is negative.
    """

    format: str
    task: str
    n_features: int
    columns: tuple[Column, ...] = ()
    target: str | None = None
    groups: str | None = None
    classes: tuple[str, ...] = ()
    one_against_rest: bool = False
    missing: str = "error"
    zero_based: bool = False
    weights: str | None = None

    @property
    def feature_names(self) -> list[str]:
        if self.format == "libsvm":
            return [str(index + (not self.zero_based)) for index in range(self.n_features)]
        return [
            name
            for column in self.columns
            for name in [f"{column.name}={value}" for value in column.categories] or [column.name]
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for `json.dumps`."""
        columns = [asdict(c) | {"categories": list(c.categories)} for c in self.columns]
        return vars(self) | {"columns": columns, "classes": list(self.classes)}

    @classmethod
    def from_dict(cls, saved: Any) -> "ColumnEncoding":
        """The inverse of `to_dict`. Anything else raises ValueError."""
        if isinstance(saved, dict):
            saved = {"weights": None} | saved  # older models lack the field
        _check(_has_fields(saved, cls), "fields")
        for key, choices in ("format", ("csv", "libsvm")), ("task", TASKS), ("missing", POLICIES):
            _check(saved[key] in choices, key)
        for key in "target", "groups", "weights":
            _check(isinstance(saved[key], str | None), key)
        for key in "one_against_rest", "zero_based":
            _check(isinstance(saved[key], bool), key)
        width, classes = saved["n_features"], saved["classes"]
        _check(type(width) is int and 0 <= width <= MAX_COLUMNS, "n_features")
        _check(_distinct_texts(classes), "classes")
        _check(saved["task"] != "binary" or len(classes) == 2, "classes")
        _check(saved["task"] != "multiclass" or len(classes) >= 2, "classes")
        _check(isinstance(saved["columns"], list), "columns")
        columns = tuple(map(_load_column, saved["columns"]))
        _check(_distinct_texts([column.name for column in columns]), "column names")
        _check(bool(columns) == (saved["format"] == "csv"), "columns")
        needed = sum(len(column.categories) or 1 for column in columns)
        _check(needed == (width if saved["format"] == "csv" else 0), "n_features")
        return cls(**saved | {"columns": columns, "classes": tuple(classes)})


@dataclass(frozen=True)
class Dataset:
    """The rows of a file.

    X is a float64 array or CSR array. y holds -1 and +1 (binary), places in `classes`
    (multiclass) or numbers (regression), and is None without a target. `groups` holds text.
    `lines` gives the line, counted from 1, on which each row begins in a text file, or the row's
    number on a sheet or in a Parquet file.
    `kept` holds the cells of the columns that were asked for, as the file spelt them.
    """

    X: Any
    y: Vector | None
    groups: NDArray[Any] | None
    lines: NDArray[np.int64]
    encoding: ColumnEncoding
    notes: list[str]
    weights: Vector | None = None
    kept: dict[str, list[str]] = field(default_factory=dict)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.encoding.classes

    @property
    def feature_names(self) -> list[str]:
        return self.encoding.feature_names


def _load_column(saved: Any) -> Column:
    _check(_has_fields(saved, Column) and _distinct_texts(saved["categories"]), "columns")
    mean = saved["mean"]
    _check(type(mean) in (int, float) and abs(mean) <= sys.float_info.max, "mean")
    return Column(saved["name"], tuple(saved["categories"]), float(mean))


def _has_fields(saved: Any, record: Any) -> bool:
    return isinstance(saved, dict) and set(saved) == {each.name for each in fields(record)}


def _distinct_texts(values: Any) -> bool:
    texts = isinstance(values, list) and all(isinstance(value, str) for value in values)
    return texts and len(set(values)) == len(values)


def _check(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"The saved column encoding is damaged (its {part}); fit the model again.")
