"""Levenberg-Marquardt damping, in the metric of the columns' own sizes or of the scores."""

import numpy as np

from fsopt.data.checks import Vector


class Damping:
    """Stands in for the curvature of rows that a step would carry into their curved band."""

    def __init__(self, metric: Vector) -> None:
        if not (used := metric > 0).all():
            metric = np.where(used, metric, metric[used].min() if used.any() else 1.0)
        self.metric = metric
        self.factor = 1e-2

    @property
    def diagonal(self) -> Vector:
        return self.factor * self.metric

    def adapt(self, direction: Vector, decrement: float, length: float, taken: float) -> None:
        """The line search accepted `length`, which is the share `taken` of what it was offered."""
        damped = self.factor * self._square(direction)
        if taken >= 0.7 and length >= 0.1 and damped > 1e-5 * decrement:
            self.factor = max(self.factor / 10, 1e-24)
        elif taken < 0.4 and damped > 0:
            # Supplies part of the curvature that the model lacked along this direction.
            missing = (1 / max(taken, 1e-4) - 1) * decrement
            self.factor = min(self.factor * (1 + 0.3 * missing / damped), 1e6)

    def _square(self, direction: Vector) -> float:
        return float(self.metric.dot(direction * direction))


class ScoreDamping(Damping):
    """Measures a step by its scores, |root @ step|, so that near dependences are not held back."""

    def __init__(self, root: Vector) -> None:
        super().__init__((root * root).sum(axis=0))
        self.root = root

    @property
    def diagonal(self) -> Vector:
        return np.zeros(len(self.metric))

    def _square(self, direction: Vector) -> float:
        return float(np.square(self.root @ direction).sum())
