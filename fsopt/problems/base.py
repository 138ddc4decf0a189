"""What `solve` and `verify` ask of every problem class."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt.data.checks import Vector, as_vector
from fsopt.data.names import Names
from fsopt.data.shifts import ColumnShifts
from fsopt.data.stack import Meter
from fsopt.terms.domains import Domain

Point: TypeAlias = Any  # a vector, unless its judge says otherwise

# A fit whose residuals are below this share of the targets counts as exact.
NEARLY_EXACT = 1e-3


class CertificateError(Exception):
    """A result claims more than its points prove.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> try:
    ...     fsopt.verify(problem, replace(fsopt.solve(problem), lower_bound=9.0))
    ... except fsopt.CertificateError:
    ...     print("refused")
    refused
    """


@dataclass(frozen=True, eq=False)
class Assessment:
    """The value of a primal point."""

    objective: float
    constraints: Vector
    violation: float
    fields: Mapping[str, Any] = field(default_factory=dict)  # optional ones of the `Result`
    miss: float = 0.0  # by which it is outside a linear row, beyond their tolerance


@dataclass(frozen=True, eq=False)
class Proof:
    """The value of a dual point, and that point in the form that users see."""

    lower_bound: float
    multipliers: Vector
    certificate: Any


@dataclass(frozen=True, eq=False)
class Recheck:
    """A result's values in plain NumPy, and how far round-off alone could move each."""

    assessment: Assessment
    lower_bound: float
    multipliers: Vector
    objective_round_off: float
    constraint_round_off: Vector
    bound_round_off: float
    residual: float = math.inf  # first-order, less its round-off; only where no bound need exist
    field_round_off: Mapping[str, Vector] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizes:
    """A problem's natural sizes in the user's units, which the default tolerance follows.

    A value below its `least` size counts as zero, and asks for no finer tolerance.
    """

    objective: float = 1.0
    least_objective: float = 1.0
    constraints: Vector = field(default_factory=lambda: np.empty(0))
    least_constraints: Vector = field(default_factory=lambda: np.empty(0))
    gradient: float = 1.0
    unresolved: float = 0.0  # a gap that round-off hides, whatever the objective
    is_guessed: bool = False  # whether they come from one point, which may be nearly optimal


class Judge(ABC):
    """A problem bound to its compiled passes for the length of one solve.

    Methods work with a *point*: one vector of the coefficients and then the intercept, if any.
    A judge that overrides `starting_point` and `unpack` may give its points any other form.
    """

    def __init__(self, problem: "Problem", meter: Meter) -> None:
        self.problem = problem
        self.meter = meter
        # What the bounds of a run in progress may give away, where that saves time.
        self.negligible = 0.0
        # The features that a point covers, where it leaves out some that must be zero.
        self.features: NDArray[np.intp] | None = None
        # What was subtracted from the columns, where a point's intercept makes up for it.
        self.shifts: ColumnShifts | None = None
        self.first_intercept = 0.0

    @abstractmethod
    def project(self, point: Point) -> Point:
        """The nearest point whose coefficients are in the domain, as a new array."""

    @abstractmethod
    def assess(self, point: Point) -> Assessment:
        """The objective and constraints, from the data."""

    @abstractmethod
    def prove(self, dual: Any | None) -> Proof:
        """The bound of a method's dual point, from the data. None stands for a trivial one."""

    def prove_for_point(self, dual: Any | None, point: Point) -> Proof:
        """`prove`, for a result with this point, whose size may call for more allowance."""
        return self.prove(dual)

    def bound_to_show(self, dual: Any, point: Point) -> float:
        """One for a callback, which the result's certificate should later prove too."""
        return self.prove_for_point(dual, point).lower_bound

    def needs_refinement(self, dual: Any) -> bool:
        """Whether `prove_for_point` may find a method's bound too high by more than round-off."""
        return True

    def residual(self, point: Point, dual: Any | None) -> float:
        """The first-order residual, from the data. Infinite where a bound can always be had."""
        return math.inf

    def sizes(self) -> Sizes:
        """They are 1 for a classifier, whose loss has no units."""
        return Sizes()

    def caveat(self, point: Point) -> str:
        """What the user should know of a point that is within the tolerance, if anything."""
        return ""

    def obstacle(self) -> str:
        """What in the data kept a run from its tolerance, if that can be named."""
        return ""

    def close(self) -> None:  # noqa: B027
        """Called when the solve ends, however it ends."""

    def starting_point(self, x: ArrayLike | None = None, intercept: float = 0.0) -> Point:
        n_features = self.problem._n_features
        if x is None:
            x = np.zeros(n_features if self.features is None else len(self.features))
            return self.project(np.append(x, [self.first_intercept] * self.problem._has_intercept))
        x = as_vector(x, "warm_start", length=n_features, per="coefficient")
        return self.project(self.pack(x, intercept))

    def pack(self, x: Vector, intercept: float) -> Vector:
        """The point of the user's coefficients and intercept."""
        intercept = self.shifts.moved(intercept, x, 1) if self.shifts else intercept
        x = x if self.features is None else x[self.features]
        return np.append(x, intercept) if self.problem._has_intercept else x

    def unpack(self, point: Point) -> tuple[Vector, float]:
        """The coefficients, as a new array, and the intercept."""
        n_features = len(point) - self.problem._has_intercept
        x, shifted = point[:n_features], float(point[-1]) if self.problem._has_intercept else 0.0
        if self.features is None:
            full = x.copy()
        else:
            full = np.zeros(self.problem._n_features)
            full[self.features] = x
        return full, self.shifts.moved(shifted, full, -1) if self.shifts else shifted

    def as_reported(self, point: Vector) -> Vector:
        """`point`, with the round-off that its intercept takes on the way to the user."""
        if self.shifts is None:
            return point
        x, intercept = self.unpack(point)
        return np.append(point[:-1], self.shifts.moved(intercept, x, 1))


class FirstOrderJudge(Judge):
    """What a user's own method needs. `x` and `intercept` are in the user's terms."""

    @property
    def scales(self) -> Vector:
        """The factor of each risk in the level function. Without constraints it is 1."""
        return np.ones(1)

    @abstractmethod
    def first_order(self, x: Vector, intercept: float) -> tuple[Vector, Vector, tuple[Vector, ...]]:
        """The values, their gradients, and the slopes that a proposal may give back."""

    @property
    def domain(self) -> Domain | None:
        return None

    @abstractmethod
    def judge_proposal(self, point: Vector, weights: Vector, slopes: Any) -> tuple[Vector, Any]:
        """The values at a point, and a valid dual point from these slopes or else its own."""

    def bound_of(self, dual: Any) -> float:
        return dual.lower_bound

    def widened(self, gradients: Vector) -> Vector:
        """Gradients in a point, as gradients in the user's coefficients and intercept."""
        n_features, has_intercept = self.problem._n_features, self.problem._has_intercept
        full = np.zeros((len(gradients), n_features + has_intercept))
        places = np.arange(n_features) if self.features is None else self.features
        full[:, np.append(places, n_features) if has_intercept else places] = gradients
        if self.shifts is not None:
            full[:, self.shifts.columns] += full[:, -1:] * self.shifts.values
        return full


class Problem(ABC):
    _n_features: int
    _has_intercept: bool
    _columns: Names | None = None  # the names of the data's columns
    _has_gradients = False  # whether its judge is a `FirstOrderJudge`
    _is_partitioned = False  # whether its rows are in the blocks of Dask collections
    _general_form = ""  # what it has that only Newton's steps take

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_statement" in state:  # a pickle of fsopt 0.1.0
            self._program = vars(self).pop("_statement")

    @abstractmethod
    def _judge(self, threads: int, meter: Meter) -> Judge: ...

    @abstractmethod
    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        """Uses no compiled code. Raises CertificateError for points that do not fit the problem."""

    def _limits(self) -> list[tuple[str, float]]:
        """The name and level of each constraint."""
        return []

    def _floors(self) -> Vector | None:
        """The lower end of each constraint, where there are linear rows."""
        return None

    def _caps(self) -> Any:
        """An index of the constraints that are not linear rows."""
        return slice(None)

    def _excesses(self, assessment: Assessment) -> Vector:
        """How far each of those is above its level."""
        return (assessment.constraints - [level for _, level in self._limits()])[self._caps()]

    def _conflict(self, certificate: Any) -> str:
        """Says in a sentence what a certificate of infeasibility proves."""
        raise NotImplementedError

    def _stall_advice(self) -> str:
        """The likely cause of a stall that round-off in the bounds does not explain."""
        return (
            "The usual cause is columns that are nearly dependent, or far apart in size; drop or "
            "scale those, or raise tol."
        )

    def _contradiction_advice(self) -> str:
        """The likely cause of a bound that a feasible point beats."""
        if self._is_partitioned:
            return "The collections may differ each time they are computed; persist them first."
        return "The data may have changed during the solve; leave them unchanged while it runs."

    def _falls_without_end(self) -> bool:
        """Whether the objective is unbounded below as soon as any point is feasible."""
        return False
