"""AM-FLS (Algorithm 2) and IN-LS (Algorithm 1): root finding on the level function H."""

import math
from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing
from typing import Any, ClassVar

from fsopt.data.checks import LARGEST_MAGNITUDE, as_choice, as_number
from fsopt.methods import tuning
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.level_set.oracles import NewtonOracle, Oracle, as_oracle
from fsopt.methods.level_set.search import Search
from fsopt.methods.tolerance import LAST_DIGITS
from fsopt.problems.constrained import ConstrainedProblem

NO_INTERIOR = Stall(
    'No strictly feasible point was found, and "am-fls" needs one. The constraints leave no room, '
    'as when two of them make an equality; use method="in-ls", which allows a violation of tol, '
    "or raise a level.",
    successor="in-ls",
)


def cheaper_for_caps(problem: ConstrainedProblem) -> str:
    """The method with which "auto" begins.

    Newton's steps crawl at a kink where they can factorise neither by rows nor by columns.
    """
    program = problem._program
    matrix = program.samples[0].matrix
    is_large = matrix.is_sparse and min(matrix.shape) > tuning.NEVER_FORMED
    if not is_large or program.losses[0].is_smooth:
        return "am-fls"
    from fsopt.methods.coordinate.capped import refusal  # which few solves need

    return "am-fls" if refusal(program) else "coordinate"


class LevelSetMethod(Method):
    takes = (ConstrainedProblem,)
    default_theta: ClassVar[float]
    largest_theta: ClassVar[float]

    def __init__(
        self,
        oracle: Oracle | str = NewtonOracle(),  # noqa: B008 (it holds no state)
        step: str = "bracket",
        theta: float | None = None,
        *,
        first_level: float | None = None,
    ) -> None:
        self.oracle = as_oracle(oracle)
        self.step = as_choice(step, "step", ["bracket", "paper", "printed"])
        if theta is not None:
            theta = as_number(theta, "theta", above=1, below=self.largest_theta)
        self.theta = theta
        if first_level is not None:
            limit = LARGEST_MAGNITUDE
            first_level = as_number(first_level, "first_level", above=-limit, below=limit)
        self.first_level = first_level

    def check_partitions(self) -> None:
        if not self.oracle.runs_on_partitions:
            raise ValueError(
                f"Oracle {self.oracle.name!r} cannot run on Dask partitions; use oracle='newton'."
            )

    def check_form(self, form: str) -> None:
        if not isinstance(self.oracle, NewtonOracle):
            raise ValueError(
                f"Oracle {self.oracle.name!r} does not take {form}; use oracle='newton'."
            )

    def run(self, judge: Any, settings: Settings) -> Run:
        if judge.problem._floors() is not None:
            from fsopt.methods.newton.first_point import meet_rows  # few problems need it

            if isinstance(met := (yield from meet_rows(judge, settings)), Stall):
                return met
            settings = met
        theta, as_printed = self.theta or self.default_theta, self.step == "printed"
        search = Search(judge, settings, theta, self.keeps_feasible, as_printed)
        yield search.progress()
        if search.bracket.lower == math.inf:
            return None
        with closing(self.oracle.start(judge, settings, search.start)) as oracle:
            search.use(oracle)
            level, stall = self.first_level, None
            if level is not None and (fault := (yield from self.check_level(search, level))):
                level, stall = None, Stall(fault) if as_printed else None
            if stall is None and search.bracket.lower < math.inf:
                stall = yield from self.find_root(search, level)
            if search.bracket.lower == math.inf:
                yield from search.narrow_conflict()
        return Stall(oracle.stall_reason) if oracle.stall_reason else stall

    @abstractmethod
    def check_level(self, search: Search, level: float) -> Generator[Progress, None, str]:
        """Calls the oracle at the user's first level. Returns why that will not do, if so."""

    @abstractmethod
    def find_root(self, search: Search, level: float | None) -> Run:
        """`level` is a first level that has passed the check."""


class AMFLS(LevelSetMethod):
    """Lowers the level from above, through feasible points only.

    This is Algorithm 2, AM-FLS, of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum Constrained
    Convex Optimization". It needs a strictly feasible point to exist.

    Parameters
    ----------
    oracle : Oracle or str
        What works at each level: an instance, or "newton", "svrg" or "mirror-prox".
    step : {"bracket", "paper", "printed"}
        The level rule. "bracket" tries levels between the bounds on the optimum, and is the
        fastest. "paper" is r += U/2, with fsopt's safeguards. "printed" is that rule alone.
    theta : float, optional
        The oracle's accuracy in Definition 1. It is above 1, and 5 by default.
    first_level : float, optional
        The level r(0), which should be above the optimum. If it is not, "printed" ends
        "stalled" and says so, and the other rules find their own, as they all do by default.

    Notes
    -----
    The paper's rule closes about 1 / (2 + 2 s) of the gap at each level, where s is the sum of the
    multipliers. So it takes hundreds of levels. Under any rule, the result holds the best point and
    bound seen, and the run ends once they certify `tol`.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import AMFLS
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> result = fsopt.solve(problem, AMFLS(step="printed", first_level=1.0), tol=1e-4)
    >>> print(result.status, result.violation)
    optimal 0.0
    """

    name = "am-fls"
    keeps_feasible = True
    default_theta = 5.0
    largest_theta = math.inf

    def check_level(self, search: Search, level: float) -> Generator[Progress, None, str]:
        answer = yield from search.probe(level, sign=-1)
        if not answer.upper < 0:
            return (
                f"No point is strictly feasible with an objective below first_level={level:g}, as "
                "far as the oracle can tell; raise it above the optimum, or leave it out."
            )
        if not level + answer.upper / 2 < level:
            return f"Rounding absorbs every step from first_level={level:g}; lower it."
        return ""

    def find_root(self, search: Search, level: float | None) -> Run:
        bracket = search.bracket
        yield from search.find_interior()
        if bracket.feasible is None or bracket.lower == math.inf:
            return NO_INTERIOR
        if self.step == "bracket":
            yield from search.bisect(margin=tuning.LEVEL_MARGIN, until=search.is_locked_out)
        else:
            level = bracket.upper if level is None else level
            while True:
                answer = yield from search.call_oracle(level)
                if not level + answer.upper / 2 < level or bracket.lower == math.inf:
                    break
                level += answer.upper / 2
                if not (answer.step.candidates or search.as_printed):
                    # The same point would answer every level down to here, however many they are.
                    level = min(level, answer.objective - answer.upper)
        is_near = search.remaining() <= LAST_DIGITS * abs(bracket.upper)
        slack = 0.0 if is_near else search.settings.tolerance.violations
        return Stall() if bracket.has_room(slack) else NO_INTERIOR


class INLS(LevelSetMethod):
    """Raises the level from below, and ends with a violation of at most tol.

    This is Algorithm 1, IN-LS, of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum Constrained
    Convex Optimization", after Aravkin and others.

    Parameters
    ----------
    oracle : Oracle or str
        What works at each level: an instance, or "newton", "svrg" or "mirror-prox".
    step : {"bracket", "paper", "printed"}
        The level rule. "bracket" tries levels between the bounds on the optimum, and is the
        fastest. "paper" is r -= L/S, with fsopt's safeguards. "printed" is that rule alone.
    theta : float, optional
        The oracle's accuracy in Definition 1. It is between 1 and 2, and 1.2 by default.
    first_level : float, optional
        The level r(0), which should be below the optimum. If it is not, "printed" ends
        "stalled" and says so, and the other rules find their own, as they all do by default.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import INLS
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> print(fsopt.solve(problem, INLS(step="printed", first_level=0.0)).status)
    optimal
    """

    name = "in-ls"
    default_theta = 1.2
    largest_theta = 2.0

    def check_level(self, search: Search, level: float) -> Generator[Progress, None, str]:
        if search.falls_without_end:
            return ""
        answer = yield from search.probe(level, sign=1)
        if answer.lower > 0:
            return ""
        return (
            f"first_level={level:g} is not below the optimum, as far as the oracle can tell; lower "
            "it, or leave it out."
        )

    def find_root(self, search: Search, level: float | None) -> Run:
        bracket = search.bracket
        if search.falls_without_end:
            yield from search.find_interior()
            return Stall()
        if self.step == "bracket":
            return (yield from search.bisect(margin=0.0))
        if level is None:
            yield from search.bisect(margin=0.0, until=lambda: bracket.lower > -math.inf)
            level = bracket.lower
        while math.isfinite(level):
            answer = yield from search.call_oracle(level)
            if answer.step.stalled or answer.slope == 0:
                break
            # The step ends at a lower bound, unless round-off from a far level carries it beyond.
            previous, level = level, min(level - answer.lower / answer.slope, bracket.lower)
            if not level > previous:
                break
        return Stall()
