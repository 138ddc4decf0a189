"""What a fit chose, as plain values from which its problem can be stated again and rechecked."""

from dataclasses import replace
from typing import Any

import numpy as np

from fsopt.estimators.additive import Shape
from fsopt.estimators.fair_steps import Step
from fsopt.estimators.holding_out import without_held
from fsopt.problems.base import Problem
from fsopt.solving.result import Result

# The stored name of each attribute, so that a change to a class cannot change the format.
NUMBERS = {
    "level": "level_",
    "radius": "radius_",
    "l1": "l1_",
    "l2": "l2_",
    "target_scale": "target_scale_",
    "cut": "_cut",
}
VECTORS = {"center": "center_", "scale": "scale_", "point": "_point"}


def state_of(estimator: Any) -> dict[str, Any]:
    names = NUMBERS | VECTORS | {"held_out": "held_out_"}
    state = {
        key: getattr(estimator, name) for key, name in names.items() if hasattr(estimator, name)
    }
    if hasattr(estimator, "_step"):
        anchor, gradients, levels, labels = estimator._step
        state["step"] = {
            "anchor": anchor,
            "gradients": gradients,
            "levels": levels,
            "names": labels,
        }
    return state


def restate(
    estimator: Any, state: dict[str, Any], knots: dict[int, Any], result: Result, *table: Any
) -> Problem:
    """The problem that `result` is about. `table` is X, y, the weights and the groups.

    The unfitted `estimator` also gets the coefficients that follow from the result.
    """
    rows = estimator._rows(*table)
    for key, name in NUMBERS.items() | VECTORS.items():
        if key in state:
            setattr(
                estimator,
                name,
                np.array(state[key], float) if key in VECTORS else float(state[key]),
            )
    if step := state.get("step"):
        anchor = None if step["anchor"] is None else np.array(step["anchor"], float)
        gradients, levels = (np.array(step[key], float) for key in ("gradients", "levels"))
        estimator._step = Step(anchor, gradients, levels, step["names"])
    held = np.zeros(len(rows.y), bool)
    held[np.array(state.get("held_out", []), np.intp)] = True
    training = without_held(rows := replace(rows, held=held))
    if hasattr(estimator, "class_weight"):
        training = estimator._class_weighted(training)
    if estimator._is_additive():
        estimator._shape = Shape.learn(knots, estimator.monotone, training, None)
    problem = estimator._problem(estimator._features(training))
    estimator._keep(result, rows)
    return problem
