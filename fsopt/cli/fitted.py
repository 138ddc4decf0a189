"""A result together with what the command needs to use it again."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.cli.arguments import FILE_FLAGS
from fsopt.cli.estimated import ESTIMATED, SHAPES, Estimate
from fsopt.cli.models import MODELS
from fsopt.data.checks import Vector
from fsopt.data.ramps import Ramps
from fsopt.io.saved import load, load_metadata, save
from fsopt.io.tables import ColumnEncoding, Dataset
from fsopt.solving.result import Result
from fsopt.terms.losses import LOSSES


@dataclass(frozen=True)
class Fitted:
    model: str
    parameters: dict[str, Any]
    columns: ColumnEncoding
    file_options: dict[str, Any]
    result: Result
    threshold: float = 0.0
    estimate: Estimate | None = None  # where an estimator made the fit
    holdout: tuple[float, int] | None = None  # the share of the rows that it left out; the seed

    @property
    def ramps(self) -> Ramps:
        return Ramps(self.columns.n_features, self.estimate.knots if self.estimate else {})

    @property
    def coefficients(self) -> Vector:
        """Of the features, or of their ramps."""
        return self.estimate.coefficients if self.estimate else self.result.x

    @property
    def has_log_link(self) -> bool:
        loss = LOSSES.get(str(self.parameters.get("loss")))
        return loss is not None and loss.has_log_link

    @np.errstate(over="ignore", invalid="ignore")
    def scores(self, data: Dataset) -> Vector:
        """One for each row or, with several classes, for each row and class."""
        intercept = (self.estimate or self.result).intercept
        return self.ramps.apply(data.X) @ self.coefficients.T + intercept

    @np.errstate(over="ignore")
    def predictions(self, scores: Vector) -> Vector:
        """Of a regression."""
        return np.exp(scores) if self.has_log_link else scores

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
        if self.estimate is not None:
            coefficients, intercept, knots, state = self.estimate
            parts = {"coefficients": coefficients, "intercept": intercept, "state": state}
            metadata["estimate"] = parts | {"knots": list(knots.items())}
        if self.holdout is not None:
            metadata["holdout"] = {"share": self.holdout[0], "seed": self.holdout[1]}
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
        if not isinstance(name, str) or name not in (
            ESTIMATED if "estimate" in metadata else MODELS
        ):
            raise ValueError(f"{path} holds a model that this fsopt does not know; upgrade fsopt.")
        try:
            parts = metadata["parameters"], columns, metadata["file_options"], result
            extras = _estimate(metadata.get("estimate")), _holdout(metadata.get("holdout"))
            fitted = cls(name, *parts, metadata["threshold"], *extras)
            if fitted._is_whole():
                return fitted
        except (LookupError, TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"{path} is damaged (its parts do not match); fit the model again.")

    def _is_whole(self) -> bool:
        columns, result, options = self.columns, self.result, self.file_options
        model: Any = (ESTIMATED if self.estimate else MODELS)[self.model]
        rows = (len(columns.classes),) if columns.task == "multiclass" else ()
        width = len(self.ramps.owners) if self.ramps.knots else columns.n_features
        return (
            isinstance(self.parameters, dict)
            and set(self.parameters) <= {*model.parameters, *(SHAPES if self.estimate else ())}
            and isinstance(options, dict)
            and all(key in FILE_FLAGS and isinstance(options[key], str) for key in options)
            and isinstance(self.threshold, float)
            and columns.task == model.task
            and result.factors is None
            and result.x.shape == self.coefficients.shape == (*rows, width)
            and bool(np.isfinite([result.x, self.coefficients]).all())
            and math.isfinite((self.estimate or result).intercept + self.threshold)
        )


def _estimate(saved: Any) -> Estimate | None:
    if saved is None:
        return None
    knots = {column: np.array(places, float) for column, places in saved["knots"]}
    for column, places in knots.items():
        is_rising = places.ndim == 1 and len(places) > 1 and (np.diff(places) > 0).all()
        if type(column) is not int or column < 0 or not is_rising:
            raise ValueError("knots")
    coefficients = np.array(saved["coefficients"], float)
    return Estimate(coefficients, float(saved["intercept"]), knots, dict(saved["state"]))


def _holdout(saved: Any) -> tuple[float, int] | None:
    return None if saved is None else (float(saved["share"]), int(saved["seed"]))
