"""Assertions, which raise AssertionError and need no test runner.

They take no solver's word for a minimum. A witness is judged in NumPy and proves only that the
minimum is at most its value, so a poor witness can hide a fault but cannot fail correct code.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from fsopt.data.checks import EPSILON, Vector, as_number, as_vector
from fsopt.methods.level_set.oracles import Oracle
from fsopt.problems.base import CertificateError
from fsopt.solving.result import Result
from fsopt.solving.verify import verify
from fsopt.terms.domains import Domain, L1Ball, NuclearBall, as_domain
from fsopt.testing.general import GeneralSpec
from fsopt.testing.oracles import answer_of
from fsopt.testing.specs import ConstrainedSpec, ProblemSpec
from fsopt.testing.terms import as_dense, contains

Witness = tuple[ArrayLike, float]  # coefficients and an intercept
OracleFunction = Callable[[float, float, float], tuple[float, float, float, ArrayLike]]

ACCURACY = 1e-9
JOLT = 1e-13  # the relative move of a point that shows how much its terms cancel


def assert_certificate(
    spec: ProblemSpec, result: Result, *, witnesses: Iterable[Witness] = ()
) -> None:
    """The result passes `verify`, has the values that NumPy finds, and no point beats its bounds.

    Parameters
    ----------
    spec : ProblemSpec
    result : Result
        Of `spec.build()`, with any status.
    witnesses : sequence of (x, intercept), optional
        Points that may refute a bound, best from another solver. Infeasible ones are ignored.

    Raises
    ------
    AssertionError
        With the numbers at fault.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import LossSpec, RegularizedSpec, RiskSpec, assert_certificate
    >>> risk = RiskSpec(np.eye(2), np.array([1.0, -1.0]), LossSpec("hinge"))
    >>> spec = RegularizedSpec(risk, l2=0.1)
    >>> assert_certificate(spec, fsopt.solve(spec.build()))
    """
    try:
        proved = verify(spec.build(), result).lower_bound
    except CertificateError as error:
        raise AssertionError(f"verify rejects the result: {error}") from error
    # A point that misses the linear rows says so by its violation, as where they conflict.
    is_inside = (
        ProblemSpec.contains
        if isinstance(spec, GeneralSpec) and result.violation
        else type(spec).contains
    )
    _check(is_inside(spec, result.x, result.intercept), "The result's point is outside the domain.")
    values = spec.values(result.x, result.intercept)
    claimed = np.array([result.objective, *result.constraints[: len(values) - 1]])
    errors = np.abs(claimed - values)
    _check(
        np.all(errors <= ACCURACY)
        or np.all(errors <= _measure(spec, result.x, result.intercept)[1]),
        f"The result claims the objective and constraints {claimed}, but x gives {values}.",
    )
    bound = np.max([result.lower_bound, *(record.lower_bound for record in result.history)])
    own = [] if bound <= values[0] else [(result.x, result.intercept)]
    for given, intercept in [*own, *witnesses]:
        x = np.asarray(given, dtype=float)
        if spec.contains(x, intercept) and not bound <= spec.values(x, intercept)[0]:
            values, round_off = _measure(spec, x, intercept)
            if np.all(values[1:] + round_off[1:] <= spec.levels):
                _check(
                    bound <= values[0] + round_off[0],
                    f"The lower bound {bound} is false: the feasible point {x} with intercept "
                    f"{intercept} has objective {values[0]}.",
                )
    # Without a witness a bound cannot be refuted, so the certificate must cover it.
    proved = max(proved, result.lower_bound)
    _check(
        bound <= proved or bound - proved <= ACCURACY * abs(bound) < np.inf,
        f"The lower bound {bound} in the history is false or unproved: the certificate proves "
        f"only {proved}.",
    )


def assert_projection(
    domain: Domain | NuclearBall, v: ArrayLike, x: ArrayLike, *, tol: float = 1e-9
) -> None:
    """`x` is in `domain`, and is its point nearest to `v`.

    Parameters
    ----------
    domain : Domain
    v, x : array_like
        A point, and the projection to judge.
    tol : float
        The error allowed in the squared distance, relative to the sizes of `v` and `x`.

    Raises
    ------
    AssertionError
        With the numbers at fault.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.testing import assert_projection
    >>> assert_projection(fsopt.L2Ball(5), [6, 8], [3, 4])
    """
    v, x = as_dense(v), as_dense(x)
    if isinstance(domain, NuclearBall):
        spectrum = as_dense(np.linalg.svd(v, compute_uv=False))
        least = L1Ball(domain.radius)._lowest(-spectrum, 1.0)
    else:
        least = as_domain(domain, len(as_vector(v, "v")))._lowest(-v, 1.0)
    _check(x.shape == v.shape, f"The projection has shape {x.shape}, and v has {v.shape}.")
    _check(contains(domain, x), f"{x} is outside {domain!r}.")
    # The nearest point minimises |z|^2 / 2 - <v, z>. The least value comes from the dual formulas
    # that prove bounds, which share no code with the projections.
    excess = float(np.vdot(x, x / 2 - v)) - least
    size = float(np.abs(x).sum() * (np.abs(v).max() + np.abs(x).max()))
    _check(
        excess <= tol * size + 1e-280,
        f"{x} is not the point of {domain!r} nearest to {v}: its squared distance exceeds the "
        f"least by {2 * excess:.3g}.",
    )


def assert_oracle(
    oracle: Oracle | OracleFunction,
    spec: ConstrainedSpec,
    level: float,
    *,
    theta: float = 2.0,
    eps: float = 1e-3,
    scales: ArrayLike | None = None,
    witnesses: Iterable[Witness] = (),
) -> None:
    """The oracle meets Definition 1 of Lin, Ma and Yang at this level.

    The level function is::

        H(r) = min over the domain of max_i scales[i] (risk_i - level_i),  with level_0 = r.

    Parameters
    ----------
    oracle : Oracle or callable
        An instance of `fsopt.algorithms.Oracle`, or a function of (level, theta, eps) that returns
        (L, U, S, point). The point ends with the intercept if there is one.
    spec : ConstrainedSpec
    level : float
        The objective's level r.
    theta, eps : float
        The accuracies of the definition.
    scales : array_like, optional
        For a function. An `Oracle` runs with the solver's own.
    witnesses : sequence of (x, intercept), optional
        Points that bound H from above. A short search adds more.

    Raises
    ------
    AssertionError
        With the numbers at fault.

    Notes
    -----
    An answer must have a largest excess of at most U at its point, and L + S (r - level) <= H(r) at
    every r. Above the optimum it needs theta U <= L, and otherwise U <= eps or U <= theta L. An
    `Oracle` gets up to 20,000 steps.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import ConstrainedSpec, LossSpec, RiskSpec, assert_oracle
    >>> risk = RiskSpec(np.eye(2), np.array([1.0, -1.0]), LossSpec("hinge"))
    >>> spec = ConstrainedSpec(risk, ((risk, 0.9),), domain=fsopt.L2Ball(1))
    >>> assert_oracle(fsopt.algorithms.NewtonOracle(), spec, level=0.8)
    """
    level, theta = as_number(level, "level"), as_number(theta, "theta", above=1)
    eps, n = as_number(eps, "eps", at_least=0), spec.n_features
    count = len(spec.risks)
    factors = np.ones(count) if scales is None else as_vector(scales, "scales", length=count)
    if not isinstance(oracle, Oracle):
        lower, upper, slope, answer = oracle(level, theta, eps)
    elif scales is None:
        (lower, upper, slope, answer), factors = answer_of(oracle, spec.build(), level, theta, eps)
    else:
        raise TypeError("An Oracle runs with the solver's own scales; leave scales out.")
    point = np.asarray(answer, dtype=float)
    shape = (n + spec.intercept,)
    _check(point.shape == shape, f"The point has shape {point.shape}, not {shape}.")
    _check(spec.contains(point[:n], point[n:].sum()), "The point is outside the domain.")

    def height(r: float, x: Vector, intercept: float, side: int) -> float:
        values, round_off = _measure(spec, x, intercept) if side else (spec.values(x, intercept), 0)
        return float(np.max(factors * (values + side * round_off - np.append(r, spec.levels))))

    def admit(z: Vector) -> tuple[Vector, float]:
        return z[:n] if spec.domain is None else spec.domain.project(z[:n]), float(z[n:].sum())

    def search(r: float) -> tuple[Vector, float]:
        simplex = point + 0.1 * np.eye(len(point) + 1, len(point))
        options = {"maxfev": 150, "initial_simplex": simplex}
        found = minimize(
            lambda z: height(r, *admit(z), 0), point, method="Nelder-Mead", options=options
        )
        return admit(found.x)

    attained = height(level, point[:n], point[n:].sum(), -1)
    _check(attained <= upper, f"U = {upper} is false: the oracle's point gives {attained}.")
    others = [level, level - 1 - abs(level), level + 1 + abs(level)]
    known = [(np.asarray(x, dtype=float), b) for x, b in [*witnesses, *map(search, others)]]
    known = [each for each in known if spec.contains(*each)]
    ceilings = {r: min(height(r, *each, 1) for each in known) for r in others}
    for r, ceiling in ceilings.items():
        _check(
            lower + slope * (r - level) <= ceiling,
            f"The minorant with L = {lower} and S = {slope} is false: H({r}) <= {ceiling}.",
        )
    may_be_below = ceilings[level] >= -eps
    _check(
        theta * upper <= lower or (may_be_below and upper <= max(eps, theta * lower)),
        f"L = {lower} and U = {upper} are too far apart for theta = {theta} and eps = {eps}.",
    )


def _measure(spec: ProblemSpec, x: Vector, intercept: float) -> tuple[Vector, Vector]:
    """The values, and their round-off. Jolting the point shows where large terms cancel."""
    values = spec.values(x, intercept)
    jolts = JOLT * np.random.default_rng(0).normal(size=(3, *np.shape(x)))
    up, down = (
        np.array([spec.values(x * (1 + side * jolt), intercept) - values for jolt in jolts])
        for side in (1, -1)
    )
    # At a minimum the rows' first-order moves cancel, and their round-off errors do not.
    bends = np.nan_to_num(np.abs(up + down).max(axis=0), posinf=0.0)
    hidden = 2 * EPSILON / JOLT * np.sqrt(bends) * np.sqrt(np.abs(values))
    return values, np.abs(up).max(axis=0) + hidden + ACCURACY * (1 + np.abs(values))


def _check(holds: object, message: str) -> None:
    # An assert statement would vanish under python -O.
    if not holds:
        raise AssertionError(message)
