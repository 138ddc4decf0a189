"""True error rates, beside the surrogate losses that stand in for them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector


@dataclass(frozen=True)
class ErrorRates:
    """Weighted means over some rows. NaN marks a mean over no rows, or a model with no row loss."""

    error_rate: float
    false_alarm_rate: float
    miss_rate: float
    loss: float
    negative_loss: float
    positive_loss: float
    groups: dict[Any, "ErrorRates"] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = [("all", self), *((f"group {name}", each) for name, each in self.groups.items())]
        width = max(len(label) for label, _ in rows)
        columns = [name for name in vars(self) if name != "groups"]
        lines = [" " * width + "".join(f"  {name:>6}" for name in columns)]
        for label, each in rows:
            cells = (f"  {getattr(each, name):{len(name)}.4f}" for name in columns)
            lines.append(label.ljust(width) + "".join(cells))
        return "\n".join(lines)


def tally(
    positive: NDArray[np.bool_], wrong: NDArray[np.bool_], losses: Vector, weights: Vector
) -> Vector:
    """Weighted sums of one, of errors and of losses, over all rows, negatives and positives."""
    sides = (weights, weights * ~positive, weights * positive)
    return np.array([[side.sum(), wrong @ side, losses @ side] for side in sides]).T


def measure(sums: Vector) -> ErrorRates:
    """The rates from a tally, or from a sum of tallies."""
    means = np.divide(sums[1:], sums[0], out=np.full((2, 3), math.nan), where=sums[0] > 0)
    return ErrorRates(*means.ravel().tolist())
