"""The method "coordinate" for the F1 SVM: fully corrective ascent on the dual's labellings.

Each step adds a labelling as a new coordinate of the dual, and maximises over all that it holds.
The labelling is the worst one near the best point, which a line search moves towards the dual's
own point, as in Franc and Sonnenburg's optimised cutting-plane algorithm.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt._core.simplex_qp import ResumableSimplexQP
from fsopt.data.checks import EPSILON, Vector
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.problems.f1 import F1Judge, F1Problem, Mixture

LOOK_AHEAD = 0.2  # how far from the best point towards the dual's the next labelling is sought
SEARCH_STEPS = 3
IDLE_STEPS = 50  # a labelling without weight is kept for so long
REFACTOR_STEPS = 100
PATIENCE = 60  # steps that improve neither bound
MOST_ENTRIES = 1 << 22  # of the planes' gradients
MOST_WORK = 3e8  # planes^2 * features: one factorisation, which Ctrl-C cannot interrupt


class F1CuttingPlanes(Method):
    takes = (F1Problem,)

    def run(self, judge: F1Judge, settings: Settings) -> Run:
        point, scores = settings.start, judge.scores(settings.start)
        hinge, loss, flips = judge.loss.maximum(scores)
        objective = hinge + judge.regulariser.value(point)
        bundle = Bundle(len(point), len(scores), judge.l2)
        bound, dual, fruitless = 0.0, None, 0
        yield Progress(point, objective, 0.0, bound, dual)
        while fruitless < PATIENCE:
            gap = objective - bound
            bundle.add(judge.gradient(flips), loss, flips)
            target, value = bundle.maximise()
            if value > bound:
                bound, dual = value, bundle.dual()
            direction = target - point
            changes = judge.scores(direction)
            step, objective = _search(judge, point, direction, scores, changes, objective)
            ahead = step + LOOK_AHEAD * (1 - step) if fruitless % 4 < 3 else 1.0
            _, loss, flips = judge.loss.maximum(scores + ahead * changes)
            if step > 0:
                point, scores = point + step * direction, scores + step * changes
            fruitless = 0 if objective - bound < gap - 4 * EPSILON * objective else fruitless + 1
            yield Progress(point, objective, 0.0, bound, dual)
            if objective - bound <= 4 * EPSILON * objective:
                break
        return Stall()


def _search(
    judge: F1Judge, point: Vector, direction: Vector, scores: Vector, changes: Vector, best: float
) -> tuple[float, float]:
    """A step in [0, 1] and its objective, by cutting planes along the line. 0 if none is better."""
    gains = judge.loss.factors * changes
    lean, curvature = judge.l2 * float(point @ direction), judge.l2 * float(direction @ direction)

    def tangent(step: float) -> tuple[float, float, float]:
        hinge, _, flips = judge.loss.maximum(scores + step * changes)
        slope = float(gains @ flips)
        return (
            hinge + judge.regulariser.value(point + step * direction),
            hinge - step * slope,
            slope,
        )

    _, low_height, low_slope = tangent(0.0)
    value, high_height, high_slope = tangent(1.0)
    chosen, best = (1.0, value) if value < best else (0.0, best)
    for _ in range(SEARCH_STEPS):
        if curvature == 0 or low_slope + lean >= 0 or high_slope < low_slope:
            break
        kink = (low_height - high_height) / (high_slope - low_slope or math.inf)
        step = min(max(kink, -(high_slope + lean) / curvature), -(low_slope + lean) / curvature)
        if not 0 < step < 1:
            break
        value, height, slope = tangent(step)
        if value < best:
            chosen, best = step, value
        if slope + lean + step * curvature < 0:
            low_height, low_slope = height, slope
        else:
            high_height, high_slope = height, slope
    return chosen, best


class Bundle:
    """The labellings that the dual may mix, starting with the true one, and their weights."""

    def __init__(self, n_features: int, n_rows: int, l2: float) -> None:
        self.root = math.sqrt(l2)
        affordable = min(MOST_ENTRIES // n_features, int(math.sqrt(MOST_WORK / n_features)))
        capacity = max(16, min(affordable, min(n_features, n_rows) + 2 * IDLE_STEPS))
        self.vectors = np.zeros((capacity, n_features))  # gradients over root
        self.losses, self.weights, self.idle = np.zeros((3, capacity))
        self.weights[0] = 1
        self.flips: list[NDArray[Any]] = [np.zeros(n_rows, bool)]
        self.mixture = np.zeros(n_features)
        self.program = ResumableSimplexQP(self.vectors, self.losses, self.weights, self.mixture)
        self.updates = 0  # of the program's factorisation; 0 asks for a new one

    def add(self, gradient: Vector, loss: float, flips: NDArray[Any]) -> None:
        count = len(self.flips)
        place = int(np.argmax(self.idle[:count]))
        if self.idle[place] < IDLE_STEPS and count < len(self.weights):
            place = count
            self.flips.append(flips)
        elif self.weights[place] > 0:
            place = self._merge_lightest()
        self.vectors[place], self.losses[place] = gradient / self.root, loss
        self.flips[place], self.idle[place] = flips, 0

    def _merge_lightest(self) -> int:
        """Frees a place without moving the dual point."""
        pair = freed, kept = np.argsort(self.weights)[:2]
        total = self.weights[pair].sum()
        shares = self.weights[pair] / total
        self.vectors[kept] = shares @ self.vectors[pair]
        self.losses[kept] = shares @ self.losses[pair]
        self.flips[kept] = shares[0] * self.flips[freed] + shares[1] * self.flips[kept]
        self.weights[kept], self.weights[freed], self.updates = total, 0, 0
        return int(freed)

    def maximise(self) -> tuple[Vector, float]:
        """The primal point of the best mixture, and its bound."""
        self.program.solve(len(self.flips), afresh=self.updates % REFACTOR_STEPS == 0)
        self.updates += 1
        self.weights /= self.weights.sum()
        self.idle = np.where(self.weights > 0, 0, self.idle + 1)
        value = self.losses @ self.weights - self.mixture @ self.mixture / 2
        return self.mixture / -self.root, float(value)

    def dual(self) -> Mixture:
        support = np.flatnonzero(self.weights)
        return Mixture(self.weights[support], tuple(self.flips[place] for place in support))
