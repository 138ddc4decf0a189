"""The negative log-likelihoods of generalised linear models, each less its least value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.labels import check_signs
from fsopt.terms.losses.base import Formula, Loss, Scales, refuse_target


@dataclass(frozen=True)
class Logistic(Loss):
    name = "logistic"
    formula = Formula(-1, 0, band=4, signed_by_target=True, kink_at_target=False, kind=1)
    inverse_smoothness = 4.0
    is_margin = is_nonnegative = lacks_minimum = has_prox = True

    def check_targets(self, y: Vector) -> None:
        check_signs(y, self.name)

    def slope_limits(self, y: Vector) -> tuple[Vector, Vector]:
        return np.minimum(-y, 0.0), np.maximum(-y, 0.0)

    def scales(self, sample: Any) -> Scales:
        return Scales(score=1.0, slope=1.0, curvature=0.25)

    def value(self, y: Vector, s: Vector) -> Vector:
        return np.logaddexp(0, -y * s)

    @np.errstate(over="ignore")
    def derivative(self, y: Vector, s: Vector) -> Vector:
        return -y / (1 + np.exp(y * s))

    def curvature(self, y: Vector, s: Vector) -> Vector:
        return self.derivative(y, s) * self.derivative(-y, s) * -1

    def conjugate(self, y: Vector, a: Vector) -> Vector:
        return _times_log(-y * a, -y * a) + _times_log1p(1 + y * a, y * a)


@dataclass(frozen=True)
class Poisson(Loss):
    """exp(s) - y s + y log y - y, which is half the deviance."""

    name = "poisson"
    has_log_link = True
    formula = Formula(-math.inf, math.inf, band=0, kind=2)
    is_nonnegative = lacks_minimum = True

    def falling_sides(self, y: Vector) -> Vector:
        return np.where(y == 0, -1.0, 0.0)

    def check_targets(self, y: Vector) -> None:
        refuse_target(y, y < 0, self, "counts or rates of at least 0; correct or drop that row")

    def slope_limits(self, y: Vector) -> tuple[Vector, Vector]:
        return -y, np.full(len(y), math.inf)

    def scales(self, sample: Any) -> Scales:
        """(mean - y)^2 <= 2 max(mean, y) loss, so a slope is at most sqrt(2 y loss) + 2 loss."""
        outline, targets = sample.outline(), sample.typical_targets()
        mean = outline.mean(outline.targets) or 1.0
        return Scales(_log_size(np.append(targets[targets > 0], mean)), math.inf, mean, growth=2.0)

    def first_intercept(self, sample: Any) -> float:
        return _log_ratio(sample, lambda y, offsets: (y, np.exp(offsets)))

    @np.errstate(all="ignore")
    def value(self, y: Vector, s: Vector) -> Vector:
        excess = np.where(y > 0, s - np.log(y), 0.0)
        return self.derivative(y, s) - y * excess

    @np.errstate(all="ignore")
    def derivative(self, y: Vector, s: Vector) -> Vector:
        excess = s - np.log(y)
        return np.where(excess < 1, y * np.expm1(excess), np.exp(s) - y)

    @np.errstate(over="ignore")
    def curvature(self, y: Vector, s: Vector) -> Vector:
        return np.exp(s)

    @np.errstate(all="ignore")
    def conjugate(self, y: Vector, a: Vector) -> Vector:
        near = a * np.log(y) + ((y + a) * np.log1p(a / y) - a)
        return np.where(np.abs(a) < y / 2, near, _times_log(y + a, y + a) - a - _times_log(y, y))


@dataclass(frozen=True)
class Gamma(Loss):
    """y exp(-s) + s - log y - 1, which is half the deviance."""

    name = "gamma"
    has_log_link = True
    formula = Formula(-math.inf, 1, band=0, kind=3)
    is_nonnegative = True

    def check_targets(self, y: Vector) -> None:
        refuse_target(y, y <= 0, self, "targets above 0; drop that row, or use loss='poisson'")

    def slope_limits(self, y: Vector) -> tuple[Vector, Vector]:
        return np.full(len(y), -math.inf), np.ones(len(y))

    def scales(self, sample: Any) -> Scales:
        """A slope is Poisson's with y = 1, so it has the same limit."""
        return Scales(_log_size(sample.typical_targets()), math.inf, 1.0, growth=2.0)

    def first_intercept(self, sample: Any) -> float:
        return _log_ratio(sample, lambda y, offsets: (y * np.exp(-offsets), np.ones(len(y))))

    def value(self, y: Vector, s: Vector) -> Vector:
        return s - np.log(y) - self.derivative(y, s)

    @np.errstate(over="ignore")
    def derivative(self, y: Vector, s: Vector) -> Vector:
        return -np.expm1(np.log(y) - s)

    def curvature(self, y: Vector, s: Vector) -> Vector:
        return 1 - self.derivative(y, s)

    def conjugate(self, y: Vector, a: Vector) -> Vector:
        return a * (np.log(y) + 1) + _times_log1p(1 - a, -a)


@np.errstate(all="ignore")
def _log_ratio(sample: Any, terms: Callable[[Vector, Vector], tuple[Vector, Vector]]) -> float:
    """The best intercept without coefficients. Newton's method would creep there, 1 per step."""
    outline = sample.outline()
    if sample.has_offsets and not outline.has_offsets:
        return 0.0  # they are in Dask blocks
    offsets = outline.with_offsets(np.zeros(len(outline)))
    above, below = np.log([outline.mean(each) for each in terms(outline.targets, offsets)])
    return float(above - below) if np.isfinite(above - below) else 0.0


def _log_size(targets: Vector) -> float:
    return 1 + math.sqrt(np.mean(np.log(targets) ** 2))


@np.errstate(all="ignore")
def _times_log(factor: Vector, x: Vector) -> Vector:
    return np.where(factor == 0, 0.0, factor * np.log(x))


@np.errstate(all="ignore")
def _times_log1p(factor: Vector, x: Vector) -> Vector:
    return np.where(factor == 0, 0.0, factor * np.log1p(x))
