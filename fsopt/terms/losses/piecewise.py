"""The losses that are quadratic or linear in pieces, and share one compiled formula.

Each states its value again in NumPy, independently of that formula, for `verify`.
"""

# Properties here stand in for the plain class attributes by which other losses declare themselves.
# mypy: disable-error-code="override"

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector, as_number
from fsopt.data.labels import check_signs
from fsopt.terms.losses.base import Formula, Loss, Scales


@dataclass(frozen=True)
class Piecewise(Loss):
    """All that it declares follows from its formula."""

    curvature_fades = False
    has_prox = True

    @property
    def formula(self) -> Formula:
        raise NotImplementedError

    @property
    def inverse_smoothness(self) -> float:
        return self.formula.band

    @property
    def is_smooth(self) -> bool:
        return self.formula.band > 0

    @property
    def is_linear(self) -> bool:
        return self.formula.lowest == self.formula.highest

    @property
    def is_nonnegative(self) -> bool:
        return self.formula.lowest <= 0 <= self.formula.highest

    @property
    def is_margin(self) -> bool:
        return self.formula.signed_by_target and not self.is_linear

    @property
    def is_residual(self) -> bool:
        return self.formula.kink_at_target and not self.formula.signed_by_target

    @property
    def slope_range(self) -> float:
        width = self.formula.highest - self.formula.lowest
        return width if width < math.inf else 0.0

    def check_targets(self, y: Vector) -> None:
        if self.is_margin:
            check_signs(y, self.name)

    def slope_limits(self, y: Vector) -> tuple[Vector, Vector]:
        sign = y if self.formula.signed_by_target else np.ones_like(y)
        ends = sign * self.formula.lowest, sign * self.formula.highest
        return np.minimum(*ends), np.maximum(*ends)

    def scales(self, sample: Any) -> Scales:
        formula = self.formula
        size = 1.0 if self.is_margin else math.sqrt(sample.mean_square_target())
        if self.is_linear:
            return Scales(0.0, size, 0.0)
        return Scales(
            size, max(-formula.lowest, formula.highest), formula.band and 1 / formula.band
        )

    def value(self, y: Vector, s: Vector) -> Vector:
        slopes = self.derivative(y, s)
        return slopes * (self._excess(y, s) - self.formula.band * slopes / 2)

    def derivative(self, y: Vector, s: Vector) -> Vector:
        band = self.formula.band
        with np.errstate(over="ignore"):
            return np.clip(
                self._excess(y, s) * (1 / band if band else 1e300), *self.slope_limits(y)
            )

    def curvature(self, y: Vector, s: Vector) -> Vector:
        if not (band := self.formula.band):
            return np.zeros(len(y))
        return (self.derivative(y, s) == self._excess(y, s) * (1 / band)) / band

    def conjugate(self, y: Vector, a: Vector) -> Vector:
        return y * a * self.formula.kink_at_target + self.formula.band * a * a / 2

    def smoothed(self, y: Vector, s: Vector, width: float) -> tuple[Vector, Vector]:
        """|s - kink| becomes sqrt((s - kink)^2 + width^2)."""
        if not width:
            return super().smoothed(y, s, width)
        (lower, upper), excess = self.slope_limits(y), self._excess(y, s)
        middle, half = (upper + lower) / 2, self.slope_range / 2
        length = np.sqrt(excess * excess + width * width)
        slopes = np.clip(middle + half * (excess / length), lower, upper)
        return middle * excess + half * length, slopes

    def smoothed_curvature(self, y: Vector, s: Vector, width: float, duals: Vector) -> Vector:
        """The primal-dual one of Chan, Golub and Mulet, as in the kernel."""
        if not width:
            return self.curvature(y, s)
        middle, excess = np.add(*self.slope_limits(y)) / 2, self._excess(y, s)
        inverse = 1 / np.sqrt(excess * excess + width * width)
        return np.maximum(self.slope_range / 2 - (duals - middle) * excess * inverse, 0.0) * inverse

    def _excess(self, y: Vector, s: Vector) -> Vector:
        return s - y if self.formula.kink_at_target else s


class Hinge(Piecewise):
    name = "hinge"
    formula = Formula(-1, 0, band=0, signed_by_target=True)

    def value(self, y: Vector, s: Vector) -> Vector:
        return np.maximum(1 - y * s, 0)


class SmoothedHinge(Piecewise):
    name = "smoothed_hinge"
    formula = Formula(-1, 0, band=1, signed_by_target=True)

    def value(self, y: Vector, s: Vector) -> Vector:
        z = y * s
        return np.where(z <= 0, 0.5 - z, 0.5 * np.maximum(1 - z, 0) ** 2)


class SquaredHinge(Piecewise):
    name = "squared_hinge"
    formula = Formula(-math.inf, 0, band=0.5, signed_by_target=True)

    def value(self, y: Vector, s: Vector) -> Vector:
        return np.maximum(1 - y * s, 0) ** 2


class Squared(Piecewise):
    name = "squared"
    formula = Formula(-math.inf, math.inf, band=0.5)
    is_quadratic = True

    def value(self, y: Vector, s: Vector) -> Vector:
        return (y - s) ** 2


class Absolute(Piecewise):
    name = "absolute"
    formula = Formula(-1, 1, band=0)

    def value(self, y: Vector, s: Vector) -> Vector:
        return np.abs(y - s)


@dataclass(frozen=True)
class Huber(Piecewise):
    """A loss for regression that outliers sway little.

    It is r^2 / 2 for a residual `|r| <= delta`, and `delta (|r| - delta / 2)` beyond.

    Parameters
    ----------
    delta : float
        The residual beyond which the loss is linear, in the units of the targets.

    Examples
    --------
    >>> import fsopt
    >>> risk = fsopt.Risk([[1]] * 3, [0, 0, 100], loss=fsopt.losses.Huber(delta=1))
    >>> print(fsopt.solve(fsopt.RegularizedProblem(risk)).x.round(2))
    [0.5]
    """

    delta: float = 1.0
    name = "huber"

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", as_number(self.delta, "delta", above=0))

    @property
    def formula(self) -> Formula:
        return Formula(-self.delta, self.delta, band=1)

    def value(self, y: Vector, s: Vector) -> Vector:
        size = np.abs(y - s)
        return np.where(size <= self.delta, size**2 / 2, self.delta * (size - self.delta / 2))


@dataclass(frozen=True)
class Quantile(Piecewise):
    """The loss of quantile regression.

    It is quantile * r for a residual r = y - s >= 0, and (quantile - 1) r below.

    Parameters
    ----------
    quantile : float
        The share of the targets that should lie below the fit.

    Examples
    --------
    >>> import fsopt
    >>> risk = fsopt.Risk([[1]] * 3, [1, 2, 9], loss=fsopt.losses.Quantile(0.9))
    >>> print(fsopt.solve(fsopt.RegularizedProblem(risk)).x.round(2))
    [9.]
    """

    quantile: float = 0.5
    name = "quantile"

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantile", as_number(self.quantile, "quantile", above=0, below=1))

    @property
    def formula(self) -> Formula:
        return Formula(-self.quantile, 1 - self.quantile, band=0)

    def value(self, y: Vector, s: Vector) -> Vector:
        return np.maximum(self.quantile * (y - s), (self.quantile - 1) * (y - s))


class Linear(Piecewise):
    name = "linear"
    formula = Formula(1, 1, band=0, signed_by_target=True, kink_at_target=False)

    def value(self, y: Vector, s: Vector) -> Vector:
        return y * s


@dataclass(frozen=True)
class FromFormula(Piecewise):
    """A loss that a user stated by `_formula`, `_values` and `_finite_conjugates`."""

    stated: Any

    @property
    def name(self) -> str:
        return self.stated.name

    @property
    def formula(self) -> Formula:
        return self.stated._formula
