"""The smoothed hinge in NumPy and SciPy, written for speed, for the peers and the baselines."""

import numpy as np
from scipy.sparse import csr_array

from bench.neyman_pearson.instance import Instance, Vector


class ClassRisk:
    """The mean loss on rows of one label. At one point, each product is computed at most once."""

    def __init__(self, rows: csr_array | Vector, label: float, *, reused: bool = True) -> None:
        self.rows = rows
        self.label = label
        # A copy in row order has faster products than the view, and pays after tens of them.
        self.transposed = rows.T.tocsr() if reused and isinstance(rows, csr_array) else rows.T
        self.rows_read = 0
        self._point: Vector | None = None
        self._gradient: Vector | None = None

    def value(self, x: Vector) -> float:
        self._move_to(x)
        return self._value

    def gradient(self, x: Vector) -> Vector:
        self._move_to(x)
        if self._gradient is None:
            self._gradient = self.transposed @ self._slopes
            self._gradient *= -self.label / len(self._slopes)
        return self._gradient

    def _move_to(self, x: Vector) -> None:
        if self._point is not None and np.array_equal(x, self._point):
            return
        shortfalls = self.rows @ (-self.label * x)
        shortfalls += 1
        slopes = shortfalls.clip(0, 1)
        self._value = float(slopes @ shortfalls - 0.5 * (slopes @ slopes)) / len(slopes)
        self._point, self._slopes, self._gradient = x.copy(), slopes, None
        self.rows_read += len(slopes)


def class_risks(instance: Instance) -> tuple[ClassRisk, ClassRisk]:
    """The risk of missed positives, and that of false alarms."""
    X, y = instance.X, instance.y
    return ClassRisk(X[y > 0], 1.0), ClassRisk(X[y < 0], -1.0)


def project_on_ball(x: Vector, radius: float) -> Vector:
    norm = np.linalg.norm(x)
    return x if norm <= radius else x * (radius / norm)
