"""The search for a classifier under a bound on gaps in true rates, by a few convex steps.

A rate is a mean of a step function, so that problem is not convex. Each step minimises a logistic
loss under the true gaps, linearised with a smooth step in place of the sharp one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from fsopt.data.checks import Vector
from fsopt.estimators.parity import Cells
from fsopt.estimators.rows import Rows
from fsopt.problems.base import Problem
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.solving.result import Result, Status
from fsopt.terms.risk import Risk

STEPS, IDLE_STEPS = 15, 3  # in all; and in a row without a better classifier
AIM = 0.95  # the share of the bound that a step aims at
SMOOTHING = 0.25  # the smooth step's width, as a share of the scores' mean deviation
# A row counts by its fitted probability to this power. That discounts hopeless rows, as the error
# rate does.
DISCOUNT = 0.7
DEAREST = 3.0  # the most loss that a step may pay for a unit of gap
# Nudges begin if the bound costs this share of errors more than a near miss of it.
WORTH_NUDGING, ATTEMPTS, NUDGES, PRICE_RISE = 0.005, 4, 80, 1.035
MOST_CAPS = 60  # a step caps so many of the widest gaps


class Step(NamedTuple):
    """A convex problem. Points hold the coefficients, and then the intercept."""

    anchor: Vector | None  # the point that discounts the rows; None at the start
    gradients: Vector  # of each capped gap
    levels: Vector
    names: list[str]

    def problem(self, rows: Rows, terms: dict[str, Any]) -> Problem:
        signs, weights = np.where(rows.y, 1.0, -1.0), rows.weights
        if self.anchor is not None:
            margins = signs * (rows.X @ self.anchor[:-1] + self.anchor[-1])
            weights = weights * np.exp(DISCOUNT * special.log_expit(np.maximum(margins, -100)))
        risk = Risk(rows.X, signs, loss="logistic", weights=weights)
        if not len(self.levels):
            return RegularizedProblem(risk, intercept=True, **terms)
        caps = map(_cap, self.gradients, self.levels, self.names)
        return ConstrainedProblem(risk, list(caps), intercept=True, **terms)


class Choice(NamedTuple):
    """A classifier within the bound, and the step that led to it."""

    cost: float  # of its errors
    point: Vector
    cut: float
    is_constant: bool
    step: Step
    result: Result


@dataclass(frozen=True, eq=False)
class Search:
    rows: Rows  # with the weights of the loss and of the errors
    cells: Cells
    terms: dict[str, Any]  # the ridge and the domain
    solve: Callable[..., Result]
    round_off: Callable[[Vector], float]  # of a point's scores

    def start(self) -> tuple[Step, Result]:
        """Logistic regression."""
        step = Step(None, np.empty((0, self.rows.n_columns + 1)), np.empty(0), [])
        return step, self.solve(step.problem(self.rows, self.terms))

    def best(self, bound: float, step: Step, result: Result) -> Choice:
        """The iterate and cut with the fewest errors of those within the bound."""
        point = np.append(result.x, result.intercept)
        scores = self._scores(point)
        counted = scores[self.cells.weights > 0]
        is_within = self.cells.gap(self.cells.rates(scores > 0)) < AIM * bound
        if is_within and np.abs(counted).min() > self.round_off(point):
            cost = float(self.rows.weights @ ((scores > 0) != self.rows.y))
            return Choice(cost, point, 0.0, counted.min() > 0 or counted.max() < 0, step, result)
        best = self._choice(point, scores, bound, step, result)
        if not any(self.cells.pairs()):
            return best
        nearest, idle, aim = self._rated(point, scores, bound, step, result), 0, AIM * bound
        for _ in range(STEPS):
            step = self._step(point, scores, aim)
            solved = self.solve(step.problem(self.rows, self.terms), warm_start=result)
            if solved.status != Status.OPTIMAL or solved.multipliers.sum() > DEAREST:
                # Gaps that are noise, or that the columns cannot move, would wreck the model.
                aim += max(aim, self.cells.gap(self.cells.rates(scores > 0)) / 8)
                continue
            result, aim = solved, max(AIM * bound, 0.8 * aim)
            point = (point + np.append(result.x, result.intercept)) / 2
            scores = self._scores(point)
            rated = self._rated(point, scores, bound, step, result)
            choice = self._choice(point, scores, bound, step, result)
            is_better = choice.cost < best.cost or rated.cost < 0.99 * nearest.cost
            best, nearest = min(best, choice, key=_cost), min(nearest, rated, key=_cost)
            idle = 0 if is_better else idle + 1
            if idle >= IDLE_STEPS:
                break
        errors = self.rows.weights @ ((self._scores(nearest.point) > 0) != self.rows.y)
        for seed in range(ATTEMPTS):
            if best.cost > errors + WORTH_NUDGING * self.rows.weights.sum():
                best = min(best, *self._nudged(nearest, bound, seed), key=_cost)
        return best

    def _rated(
        self, point: Vector, scores: Vector, bound: float, step: Step, result: Result
    ) -> Choice:
        """A point that may break the bound, with its excess counted in its cost."""
        weights, excess = self.rows.weights, self.cells.gap(self.cells.rates(scores > 0)) - bound
        cost = weights @ ((scores > 0) != self.rows.y) + weights.sum() * max(excess, 0)
        return Choice(float(cost), point, 0.0, False, step, result)

    def _nudged(self, start: Choice, bound: float, seed: int) -> Iterator[Choice]:
        """Seeks the bound by exact searches along short lines, at a rising price on the excess.

        The last of a gap between small groups is a matter of single rows, which no gradient sees.
        """
        rows, cells, random, point = self.rows, self.cells, np.random.RandomState(seed), start.point
        scores, box = self._scores(point), self.terms["domain"]
        is_signed = np.append(box is not None and np.isfinite([box.lower, box.upper]).any(0), False)
        for count in range(NUDGES):
            if cells.gap(cells.rates(scores > 0)) < AIM * bound:
                break
            reach = _deviation(scores, cells.weights) / np.sqrt(len(point))
            move = random.uniform(-1, 1, len(point))
            move *= np.where(is_signed, np.abs(point), reach) if box is not None else reach
            changes, price = self._scores(move), 0.25 * PRICE_RISE**count
            length = cells.best_move(scores, changes, rows.y, rows.weights, 0.9 * bound, price)
            point, scores = point + length * move, scores + length * changes
            if count % 8 == 0:
                yield self._choice(point, self._scores(point), bound, start.step, start.result)
        yield self._choice(point, self._scores(point), bound, start.step, start.result)

    def _scores(self, point: Vector) -> Vector:
        return self.rows.X @ point[:-1] + point[-1]

    def _choice(
        self, point: Vector, scores: Vector, bound: float, step: Step, result: Result
    ) -> Choice:
        rows, round_off = self.rows, self.round_off(point)
        cut, cost, is_constant = self.cells.best_cut(scores, rows.y, rows.weights, bound, round_off)
        return Choice(cost, point, cut, is_constant, step, result)

    def _step(self, point: Vector, scores: Vector, aim: float) -> Step:
        cells, width = self.cells, SMOOTHING * _deviation(scores, self.cells.weights)
        densities = cells.shares * special.expit(scores / width) * special.expit(-scores / width)
        places = cells.codes, np.arange(len(scores))
        members = sparse.csr_array((densities / width, places), (len(cells.names) + 1, len(scores)))
        of_rates = members @ self.rows.X
        of_rates = of_rates.toarray() if sparse.issparse(of_rates) else of_rates
        of_rates = np.column_stack([of_rates, members.sum(axis=1)])
        rates = cells.rates(scores > 0)
        pairs = sorted(cells.pairs(), key=lambda pair: rates[pair[1]] - rates[pair[0]])[:MOST_CAPS]
        higher, lower = np.array(sorted(pairs), np.intp).reshape(-1, 2).T
        gradients = of_rates[higher] - of_rates[lower]
        levels = aim - (rates[higher] - rates[lower]) + gradients @ point
        names = [
            f"linearised {cells.names[a][0]}, {cells.names[a][1]} less {cells.names[b][1]}"
            for a, b in zip(higher, lower, strict=True)
        ]
        return Step(point, gradients, levels, names)


def _cost(choice: Choice) -> float:
    return choice.cost


def _deviation(scores: Vector, weights: Vector) -> float:
    centred = scores - np.average(scores, weights=weights)
    return float(np.average(np.abs(centred), weights=weights)) or 1.0


def _cap(gradient: Vector, level: float, name: str) -> Any:
    """<gradient, point> <= level. A second row, of zeros, gives the intercept its own factor."""
    size = float(np.abs(gradient).max()) or 1.0
    rows = np.array([gradient[:-1] / size, np.zeros(len(gradient) - 1)])
    return Risk(rows, [2 * size, 2 * (gradient[-1] - size)], loss="linear", name=name) <= level
