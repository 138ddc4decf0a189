"""The merit function of a Newton step on a maximum of risks, and a search along it."""

from collections.abc import Callable

import numpy as np

from fsopt.data.checks import Vector


def capped_maximiser(values: Vector, caps: Vector) -> Vector:
    """The weights of the simplex, each at most its cap, that maximise <weights, values>.

    With caps of 1 this picks the maximum. Caps just above the step's own weights make it Powell's
    exact penalty, which accepts full steps along a curved ridge that the maximum would cut short.
    """
    order = np.argsort(-values, kind="stable")
    ordered = caps[order]
    weights = np.empty(len(values))
    weights[order] = np.clip(1 - (np.cumsum(ordered) - ordered), 0, ordered)
    return weights


def search(
    merit: Callable[[float], tuple[float, float]], slope: float, longest: float, noise: float
) -> float:
    """A step near the minimum of a convex `merit`, or 0 if none lowers it.

    `merit` gives the change since step 0 and the derivative; `slope` bounds that derivative at 0.
    """
    low, low_value, low_slope = 0.0, 0.0, slope
    high, (high_value, high_slope) = longest, merit(longest)
    if high_slope <= 0 or high_value <= 0.3 * slope * longest + noise:
        return longest if high_value <= noise else 0.0
    best, best_value = (high, high_value) if high_value < 0 else (0.0, 0.0)
    for _ in range(40):
        width = high - low
        # The tangents at the two ends meet below the function.
        meeting = (high_slope * width - (high_value - low_value)) / (high_slope - low_slope)
        floor = low_value + low_slope * meeting
        if best_value <= 0.8 * floor or floor >= -noise:
            break
        step = low + min(max(meeting, 1e-3 * width), 0.9 * width)
        value, derivative = merit(step)
        if value < best_value:
            best, best_value = step, value
        if derivative < 0:
            low, low_value, low_slope = step, value, derivative
        else:
            high, high_value, high_slope = step, value, derivative
    return best
