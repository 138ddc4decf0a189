"""One Neyman-Pearson problem, and the judge of every answer to it."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

import fsopt
from bench.harness import DataFolder

Vector = NDArray[np.float64]

REFERENCE_TOLERANCE = 1e-9


class Answer(NamedTuple):
    x: Vector
    passes: float | None = None


class Reference(NamedTuple):
    """The optimum, which is infinite for an infeasible problem, and where it comes from."""

    optimum: float
    source: str


@dataclass(frozen=True, eq=False)
class Instance:
    """Labels are +1 and -1."""

    X: csr_array | Vector
    y: Vector
    level: float
    radius: float

    @classmethod
    def load(cls, folder: DataFolder, name: str, level: float, radius: float) -> Self:
        X, labels = fsopt.read_libsvm(folder.file(name))
        if (classes := len(np.unique(labels))) != 2:
            raise SystemExit(f"{name} has {classes} different labels; choose a set with two.")
        return cls(X, np.where(labels == labels.max(), 1.0, -1.0), level, radius)

    @classmethod
    def tiny(cls, radius: float = 1.0) -> Self:
        """A generated problem. At radius 1 both the cap and the ball are active."""
        rng = np.random.default_rng(0)
        y = np.resize([1.0, -1.0], 200)
        X = (rng.normal(size=(200, 8)) + 0.6 * y[:, None]) * (rng.random((200, 8)) < 0.5)
        return cls(csr_array(X), y, 0.135, radius)

    def problem(self) -> fsopt.ConstrainedProblem:
        return fsopt.models.neyman_pearson(self.X, self.y, level=self.level, radius=self.radius)

    def risks(self, x: Vector) -> tuple[float, float]:
        """The mean loss on positives and on negatives, sharing no code with any solver."""
        z = self.y * (self.X @ x)
        losses = np.where(z <= 0, 0.5 - z, 0.5 * np.maximum(1 - z, 0) ** 2)
        return float(losses[self.y > 0].mean()), float(losses[self.y < 0].mean())

    def error(self, x: Vector, optimum: float) -> float:
        """The largest of the distance to the optimum and the violations of the cap and the ball."""
        if not np.isfinite(x).all():
            return math.inf
        missed, alarms = self.risks(x)
        outside = float(np.linalg.norm(x)) - self.radius
        return max(abs(missed - optimum), alarms - self.level, outside)

    def reference(self, folder: DataFolder, name: str) -> Reference:
        listed = folder.optimum(
            "neyman_pearson",
            name,
            level=self.level,
            radius=self.radius,
            loss="smoothed_hinge",
            intercept=False,
        )
        return self.verified_bound() if listed is None else Reference(listed, "optima.csv")

    def verified_bound(self) -> Reference:
        problem = self.problem()
        result = fsopt.solve(problem, tol=REFERENCE_TOLERANCE)
        objective, bound, _ = fsopt.verify(problem, result)
        if bound == math.inf:
            return Reference(bound, "fsopt's verified certificate")
        return Reference(bound, f"fsopt's verified bound, with a gap of {objective - bound:.1g}")
