"""What a solve returns."""

import enum
import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from fsopt.data.checks import Vector
from fsopt.data.names import Names
from fsopt.terms.factors import Factors

LISTED_CONSTRAINTS = 30


class Status(enum.StrEnum):
    """How a solve ended. Each member equals its name in lower case.

    Attributes
    ----------
    OPTIMAL
        The gap and the violation are within the tolerance.
    INFEASIBLE
        The certificate proves that no point meets the constraints.
    UNBOUNDED
        The objective falls without end.
    STATIONARY
        The gradient is within the tolerance of zero, but no lower bound was found.
    LIMIT
        The passes, the time or the callback ended the run.
    STALLED
        The method can get no further. The result's message says why.

    Examples
    --------
    >>> import fsopt
    >>> fsopt.Status.OPTIMAL == "optimal"
    True
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STATIONARY = "stationary"
    LIMIT = "limit"
    STALLED = "stalled"


class ConvergenceWarning(UserWarning):
    """A solve ended at a pass limit, a time limit or a stall, or its problem has no minimiser.

    Examples
    --------
    >>> import warnings
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> with warnings.catch_warnings(action="ignore", category=fsopt.ConvergenceWarning):
    ...     print(fsopt.solve(problem, max_passes=1).status)
    limit
    """


class Record(NamedTuple):
    """The best values known after one slice of work."""

    passes: float
    seconds: float
    objective: float
    lower_bound: float
    gap: float
    violation: float


class _Factored:
    """Given `Factors` as its `x`, keeps them in `factors`, and multiplies them when `x` is read."""

    factors: Factors | None

    def __post_init__(self) -> None:
        if isinstance(vars(self)["x"], Factors):
            vars(self)["factors"] = vars(self).pop("x")

    @property
    def _coefficients(self) -> Any:
        """`x`, as factors where it has them."""
        return vars(self)["x"] if self.factors is None else self.factors

    if not TYPE_CHECKING:  # a type checker would accept every attribute

        def __getattr__(self, name):
            if name != "x" or self.factors is None:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault("x", self.factors.toarray())


@dataclass(frozen=True, eq=False, kw_only=True)
class State(_Factored):
    """What a callback sees: the best point so far."""

    x: Vector = field(repr=False)
    intercept: float
    objective: float
    lower_bound: float
    gap: float
    violation: float
    passes: float
    seconds: float
    factors: Factors | None = field(repr=False, default=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(_Factored):
    """A point, a lower bound on the optimum, and the certificate that proves the bound.

    Attributes
    ----------
    status : Status
        How the run ended.
    message : str
        The same in words, with a remedy if it ended short.
    x : ndarray
        The coefficients.
    intercept : float
        It is 0.0 for a problem without one.
    objective : float
        The point's value, evaluated afresh from the data.
    lower_bound : float
        No feasible point has a smaller objective. That holds under every status.
    gap : float
        `objective - lower_bound`.
    constraints : ndarray
        Each constraint's value.
    violation : float
        The largest excess over a constraint's level, or 0.
    multipliers : ndarray
        The rate at which the optimum falls as each level rises. For an infeasible problem, each
        constraint's weight in the proof.
    certificate : object
        The dual point from which `verify` recomputes the bound.
    method : str
        The method that ran last.
    tol, rtol : float
        The tolerances that the status rests on.
    passes, seconds : float
        The work done. A pass reads all rows once.
    history : tuple
        Records of passes, seconds, objective, lower bound, gap and violation during the run.
    worst_case_weights : ndarray or None
        For `dro`, the worst distribution over the rows.
    factors : tuple or None
        For the low-rank models, the singular value decomposition of `x`.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> result = fsopt.solve(problem)
    >>> print(result.lower_bound <= result.objective <= result.lower_bound + result.tol)
    True
    """

    status: Status
    message: str
    x: Vector = field(repr=False)
    intercept: float
    objective: float
    lower_bound: float
    gap: float
    constraints: Vector = field(repr=False)
    violation: float
    multipliers: Vector = field(repr=False)
    certificate: Any = field(repr=False)
    method: str
    tol: float
    rtol: float
    passes: float
    seconds: float
    history: tuple[Record, ...] = field(repr=False)
    worst_case_weights: Vector | None = field(repr=False, default=None)
    factors: Factors | None = field(repr=False, default=None)
    _limits: tuple[tuple[str, float], ...] = field(repr=False, default=())
    _columns: Names | None = field(repr=False, default=None)
    _floors: Vector | None = field(repr=False, default=None)
    _caveat: str = field(repr=False, default="")

    def __str__(self) -> str:
        rows = [
            ("status", f"{self.status}"),
            ("objective", f"{self.objective:.9g}"),
            ("lower bound", f"{self.lower_bound:.9g}"),
            ("gap", f"{self.gap:.2g}"),
        ]
        listed = self._limits[:LISTED_CONSTRAINTS]
        floors = [-math.inf] * len(listed) if self._floors is None else self._floors
        for (name, level), floor, value, multiplier in zip(
            listed, floors, self.constraints, self.multipliers, strict=False
        ):
            relation = f"{'<=' if value <= level else '>'} {level:g}"
            if floor > -math.inf:
                relation = f"= {level:g}" if floor == level else f"in [{floor:g}, {level:g}]"
            rows.append((name, f"{value:.9g} {relation}  (multiplier {multiplier:.4g})"))
        if len(self._limits) > len(listed):
            rest = len(self._limits) - len(listed)
            rows.append(("...", f"{rest} more constraints; largest violation {self.violation:.2g}"))
        rows.append(("work", f"{self.passes:.0f} passes of {self.method} in {self.seconds:.3g} s"))
        width = max(len(label) for label, _ in rows)
        lines = [f"{label:<{width}}  {text}" for label, text in rows]
        if self.status != Status.OPTIMAL:
            lines += textwrap.wrap(self.message, 88)
        elif self._caveat:
            lines += textwrap.wrap(self._caveat, 88)
        return "\n".join(lines)


def gap_between(objective: float, lower_bound: float) -> float:
    """Infinite for an infeasible problem, so that no test of the gap passes there."""
    return math.inf if lower_bound == math.inf else objective - lower_bound
