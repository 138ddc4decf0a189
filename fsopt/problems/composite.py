"""Minimising a user's own smooth function plus a term given by its prox."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import EPSILON, Vector, as_number, as_vector
from fsopt.data.names import entry_names
from fsopt.data.stack import Meter
from fsopt.problems.base import (
    NEARLY_EXACT,
    Assessment,
    CertificateError,
    FirstOrderJudge,
    Problem,
    Proof,
    Recheck,
    Sizes,
)
from fsopt.problems.bregman import as_distribution, as_prox_function, depth_on_simplex
from fsopt.problems.user_output import as_output, as_value_and_gradient
from fsopt.terms.proximal import Entropic, Euclidean, ProxFunction

# With a step this short, a prox only moves a point into its term's domain.
VANISHING_STEP = 1e-100
_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class ProxStep:
    """A certificate: at p = prox(centre, step), the penalty has slope (centre - p) / step.

    With a prox-function d, its gradient at p stands for p in that slope.
    """

    centre: Vector
    step: float


@dataclass(frozen=True, eq=False)
class Landing:
    """What a `ProxStep` shows."""

    point: Vector
    objective: float
    subgradient: Vector
    residual: float
    lower_bound: float


class CompositeProblem(Problem):
    """Minimise f(x) + penalty(x) for convex functions of your own, starting from `x0`.

    Parameters
    ----------
    smooth : callable
        `smooth(x)` returns f(x) and its gradient.
    x0 : array_like
        The first point. `prox` moves it into the penalty's domain.
    penalty, prox : callable, optional
        Both or neither. `prox(v, step)` returns the x that minimises
        `penalty(x) + |x - v|^2 / (2 step)`. A constraint needs to appear only in `prox`.
    smooth_convexity, penalty_convexity : float
        A number m such that the term less `(m/2) |x|^2` is convex. If either is positive, the
        result has a lower bound, which is only as true as they are.
    lipschitz : float, optional
        At least the Lipschitz constant of the gradient. Only `adaptive=False` needs it.
    prox_function : {"euclidean", "entropy"} or callable
        The function d whose Bregman divergence measures the steps. "entropy" keeps x in the
        simplex, and always gives a lower bound. Your own takes x, returns d(x) and its gradient,
        and must be 1-strongly convex in the l2 or l1 norm. For any d, `prox(v, step)` minimises
        `step * penalty(x) + d(x) - v @ x`, and a convexity m says that the term less m d is convex.
        Only "agm-inf" and "agm-1" take a d that is not Euclidean.

    Notes
    -----
    A pass is one call of `smooth`, which may return an infinite value outside its domain. A
    `prox_function` of your own must be finite on the boundary, so put a floor under a logarithm.

    "newton" takes up to 2,000 variables, at a pass for each in every step. It does not mind their
    units, but can stall where a prox couples variables of very different sizes.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> target = np.array([0.9, 0.5, -1.0])
    >>> def smooth(x):
    ...     return (x - target) @ (x - target) / 2, x - target
    >>> result = fsopt.solve(fsopt.CompositeProblem(smooth, np.ones(3), prox_function="entropy"))
    >>> print(result.status, result.x.round(3))
    optimal [0.7 0.3 0. ]
    """

    _d: ProxFunction = Euclidean()  # also of a problem that was pickled without one

    def __init__(
        self,
        smooth: Callable[[Vector], tuple[float, ArrayLike]],
        x0: ArrayLike,
        *,
        penalty: Callable[[Vector], float] | None = None,
        prox: Callable[[Vector, float], ArrayLike] | None = None,
        smooth_convexity: float = 0,
        penalty_convexity: float = 0,
        lipschitz: float | None = None,
        prox_function: str | Callable[[Vector], tuple[float, ArrayLike]] = "euclidean",
    ) -> None:
        for name, function in (("smooth", smooth), ("penalty", penalty), ("prox", prox)):
            if not callable(function) and (function is not None or name == "smooth"):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
        if (penalty is None) != (prox is None):
            raise ValueError(
                "Give both penalty and prox, or neither. For a constraint alone, give its "
                "projection as prox, and penalty=lambda x: 0."
            )
        if callable(prox_function) and prox is None:
            raise ValueError(
                "Your own prox_function d needs its prox. Without a penalty, give penalty=lambda "
                "x: 0, and as prox(v, step) the x that minimises d(x) - <v, x>."
            )
        self._smooth, self._penalty, self._prox = smooth, penalty, prox
        self._d = as_prox_function(prox_function)
        self._has_gradients = penalty is None and self._is_euclidean
        self._start, self._columns = as_vector(x0, "x0").copy(), entry_names(x0)
        self._n_features, self._has_intercept = len(self._start), False
        if not self._n_features:
            raise ValueError("x0 has no entries; give at least one.")
        self._smooth_convexity = as_number(smooth_convexity, "smooth_convexity", at_least=0)
        self._penalty_convexity = as_number(penalty_convexity, "penalty_convexity", at_least=0)
        if self._penalty_convexity and penalty is None:
            raise ValueError("penalty_convexity needs a penalty; give one, or leave it at 0.")
        self._convexity = self._smooth_convexity + self._penalty_convexity
        self._lipschitz = None
        if lipschitz is not None:
            self._lipschitz = as_number(lipschitz, "lipschitz", at_least=self._smooth_convexity)

    def __repr__(self) -> str:
        penalty = "" if self._penalty is None else " plus a penalty"
        return f"<CompositeProblem: a smooth function{penalty} of {self._n_features} variables>"

    @property
    def _is_euclidean(self) -> bool:
        return isinstance(self._d, Euclidean)

    @property
    def _is_entropic(self) -> bool:
        return isinstance(self._d, Entropic)

    # The user's functions get copies and give copies, so they may reuse or change their arrays.

    def _evaluate(self, x: Vector) -> tuple[float, Vector]:
        """The value is infinite where the function or its gradient is not finite."""
        value, gradient = as_value_and_gradient(self._smooth(x.copy()), "smooth", x.shape)
        if math.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return math.inf, np.zeros_like(x)

    def _penalise(self, x: Vector) -> float:
        if self._penalty is None:
            return 0.0
        value = float(as_output(self._penalty(x.copy()), "The value from penalty", ()))
        if not math.isfinite(value):
            raise ValueError(
                f"penalty returned {value}. It is called only inside its domain, up to rounding, "
                "so leave the test of a constraint out of it."
            )
        return value

    def _shrink(self, v: Vector, step: float) -> Vector:
        if self._prox is None and self._is_entropic:
            weights = np.exp(v - v.max())
            return weights / weights.sum()
        if self._prox is None:
            return v.copy()
        point = as_output(self._prox(v.copy(), step), "The point from prox", v.shape)
        if not np.isfinite(point).all():
            raise ValueError(f"prox returned NaN or infinity for step {step:g}; keep it finite.")
        return as_distribution(point) if self._is_entropic else point

    def _project(self, x: Vector) -> Vector:
        """The point of the domain with the least divergence from x."""
        return self._shrink(self._d.gradient(x), VANISHING_STEP)

    def _check_prox(self) -> None:
        """A prox for another geometry would give false subgradients, and so a false bound."""
        n = self._n_features
        point = self._shrink(np.linspace(0, 1 / n, n), VANISHING_STEP)
        if np.abs(self._project(point) - point).max() > 1e-6 * np.abs(point).max() + 1e-12:
            raise ValueError(
                "prox does not match prox_function d: prox(v, step) must minimise step * "
                "penalty(x) + d(x) - <v, x>, so a tiny step takes the gradient of d at x back to x."
            )

    def _land(self, step: ProxStep, known: tuple[float, Vector] | None = None) -> Landing:
        """For a subgradient r of the objective at p, the optimum is at least J(p) - |r|^2 / 2m.

        On the simplex, the entropy gives a bound that is closer, and that holds for m = 0 too.
        `known` is the smooth function's value and gradient at p.
        """
        point = self._shrink(step.centre, step.step)
        value, gradient = known or self._evaluate(point)
        penalty = self._penalise(point)
        subgradient, errors = self._subgradient(step, point, gradient)
        if value == math.inf:
            return Landing(point, value, subgradient, math.inf, -math.inf)
        sizes = np.abs(subgradient) + EPSILON * np.abs(gradient) + errors
        if self._is_entropic:
            depth = depth_on_simplex(point, subgradient, errors, self._convexity)
        elif self._convexity:
            with np.errstate(over="ignore"):
                depth = float(sizes @ sizes) / (2 * self._convexity)
        else:
            return Landing(point, value + penalty, subgradient, float(sizes.max()), -math.inf)
        bound = value + penalty - depth - 16 * EPSILON * (abs(value) + abs(penalty) + depth)
        return Landing(point, value + penalty, subgradient, math.inf, bound)

    def _subgradient(
        self, step: ProxStep, point: Vector, gradient: Vector
    ) -> tuple[Vector, Vector]:
        """Of the objective where `step` lands, with the round-off of the penalty's part."""
        if self._prox is None:
            return gradient, np.zeros_like(point)
        mirrored = self._d.gradient(point)
        # A short step can round away, or underflow.
        round_off = EPSILON * np.abs(mirrored) + np.finfo(float).tiny
        if not self._is_euclidean:
            # The point's own round-off shows in the gradient of d, and so does a normalising sum.
            nudged = self._d.gradient(point * (1 - 4 * EPSILON))
            sizes = np.abs(step.centre) + (abs(step.centre.max()) + 1 if self._is_entropic else 0)
            round_off = 4 * (round_off + EPSILON * sizes) + np.abs(nudged - mirrored)
        return gradient + (step.centre - mirrored) / step.step, round_off / step.step

    def _stall_advice(self) -> str:
        return (
            "The usual cause is a gradient or a prox that does not match its function, or "
            "variables far apart in size; check those, or raise tol."
        )

    def _contradiction_advice(self) -> str:
        return "The convexity that was declared is too high, or a gradient is wrong; check both."

    def _sizes(self, value: float, gradient: Vector, start: Vector) -> Sizes:
        """Nothing is known of a user's function but its value and gradient at the start."""
        steepness = float(np.abs(gradient).max())
        size = abs(value) + abs(self._penalise(start))
        if not size and self._is_entropic:
            size = steepness
        elif not size and self._convexity:
            size = steepness * (steepness / self._convexity)
        least = NEARLY_EXACT**2 * size
        return Sizes(objective=size, least_objective=least, gradient=steepness, is_guessed=True)

    def _judge(self, threads: int, meter: Meter) -> "CompositeJudge":
        return CompositeJudge(self, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        try:
            x = as_vector(x, "x", length=self._n_features, per="entry of x0")
            if certificate is not None:
                centre = as_vector(certificate.centre, "centre", length=len(x), per="entry of x0")
                certificate = ProxStep(centre, as_number(certificate.step, "step", above=0))
        except (AttributeError, TypeError, ValueError) as error:
            raise CertificateError(f"The result does not fit the problem: {error}") from None
        slack = 1e-12 * np.abs(x).max() + math.sqrt(VANISHING_STEP)
        try:
            distance = np.abs(self._project(x) - x).max()
        except ValueError as error:
            raise CertificateError(f"The result's point cannot be checked: {error}") from None
        if intercept != 0 or distance > slack:
            raise CertificateError("The result's point is outside the problem's domain.")
        value, penalty = self._evaluate(x)[0], self._penalise(x)
        if value == math.inf:
            raise CertificateError("The smooth function is not finite at the result's point.")
        bound, residual = -math.inf, math.inf
        if certificate is not None:
            landing = self._land(certificate)
            bound = landing.lower_bound
            if np.abs(landing.point - x).max() <= 4 * EPSILON * np.abs(x).max():
                residual = landing.residual
        round_off = 16 * EPSILON * (abs(value) + abs(penalty))
        assessment = Assessment(value + penalty, _NONE, 0.0)
        return Recheck(assessment, bound, _NONE, round_off, _NONE, round_off, residual)


class CompositeJudge(FirstOrderJudge):
    """One pass is one call of the smooth function. A dual point is a `ProxStep`."""

    problem: CompositeProblem

    def starting_point(self, x: ArrayLike | None = None, intercept: float = 0.0) -> Vector:
        if not self.problem._is_euclidean:
            self.problem._check_prox()
        start = super().starting_point(self.problem._start if x is None else x)
        value, gradient = self.problem._evaluate(start)
        if value == math.inf:
            raise ValueError(
                "smooth gave NaN or infinity at the start; begin where its value and gradient "
                "are finite."
            )
        self._sizes = self.problem._sizes(value, gradient, start)
        return start

    def sizes(self) -> Sizes:
        return self._sizes

    def project(self, point: Vector) -> Vector:
        return self.problem._project(point)

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        self.meter.count()
        return self.problem._evaluate(point)

    def first_order(self, x: Vector, intercept: float) -> tuple[Vector, Vector, tuple[Vector, ...]]:
        value, gradient = self.evaluate(x)
        return np.array([value]), gradient[None], ()

    def judge_proposal(self, point: Vector, weights: Vector, slopes: Any) -> tuple[Vector, Any]:
        return np.array([self.evaluate(point)[0]]), ProxStep(point, 1.0)

    def bound_of(self, dual: ProxStep) -> float:
        return self.land(dual).lower_bound

    def land(self, step: ProxStep) -> Landing:
        self.meter.count()
        return self.problem._land(step)

    def assess(self, point: Vector) -> Assessment:
        return Assessment(self.evaluate(point)[0] + self.problem._penalise(point), _NONE, 0.0)

    def prove(self, dual: ProxStep | None) -> Proof:
        return Proof(-math.inf if dual is None else self.land(dual).lower_bound, _NONE, dual)

    def needs_refinement(self, dual: ProxStep) -> bool:
        """A method has its bounds from `land` too."""
        return False

    def residual(self, point: Vector, dual: ProxStep | None) -> float:
        return math.inf if dual is None else self.land(dual).residual
