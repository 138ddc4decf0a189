"""The steps of a recipe in plain NumPy, written after fsopt/_core/losses.pxd.

A recipe only proposes slopes. Whatever they are, the bound that is computed from them is valid.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.partitioned.recipe import Recipe, Step
from fsopt.data.sample import Sample

ARITHMETIC = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply}

# Temporary vectors of this length stay in the processor's cache.
SLICE = 1 << 13


def fits(recipe: Recipe, size: int, n_risks: int) -> bool:
    """Whether `PlainRows` can follow it, for points of this size."""
    forms = dict.fromkeys(ARITHMETIC, (2, 0)) | {
        "zeros": (0, 0),
        "scores": (0, size),
        "scale": (1, 1),
        "shrink": (1, 2),
        "clip": (1, 0),
        "slopes": (1, n_risks),
        "curvatures": (3, n_risks),
    }
    seen: set[bytes] = set()
    for key, operation, inputs, numbers in recipe.steps:
        if forms.get(operation) != (len(inputs), np.size(numbers)) or np.ndim(numbers) != 1:
            return False
        if key in seen or not seen.issuperset(inputs) or not np.isfinite(numbers).all():
            return False
        seen.add(key)
    return bool(seen)


class PlainRows:
    """The rows that some of a problem's risks have in one block, one risk after another."""

    def __init__(
        self, samples: Mapping[int, Sample], losses: Sequence[Mapping[str, float]]
    ) -> None:
        self.samples, self.losses = samples, losses
        ends = list(accumulate(map(len, samples.values()), initial=0))
        self.spans = dict(zip(samples, (slice(*pair) for pair in pairwise(ends)), strict=True))
        self.n_rows = ends[-1]

    @np.errstate(all="ignore")
    def apply(self, step: Step, inputs: list[Vector]) -> Vector:
        operation, numbers = step.operation, step.numbers
        if operation in ARITHMETIC:
            return ARITHMETIC[operation](*inputs)
        if operation == "zeros":
            return np.zeros(self.n_rows)
        if operation == "scale":
            return numbers[0] * inputs[0]
        if operation == "shrink":
            sign, factor = numbers
            heavy = np.maximum(inputs[0], 0) if sign > 0 else np.minimum(inputs[0], 0)
            shrunk = inputs[0] - heavy
            heavy *= factor
            shrunk += heavy
            return shrunk
        if operation == "scores":
            return self._scores(numbers)
        formula: Any = {"clip": _clip, "slopes": _slopes, "curvatures": _curvatures}[operation]
        result = np.empty(self.n_rows)
        for risk, sample in self.samples.items():
            out, *parts = (each[self.spans[risk]] for each in (result, *inputs))
            for first in range(0, len(sample), SLICE):
                rows = slice(first, first + SLICE)
                operands = [*(part[rows] for part in parts), *numbers[risk : risk + 1]]
                out[rows] = formula(self.losses[risk], sample.targets[rows], *operands)
        return result

    def _scores(self, point: Vector) -> Vector:
        products, parts = {}, []
        for sample in self.samples.values():
            matrix = sample.matrix
            if matrix not in products:
                x, intercept = np.split(point, [matrix.shape[1]])
                # Unlike BLAS, einsum gives the same digits on any number of threads.
                array = matrix.array
                scores = array @ x if matrix.is_sparse else np.einsum("ij,j->i", array, x)
                scores += intercept.sum()
                products[matrix] = scores
            scores = products[matrix]
            parts.append(scores if sample.selection is None else scores[sample.selection])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _limits(loss: Mapping[str, float], y: Vector) -> tuple[Any, Any]:
    if not loss["signed_by_target"]:
        return loss["lowest"], loss["highest"]
    ends = y * loss["lowest"], y * loss["highest"]
    return np.minimum(*ends), np.maximum(*ends)


def _middle_and_half(loss: Mapping[str, float], y: Vector) -> tuple[Any, Any]:
    """The centre and the radius of the slopes' interval."""
    middle, half = (loss["highest"] + loss["lowest"]) / 2, (loss["highest"] - loss["lowest"]) / 2
    # A signed loss has targets of +1 and -1, unless it is linear and `half` is zero.
    return middle * y if loss["signed_by_target"] else middle, half


def _clip(loss: Mapping[str, float], y: Vector, slopes: Vector) -> Vector:
    lower, upper = _limits(loss, y)
    return np.minimum(np.maximum(slopes, lower), upper)


def _slopes(loss: Mapping[str, float], y: Vector, scores: Vector, width: float) -> Vector:
    if loss["logistic"]:
        return -y / (1 + np.exp(y * scores))
    excess = scores - y if loss["kink_at_target"] else scores
    if width > 0:
        middle, half = _middle_and_half(loss, y)
        return _clip(loss, y, middle + half * (excess / np.sqrt(excess * excess + width * width)))
    return _clip(loss, y, excess * (1 / loss["band"] if loss["band"] > 0 else 1e300))


def _curvatures(
    loss: Mapping[str, float],
    y: Vector,
    scores: Vector,
    slopes: Vector,
    duals: Vector,
    width: float,
) -> Vector:
    if loss["logistic"]:
        return np.abs(slopes) * (1 - np.abs(slopes))
    excess = scores - y if loss["kink_at_target"] else scores
    if width > 0:
        middle, half = _middle_and_half(loss, y)
        inverse = 1 / np.sqrt(excess * excess + width * width)
        return np.maximum(half - (duals - middle) * excess * inverse, 0.0) * inverse
    if loss["band"] == 0:
        return np.zeros(len(y))
    lower, upper = _limits(loss, y)
    unclipped = excess / loss["band"]
    return ((lower <= unclipped) & (unclipped <= upper)) / loss["band"]
