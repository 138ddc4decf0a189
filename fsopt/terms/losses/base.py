"""What a loss declares. Nothing outside this package asks which loss it has."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fsopt.data.checks import Vector
from fsopt.terms.losses import probes


class Formula(NamedTuple):
    """The parameters of a loss in fsopt/_core/losses.pxd.

    A piecewise one is the maximum, over slopes a from `lowest` to `highest`, of
    a (s - kink) - band a^2 / 2.
    """

    lowest: float
    highest: float
    band: float
    signed_by_target: bool = False
    kink_at_target: bool = True
    kind: int = 0  # its place in the kernel's list of kinds


class Scales(NamedTuple):
    """The sizes of a risk's terms, which round-off and first steps go by.

    Near a mean loss of v, a slope is at most `slope`, and about sqrt(2 curvature v) + growth v.
    """

    score: Any  # of a score at which the loss is least, or bends
    slope: Any
    curvature: Any  # 0 for a loss with a kink
    growth: Any = 0.0
    noise: Any = 0.0  # the error of a value or conjugate beyond that of a stable formula


class Loss:
    """A convex function of a row's score `s`, for the row's target `y`.

    To add a smooth loss of your own, subclass this and define `value`, `derivative`, `curvature`
    and `conjugate`. Each takes two NumPy vectors with an entry per row, and returns one. They are
    checked against each other when a `Risk` is built. The loss must be finite at every score, short
    of overflow, and may be negative. It runs under ``"newton"``, and under ``"am-fls"`` and
    ``"in-ls"`` with their default oracle, in memory or on Dask.

    Attributes
    ----------
    name : str
        What messages call the loss. By default the name of the class.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> class PseudoHuber(fsopt.losses.Loss):
    ...     def value(self, y, s):
    ...         return np.hypot(1, s - y) - 1
    ...
    ...     def derivative(self, y, s):
    ...         return (s - y) / np.hypot(1, s - y)
    ...
    ...     def curvature(self, y, s):
    ...         return np.hypot(1, s - y) ** -3
    ...
    ...     def conjugate(self, y, a):
    ...         return a * y + 1 - np.sqrt(1 - a * a)
    >>> risk = fsopt.Risk([[0], [1], [2], [3]], [0, 1, 2, 30], loss=PseudoHuber())
    >>> result = fsopt.solve(fsopt.RegularizedProblem(risk, l2=0.1, intercept=True))
    >>> print(result.status)
    optimal
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name"):
            cls.name = cls.__name__

    def value(self, y: Vector, s: Vector) -> Vector:
        """The loss of each row."""
        raise NotImplementedError

    def derivative(self, y: Vector, s: Vector) -> Vector:
        """Its first derivative in the score, which is the row's slope."""
        raise NotImplementedError

    def curvature(self, y: Vector, s: Vector) -> Vector:
        """Its second derivative in the score."""
        raise NotImplementedError

    def conjugate(self, y: Vector, a: Vector) -> Vector:
        """The maximum over s of ``a * s - value(y, s)``, for slopes `a` that the loss takes."""
        raise NotImplementedError

    def check_targets(self, y: Vector) -> None:
        """Raises ValueError for a target that the loss does not take. By default all will do."""

    # The rest is internal. Each default is what is safe to assume of a user's loss.

    formula: ClassVar[Formula | None] = None  # None if it is not compiled
    is_smooth: ClassVar[bool] = True
    inverse_smoothness: ClassVar[float] = 0.0  # one over the largest curvature; 0 without a limit
    curvature_fades: ClassVar[bool] = True  # gradually along a step, as opposed to in jumps
    is_quadratic: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    is_margin: ClassVar[bool] = False  # a falling function of y s, for y = +1 or -1
    is_residual: ClassVar[bool] = False  # a function of y - s
    has_log_link: ClassVar[bool] = False  # whether exp(s) predicts the target's mean
    is_nonnegative: ClassVar[bool] = False
    lacks_minimum: ClassVar[bool] = False  # whether it is known to fall for ever on some rows
    has_prox: ClassVar[bool] = False  # of its conjugate, compiled, as first-order methods need

    @property
    def slope_range(self) -> float:
        """The width of the slopes' interval where a kink or a narrow bend spans it, or else 0."""
        return 0.0

    def slope_limits(self, y: Vector) -> tuple[Vector, Vector]:
        """An interval for each row, on which the conjugate is finite."""
        return probes.slope_limits(self, y)

    def falling_sides(self, y: Vector) -> Vector:
        """Where it lacks a minimum, the sign of the scores towards which it falls; else 0."""
        return y * self.lacks_minimum

    def first_intercept(self, sample: Any) -> float:
        """Where a solve starts it."""
        return 0.0

    def scales(self, sample: Any) -> Scales:
        return Scales(*probes.scales(self, sample.typical_targets()))

    def conjugate_or_infinity(self, y: Vector, a: Vector) -> Vector:
        inside = np.clip(a, *self.slope_limits(y))
        return np.where(inside == a, self.conjugate(y, inside), math.inf)

    def smoothed(self, y: Vector, s: Vector, width: float) -> tuple[Vector, Vector]:
        """The values and slopes, once a kink is smoothed over this width."""
        return self.value(y, s), self.derivative(y, s)

    def smoothed_curvature(self, y: Vector, s: Vector, width: float, duals: Vector) -> Vector:
        return self.curvature(y, s)


def refuse_target(y: Vector, is_bad: Any, loss: Loss, needs: str) -> None:
    if is_bad.any():
        place = int(np.argmax(is_bad))
        raise ValueError(f"y[{place}] is {y[place]:g}, but the {loss.name} loss needs {needs}.")
