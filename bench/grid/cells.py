"""The grid's problems, each stated for fsopt and judged in NumPy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import fsopt
from bench.grid.tables import Table, table
from bench.harness import DataFolder

PATH_VALUES = 50
LOSSES = {
    "logistic": lambda y, scores: np.logaddexp(0, -y * scores),
    "hinge": lambda y, scores: np.maximum(1 - y * scores, 0),
    "squared": lambda y, scores: (y - scores) ** 2,
}


@dataclass(frozen=True, eq=False)
class Cell:
    """An answer has a row for each l1: the coefficients, and then the intercept."""

    folder: DataFolder
    data: str
    loss: str
    intercept: bool
    C: float | None = None  # scikit-learn's, for l2 = 1 / (C n)
    ridge: float = 0.0
    fraction: float | None = None  # l1 is the least at which all coefficients are zero, over this
    is_path: bool = False  # down to that l1

    @property
    def name(self) -> str:
        kind = {"squared": "elastic net" if self.ridge else "lasso", "hinge": "SVM"}.get(
            self.loss, self.loss
        )
        parts = [
            f"{kind} path" if self.is_path else kind,
            self.C and f"C = {self.C:g}",
            self.ridge and f"l2 = {self.ridge:g}",
            self.fraction and f"l1 = max / {self.fraction:g}",
            self.intercept and "intercept",
        ]
        return f"{self.data}: {', '.join(filter(None, parts))}"

    @property
    def table(self) -> Table:
        return table(self.folder, self.data)

    @property
    def l2(self) -> float:
        return 1 / (self.C * len(self.table.y)) if self.C else self.ridge

    @cached_property
    def l1s(self) -> np.ndarray:
        if self.fraction is None:
            return np.zeros(1)
        X, y = self.table.X, self.table.y
        residuals = (y - y.mean() * self.intercept) * (2 if self.loss == "squared" else 0.5)
        greatest = np.abs(X.T @ residuals).max() / len(y)
        return (
            greatest * np.geomspace(1 / self.fraction, 1, PATH_VALUES if self.is_path else 1)[::-1]
        )

    def problem(self) -> Any:
        X, y = self.table.X, self.table.y
        terms = {"l1": self.l1s[-1], "l2": self.l2, "intercept": self.intercept}
        if self.loss == "squared":
            return fsopt.models.elastic_net(X, y, **terms)
        return fsopt.models.svm(X, y, loss=self.loss, **terms)

    def results(self, tol: float) -> Any:
        if self.is_path:
            return fsopt.solve_path(self.problem(), l1=self.l1s, tol=tol)
        return [fsopt.solve(self.problem(), tol=tol)]

    @cached_property
    def optima(self) -> np.ndarray:
        return np.array([result.lower_bound for result in self.results(1e-9)])

    def error(self, answer: Any) -> float:
        """The largest, along a path."""
        if hasattr(answer[0], "x"):
            answer = np.array([np.append(result.x, result.intercept) for result in answer])
        x, y = answer[:, :-1], self.table.y[:, None]
        risks = LOSSES[self.loss](y, self.table.X @ x.T + answer[:, -1]).mean(axis=0)
        penalties = self.l2 / 2 * (x * x).sum(axis=1) + self.l1s * np.abs(x).sum(axis=1)
        return float((risks + penalties - self.optima).max())


def cells(folder: DataFolder) -> Iterator[Cell]:
    """A strong and a weak penalty on each table. One of each pair has an intercept."""
    for data in "a9a", "w8a", "news20", "text", "tall", "wide":
        is_text = data in ("news20", "text")
        yield Cell(folder, data, "logistic", False, C=1)
        yield Cell(folder, data, "logistic", data != "news20", C=100)
        yield Cell(folder, data, "logistic", is_text, fraction=20)
        yield Cell(folder, data, "logistic", not is_text, fraction=200)
        yield Cell(folder, data, "squared", True, fraction=20)
        yield Cell(folder, data, "squared", data == "tall", fraction=200)
        yield Cell(folder, data, "hinge", False, ridge=1e-4)
    yield Cell(folder, "news20", "squared", False, ridge=1e-4, fraction=50)
    for data in "a9a", "news20", "wide":
        yield Cell(folder, data, "squared", False, fraction=100, is_path=True)
