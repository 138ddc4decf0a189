"""Vectors with an entry per row, as recipes from which any block can rebuild its own part."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fsopt.data.checks import Vector


class Step(NamedTuple):
    key: bytes  # equal for equal computations
    operation: str
    inputs: tuple[bytes, ...]
    numbers: Vector  # a point, the widths or a factor


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """Steps that each use only earlier ones. The last gives the vector."""

    steps: tuple[Step, ...]

    def __repr__(self) -> str:
        return f"<Recipe of {len(self.steps)} steps>"

    def follow(
        self,
        apply: Callable[[Step, list[Vector]], Vector],
        recall: Callable[[bytes], Vector | None] = lambda key: None,
    ) -> Vector:
        """Applies the steps whose results cannot be recalled, holding few results at a time."""
        last = self.steps[-1].key
        uses, known, missing = Counter([last]), {}, []
        for step in reversed(self.steps):
            if not uses[step.key]:
                continue
            if (vector := recall(step.key)) is None:
                uses.update(step.inputs)
                missing.append(step)
            else:
                known[step.key] = vector
        for step in reversed(missing):
            known[step.key] = apply(step, [known[key] for key in step.inputs])
            for key in step.inputs:
                uses[key] -= 1
                if not uses[key]:
                    del known[key]
        return known[last]


class LazyRows:
    """What methods hold in place of a row vector. Its arithmetic only lengthens the recipe."""

    # Makes NumPy leave `np.float64(2) * rows` to this class.
    __array_ufunc__ = None

    def __init__(self, operation: str, *inputs: "LazyRows", numbers: Any = ()) -> None:
        numbers, keys = np.array(numbers, dtype=float), tuple(each.step.key for each in inputs)
        digest = hashlib.sha256(b"".join([operation.encode(), *keys, numbers.tobytes()]))
        self.step: Step = Step(digest.digest()[:16], operation, keys, numbers)
        self.inputs = inputs

    def __add__(self, other: "LazyRows") -> "LazyRows":
        return LazyRows("add", self, other)

    def __sub__(self, other: "LazyRows") -> "LazyRows":
        return LazyRows("subtract", self, other)

    def __mul__(self, other: "LazyRows | float") -> "LazyRows":
        if isinstance(other, LazyRows):
            return LazyRows("multiply", self, other)
        return LazyRows("scale", self, numbers=[other])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "LazyRows":
        return self * (1 / divisor)

    def recipe(self) -> Recipe:
        """Found without recursion, since each Newton step at a kink builds on the one before."""
        steps: dict[bytes, Step] = {}
        pending = [self]
        while pending:
            missing = [each for each in pending[-1].inputs if each.step.key not in steps]
            if missing:
                pending.append(missing[-1])
            else:
                step = pending.pop().step
                steps[step.key] = step
        return Recipe(tuple(steps.values()))

    def in_plain_numpy(self, n_risks: int) -> "LazyRows":
        """The same vector but for its last digits, from steps that use no kernel."""
        built: dict[bytes, LazyRows] = {}
        for key, operation, inputs, numbers in self.recipe().steps:
            operands = [built[each] for each in inputs]
            if operation == "kernel slopes":
                operands, numbers = [LazyRows("scores", numbers=numbers)], np.zeros(n_risks)
            built[key] = LazyRows(operation.removeprefix("kernel "), *operands, numbers=numbers)
        return built[self.step.key]
