"""A result together with what the command needs to use it again."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.cli.arguments import FILE_FLAGS
from fsopt.cli.models import MODELS
from fsopt.data.checks import Vector
from fsopt.io.saved import load, load_metadata, save
from fsopt.io.tables import ColumnEncoding, Dataset
from fsopt.solving.result import Result


@dataclass(frozen=True)
class Fitted:
    model: str
    parameters: dict[str, Any]
    columns: ColumnEncoding
    file_options: dict[str, Any]
    result: Result
    threshold: float = 0.0

    def scores(self, data: Dataset) -> Vector:
        """One for each row or, with several classes, for each row and class."""
        with np.errstate(over="ignore", invalid="ignore"):
            return data.X @ self.result.x.T + self.result.intercept

    def places(self, scores: Vector) -> NDArray[np.intp]:
        """The place of each predicted label in `columns.classes`."""
        if scores.ndim == 2:
            return scores.argmax(axis=1)
        return (scores > self.threshold).astype(np.intp)

    def save(self, path: str) -> None:
        metadata = {
            "model": self.model,
            "parameters": self.parameters,
            "labels": self.columns.classes,
            "threshold": self.threshold,
            "columns": self.columns.to_dict(),
            "file_options": self.file_options,
        }
        if self.columns.format != "libsvm":
            metadata["features"] = self.columns.feature_names
        save(self.result, path, metadata=metadata)

    @classmethod
    def load(cls, path: str) -> "Fitted":
        result, metadata = load(path), load_metadata(path)
        if "model" not in metadata or "columns" not in metadata:
            raise ValueError(
                f"{path} was not saved by `fsopt fit`, so it names no model and columns; read it "
                "with fsopt.load in Python."
            )
        name, columns = metadata["model"], ColumnEncoding.from_dict(metadata["columns"])
        if not isinstance(name, str) or name not in MODELS:
            raise ValueError(f"{path} holds a model that this fsopt does not know; upgrade fsopt.")
        parameters, options, threshold = map(
            metadata.get, ("parameters", "file_options", "threshold")
        )
        rows = (len(columns.classes),) if columns.task == "multiclass" else ()
        if not (
            isinstance(parameters, dict)
            and set(parameters) <= set(MODELS[name].parameters)
            and isinstance(options, dict)
            and all(key in FILE_FLAGS and isinstance(options[key], str) for key in options)
            and isinstance(threshold, float)
            and columns.task == MODELS[name].task
            and result.factors is None
            and result.x.shape == (*rows, columns.n_features)
            and np.isfinite(result.x).all()
            and math.isfinite(result.intercept + threshold)
        ):
            raise ValueError(f"{path} is damaged (its parts do not match); fit the model again.")
        return cls(name, parameters, columns, options, result, threshold)
