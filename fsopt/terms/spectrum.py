"""The power iteration, for any linear map that can be multiplied both ways."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsopt.data.checks import Vector
from fsopt.terms.minima import euclidean_norm

# The least weight of a row, relative to the mean. The paper's weights can be zero.
_LEAST_WEIGHT = 0.1


class SingularPair(NamedTuple):
    value: float
    right: Vector
    settled: bool


def leading_pair(
    times: Callable[[Vector], Vector],
    transposed_times: Callable[[Vector], Vector],
    start: Vector,
    tol: float,
    max_iterations: int,
) -> SingularPair:
    """The largest singular value, from below, and its right singular vector."""
    image = start
    for _ in range(max_iterations):
        right = image / (euclidean_norm(image) or 1.0)
        left = times(right)
        value = euclidean_norm(left)
        if value == 0:
            return SingularPair(value, right, True)
        # Normalising between the products keeps s^2 from overflowing or underflowing.
        image = transposed_times(left / value)
        if euclidean_norm(image - value * right) <= tol * value or not image.any():
            return SingularPair(value, right, True)
    return SingularPair(value, right, False)


def prox_weights(products: Vector, shares: Vector | None = None) -> Vector:
    """The b_i^2 of Section 5.6 of the AGM paper, from the a_i'v: floored, and with mean 1."""
    sizes = np.abs(products)
    mean = float(np.average(sizes, weights=shares)) if sizes.any() else 0.0
    if mean == 0:
        return np.ones_like(sizes)
    floored = np.maximum(sizes / mean, _LEAST_WEIGHT)
    return floored / np.average(floored, weights=shares)
