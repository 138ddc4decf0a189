"""Rows that a model never sees, on which a promise about the population is tested."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.estimators.rows import Rows


def draw_held(
    places: NDArray[np.intp], count: int, weights: Vector, heaviest: float, random: Any
) -> NDArray[np.intp]:
    """At most `count` of these rows, as equally weighted draws from the weighted population."""
    drawn = random.permutation(places)[:count]
    return drawn[random.random_sample(len(drawn)) < weights[drawn] / heaviest]  # by rejection


def held_places(rows: Rows) -> NDArray[np.intp]:
    return rows.first + np.flatnonzero(np.asarray(rows.held))


def without_held(rows: Rows) -> Rows:
    return replace(rows, weights=np.where(np.asarray(rows.held), 0.0, rows.weights))
