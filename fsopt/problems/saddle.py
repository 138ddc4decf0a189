"""A user's own convex-concave function, known through stochastic subgradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import EPSILON, Vector, as_count, as_number, as_real_array, as_vector
from fsopt.data.names import Names, entry_names
from fsopt.data.stack import Meter
from fsopt.problems.allowances import FORGIVEN
from fsopt.problems.base import (
    NEARLY_EXACT,
    Assessment,
    CertificateError,
    Judge,
    Problem,
    Proof,
    Recheck,
    Sizes,
)
from fsopt.problems.plain import NOTHING, claimed_point, rechecked, unconstrained
from fsopt.problems.user_output import as_output
from fsopt.terms.domains import Domain, as_domain

Projection = Callable[[Vector], ArrayLike]

# An answer this far outside its set, relative to its size, is wrong rather than rounded.
STRAY = 1e-6


@dataclass(frozen=True, eq=False)
class SaddleCertificate:
    """A point y, and a mean of tangents of f(., y). With a minimiser there are no tangents."""

    dual: Vector
    points: Vector  # a row for each tangent
    shares: Vector


class Tangents(NamedTuple):
    """Each row says f(x, y) >= value + <slope, x - point> + (convexity / 2) |x - point|^2."""

    points: Vector
    values: Vector
    slopes: Vector

    def at(self, x: Vector, convexity: float) -> tuple[Vector, Vector]:
        """Their values and gradients."""
        offsets = x - self.points
        rises = ((self.slopes + convexity / 2 * offsets) * offsets).sum(axis=1)
        return self.values + rises, self.slopes + convexity * offsets


class Region:
    """A closed convex set: a domain of fsopt, a user's projection, or the whole space."""

    def __init__(
        self, given: Domain | Projection | None, name: str, size: int, columns: Names | None = None
    ) -> None:
        if not (given is None or callable(given) or isinstance(given, Domain)):
            raise TypeError(
                f"{name} must be a set of vectors such as fsopt.L2Ball, a function that projects "
                f"on one, or None, not {type(given).__name__}."
            )
        self.name, self.size = name, size
        self.domain = as_domain(given, size, columns) if isinstance(given, Domain) else None
        self.function = given if callable(given) else None

    def projection(self) -> Callable[[Vector], Vector]:
        """For one thread. Its answer may be its argument."""
        return (
            self._by_function if self.domain is None else self.domain._projector(self.size).project
        )

    def member(self, v: Vector) -> Vector | None:
        """`v`, if it is in the set up to round-off. This uses no compiled code."""
        if self.domain is not None:
            return v if self.domain._contains(v) else None
        nearest = self._by_function(v)
        return nearest if np.abs(nearest - v).max() <= FORGIVEN * np.abs(v).max() else None

    def check_holds(self, v: Vector, nearest: Vector, source: str) -> None:
        if np.abs(nearest - v).max() > STRAY * max(np.abs(v).max(), np.abs(nearest).max()):
            raise ValueError(f"{source} returned a point outside {self.name}; make the two agree.")

    def _by_function(self, v: Vector) -> Vector:
        if self.function is None:
            return v
        nearest = as_output(self.function(v.copy()), f"The point from {self.name}", v.shape)
        if not np.isfinite(nearest).all():
            raise ValueError(f"{self.name} returned NaN or infinity; keep the projection finite.")
        return nearest


class SaddleProblem(Problem):
    """Minimise over x the maximum over y of your own f(x, y), convex in x and concave in y.

    This is problem (1) of Yan, Xu, Lin, Zhang and Yang, "Stochastic Primal-Dual Algorithms with
    Faster Convergence than O(1/sqrt(T)) for Problems without Bilinear Structure". Its methods are
    stochastic, so give `solve` a `tol` of 1e-2 to 1e-4.

    A lower bound needs `minimiser`, or else `gradient` with `convexity` or a bounded fsopt domain.
    Without one the bound is -inf, and no run ends "optimal". The objective and the bound are only
    as true as your functions are exact.

    Parameters
    ----------
    value : callable
        `value(x, y)` returns f(x, y).
    subgradients : callable
        `subgradients(x, y, rng)` returns unbiased estimates of a subgradient in x and of a
        supergradient in y, as a pair. Draw from `rng`, a NumPy generator that `solve` seeds.
    x0 : array_like
        The first point. The default steps are measured there.
    best_response : callable
        `best_response(x)` returns a y that maximises f(x, y) over `dual_domain`.
    domain, dual_domain : Domain or callable, optional
        The sets of x and of y: a domain such as `L2Ball`, or a function that returns the nearest
        point of a closed convex set. By default the whole space.
    minimiser : callable, optional
        `minimiser(y)` returns an x that minimises f(x, y) over `domain`.
    gradient : callable, optional
        `gradient(x, y)` returns an exact subgradient in x. `minimiser` takes precedence.
    convexity, concavity : float, default 0
        The moduli of strong convexity in x, and of strong concavity in y.
    n_samples : int, default 100
        How many calls of `subgradients` make a pass: for a sum, the number of its terms.

    Notes
    -----
    The default steps are measured by a line search from `x0`. So `x0` should not be optimal
    already; give a good point as `warm_start`. After 200,000 steps and 200 passes, a run ends
    "stalled" if it has no bound, or if it would need over 50 times as long.

    Examples
    --------
    The point whose largest squared distance from three sites is least:

    >>> import numpy as np
    >>> import fsopt
    >>> sites = np.array([[0.0, 0.0], [2.0, 0.0], [1.0, 0.5]])
    >>> def squares(x):
    ...     return ((x - sites) ** 2).sum(axis=1)
    >>> def subgradients(x, y, rng):
    ...     return 2 * (x - sites[rng.choice(3, p=y)]), squares(x)
    >>> problem = fsopt.SaddleProblem(
    ...     lambda x, y: y @ squares(x),
    ...     subgradients,
    ...     [0.0, 1.0],
    ...     best_response=lambda x: np.eye(3)[squares(x).argmax()],
    ...     dual_domain=fsopt.Simplex(),
    ...     minimiser=lambda y: y @ sites,
    ...     n_samples=3,
    ... )
    >>> result = fsopt.solve(problem, tol=0.05)
    >>> print(result.status, result.lower_bound <= 1 <= result.objective)
    optimal True
    """

    def __init__(
        self,
        value: Callable[[Vector, Vector], float],
        subgradients: Callable[[Vector, Vector, np.random.Generator], tuple[ArrayLike, ArrayLike]],
        x0: ArrayLike,
        *,
        best_response: Callable[[Vector], ArrayLike],
        domain: Domain | Projection | None = None,
        dual_domain: Domain | Projection | None = None,
        minimiser: Callable[[Vector], ArrayLike] | None = None,
        gradient: Callable[[Vector, Vector], ArrayLike] | None = None,
        convexity: float = 0,
        concavity: float = 0,
        n_samples: int = 100,
    ) -> None:
        needed = {"value": value, "subgradients": subgradients, "best_response": best_response}
        for name, function in (needed | {"minimiser": minimiser, "gradient": gradient}).items():
            if not callable(function) and (function is not None or name in needed):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
        self._function, self._subgradients, self._responder = value, subgradients, best_response
        self._minimiser, self._gradient = minimiser, gradient
        self._convexity = as_number(convexity, "convexity", at_least=0)
        self._concavity = as_number(concavity, "concavity", at_least=0)
        self._n_samples = as_count(n_samples, "n_samples", at_least=1)
        start, self._columns = as_vector(x0, "x0").copy(), entry_names(x0)
        self._n_features, self._has_intercept = len(start), False
        if not self._n_features:
            raise ValueError("x0 has no entries; give at least one.")
        self._primal = Region(domain, "domain", len(start), self._columns)
        self._start = self._primal.projection()(start)
        response = as_real_array(best_response(self._start.copy()), "best_response(x0)")
        if response.ndim != 1 or not response.size:
            raise ValueError(
                f"best_response(x0) has shape {response.shape}; return a vector, even for one y."
            )
        self._dual = Region(dual_domain, "dual_domain", len(response))
        is_bounded = self._primal.domain is not None and self._primal.domain._bounded
        self._has_bound = minimiser is not None or (
            gradient is not None and (is_bounded or self._convexity > 0)
        )

    def __repr__(self) -> str:
        return f"<SaddleProblem: {self._n_features} variables against {self._dual.size}>"

    # The user's functions get copies and give copies, so they may reuse or change their arrays.

    def _value(self, x: Vector, y: Vector) -> float:
        """NaN where it is not finite."""
        value = float(as_output(self._function(x.copy(), y.copy()), "The answer of value", ()))
        return value if math.isfinite(value) else math.nan

    def _respond(self, x: Vector) -> tuple[float, Vector]:
        """The objective, which is infinite where a function is not finite, and the best y."""
        y = as_output(self._responder(x.copy()), "The point from best_response", (self._dual.size,))
        value = self._value(x, y) if np.isfinite(y).all() else math.nan
        return math.inf if math.isnan(value) else value, y

    def _sample(self, x: Vector, y: Vector, rng: np.random.Generator) -> tuple[Vector, Vector]:
        answer = self._subgradients(x.copy(), y.copy(), rng)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError("subgradients must return a pair: one in x and one in y.")
        return (
            as_output(answer[0], "The first of subgradients", x.shape),
            as_output(answer[1], "The second of subgradients", y.shape),
        )

    def _tangents(self, points: Vector, y: Vector) -> Tangents:
        assert self._gradient is not None
        name = "The answer of gradient"
        slopes = [as_output(self._gradient(x.copy(), y.copy()), name, x.shape) for x in points]
        return Tangents(points, np.array([self._value(x, y) for x in points]), np.array(slopes))

    def _bound(self, certificate: SaddleCertificate) -> float:
        """For any y in its set, no objective is below the least of f(., y)."""
        y = self._dual.member(certificate.dual)
        if y is None:
            return -math.inf
        if self._minimiser is not None:
            x = as_output(self._minimiser(y.copy()), "The point from minimiser", self._start.shape)
            value = self._value(x, y) if np.isfinite(x).all() else math.nan
            return -math.inf if math.isnan(value) else value - 16 * EPSILON * abs(value)
        points = [self._primal.member(x) for x in certificate.points]
        if not (self._has_bound and points) or any(x is None for x in points):
            return -math.inf
        return self._least(self._tangents(np.array(points), y), certificate.shares)

    def _least(self, tangents: Tangents, shares: Vector) -> float:
        """A lower bound on the least, over the domain, of this mean of the tangents."""
        convexity, domain, shares = self._convexity, self._primal.domain, shares / shares.sum()
        precision = (self._n_features + len(shares) + 16) * EPSILON
        with np.errstate(all="ignore"):
            centre = shares @ tangents.points
            values, slopes = tangents.at(centre, convexity)
            value, slope = shares @ values, shares @ slopes
            offsets = np.abs(centre - tangents.points)
            steepness = np.abs(tangents.slopes) + convexity * offsets
            size = shares @ (np.abs(tangents.values) + (steepness * offsets).sum(axis=1))
            slope_sizes = shares @ steepness
            if not np.isfinite(size + slope_sizes.sum()):
                return -math.inf
            if domain is not None:
                reach = slope_sizes + convexity * np.abs(centre)
                tilt = domain._worst_case(slope - convexity * centre, precision * reach)
                lowest = domain._lowest(tilt, convexity)
                drop = lowest - (slope - convexity / 2 * centre) @ centre
                size += abs(lowest) + reach @ np.abs(centre)
            else:
                target = centre - slope / convexity
                if not np.isfinite(target).all():
                    return -math.inf
                move = self._primal._by_function(target) - centre
                drop = (slope + convexity / 2 * move) @ move
                size += (slope_sizes + convexity * np.abs(move)) @ (np.abs(move) + np.abs(centre))
            bound = float(value + drop - precision * size)
        return bound if math.isfinite(bound) else -math.inf

    def _fitted(self, certificate: Any) -> SaddleCertificate | None:
        """The certificate, if it has the form of one for this problem."""
        if not isinstance(certificate, SaddleCertificate):
            return None
        try:
            dual, points, shares = (np.array(part, float) for part in vars(certificate).values())
        except (TypeError, ValueError):
            return None
        shapes = (self._dual.size,), (shares.size, self._n_features), (shares.size,)
        if (dual.shape, points.shape, shares.shape) != shapes:
            return None
        is_finite = np.isfinite(dual).all() and np.isfinite(points).all()
        is_mean = not shares.size or (shares.min() >= 0 and abs(shares.sum() - 1) <= STRAY)
        return SaddleCertificate(dual, points, shares) if is_finite and is_mean else None

    def _contradiction_advice(self) -> str:
        return "One of best_response, minimiser, gradient and convexity is wrong; check them."

    def _judge(self, threads: int, meter: Meter) -> "SaddleJudge":
        return SaddleJudge(self, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        x = claimed_point(x, intercept, self._n_features)
        if self._primal.member(x) is None:
            raise CertificateError("The result's point is outside the problem's domain.")
        objective, bound = self._respond(x)[0], -math.inf
        if objective == math.inf:
            raise CertificateError("The objective is not finite at the result's point.")
        if certificate is not None:
            if (fitted := self._fitted(certificate)) is None:
                raise CertificateError("The certificate does not fit the problem.")
            bound = self._bound(fitted)
        return rechecked(objective, 16 * EPSILON * abs(objective), bound)


class SaddleJudge(Judge):
    """A pass is `n_samples` stochastic calls, or one exact evaluation."""

    problem: SaddleProblem

    def __init__(self, problem: SaddleProblem, meter: Meter) -> None:
        super().__init__(problem, meter)
        self.project_once = problem._primal.projection()
        self.project_dual = problem._dual.projection()

    def starting_point(self, x: ArrayLike | None = None, intercept: float = 0.0) -> Vector:
        start = super().starting_point(self.problem._start if x is None else x)
        self.first_objective = self.problem._respond(start)[0]
        if self.first_objective == math.inf:
            raise ValueError(
                "value or best_response gave NaN or infinity at the start; begin where both are "
                "finite."
            )
        return start

    def sizes(self) -> Sizes:
        size = abs(self.first_objective) or 1.0
        return Sizes(objective=size, least_objective=NEARLY_EXACT**2 * size, is_guessed=True)

    def project(self, point: Vector) -> Vector:
        """The second projection removes what round-off a distant point leaves after the first."""
        return self.project_once(self.project_once(point.copy()))

    def respond(self, point: Vector) -> tuple[float, Vector]:
        self.meter.count()
        objective, y = self.problem._respond(point)
        if objective == math.inf:
            return objective, y
        nearest = self.project_dual(y)
        self.problem._dual.check_holds(y, nearest, "best_response")
        return objective, nearest

    def assess(self, point: Vector) -> Assessment:
        return unconstrained(self.respond(point)[0])

    def prove(self, dual: SaddleCertificate | None) -> Proof:
        if dual is None:
            return Proof(-math.inf, NOTHING, None)
        self.meter.count(max(len(dual.shares), 1))
        return Proof(self.problem._bound(dual), NOTHING, dual)

    def needs_refinement(self, dual: SaddleCertificate) -> bool:
        """A method has its bounds from the same steps."""
        return False
