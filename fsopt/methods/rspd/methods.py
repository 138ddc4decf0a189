"""The paper's three algorithms, and the plain stochastic method that they restart."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from itertools import count

from fsopt.data.checks import as_count, as_number, optional
from fsopt.methods.base import Run, Settings
from fsopt.methods.rspd.driver import CONTRACTION, AnyJudge, StochasticPrimalDual, retreated
from fsopt.methods.rspd.saddle import Anchor, Plan, Saddle
from fsopt.problems.robust import RobustJudge
from fsopt.problems.saddle import SaddleJudge, SaddleProblem

LONG_STAGE = 100  # passes, for Algorithm 2 on its own


class RSPDSC(StochasticPrimalDual):
    """Restarted stochastic primal-dual steps, for a strongly convex objective: "rspd-sc".

    Algorithm 1 of Yan, Xu, Lin, Zhang and Yang, "Stochastic Primal-Dual Algorithms with Faster
    Convergence than O(1/sqrt(T)) for Problems without Bilinear Structure". A stage starts from x
    and its best response, and returns its average x. The next has half the steps and twice the
    length. It takes `dro` with `l2 > 0`, and a `SaddleProblem` with `convexity > 0`.

    Parameters
    ----------
    primal_step, dual_step : float, optional
        Those of the first stage. For `dro` on n rows, `dual_step` is n times the paper's.
    stage_length : int, optional
        The first stage's number of steps, T. By default 20 passes.
    stages : int, optional
        Their number, S. By default there is no end.
    as_printed : bool, default False
        True runs the algorithm as printed: no given step is cut, no stage is repeated, the steps
        halve exactly, and the result is the last average rather than the best.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import RSPDSC
    >>> problem = fsopt.models.dro([[1], [2], [-1], [-3]], [1, 0, 0, 0], penalty=1, l2=0.5)
    >>> print(fsopt.solve(problem, RSPDSC(), tol=1e-2).status)
    optimal
    """

    name = "rspd-sc"
    headroom = 1.0
    used_up = "raise stages"

    def __init__(
        self,
        primal_step: float | None = None,
        dual_step: float | None = None,
        stage_length: int | None = None,
        *,
        stages: int | None = None,
        as_printed: bool = False,
    ) -> None:
        super().__init__(primal_step, dual_step, stage_length, as_printed)
        self.stages = optional(as_count, stages, "stages", at_least=1)

    def averages(self, saddle: Saddle, anchor: Anchor) -> Iterator[Anchor]:
        plan = self._first_plan(saddle, saddle.shortest_stage)
        for _ in _times(self.stages):
            anchor, plan = yield from self._stage(saddle, anchor, plan)
            length = 2 * plan.length
            plan = Plan(
                self._halved(plan.primal_step, saddle.primal_modulus * length),
                self._halved(plan.dual_step, saddle.dual_modulus * length),
                length,
            )

    def run(self, judge: AnyJudge, settings: Settings) -> Run:
        if isinstance(judge, SaddleJudge):
            modulus = judge.problem._convexity
        else:
            modulus = judge.program.l2 if isinstance(judge, RobustJudge) else 0.0
        if not modulus > 0:
            raise ValueError(
                "Method 'rspd-sc' needs a strongly convex objective, which means dro with l2 > 0 "
                "or a SaddleProblem with convexity > 0; use 'arspd' for this problem."
            )
        return super().run(judge, settings)

    def _halved(self, step: float, stiffness: float) -> float:
        """A step that is too short for its stage to contract falls by sqrt(2) until it is not."""
        if self.as_printed:
            return step / 2
        contracting = CONTRACTION / stiffness if stiffness else math.inf
        return max(step / 2, min(step / math.sqrt(2), contracting))


class RSPD(StochasticPrimalDual):
    """Restarted stochastic primal-dual steps in shrinking balls: "rspd".

    Algorithm 2 of Yan, Xu, Lin, Zhang and Yang, "Stochastic Primal-Dual Algorithms with Faster
    Convergence than O(1/sqrt(T)) for Problems without Bilinear Structure". Its stages have one
    length, and each keeps x and y in balls around its start. The next halves the steps and the
    balls. It takes `dro`, `auc` on an `L1Ball` or an `L2Ball`, and a `SaddleProblem`.

    Parameters
    ----------
    primal_step, dual_step : float, optional
        Those of the first stage. For `dro` on n rows, `dual_step` is n times the paper's.
    stage_length : int, optional
        Each stage's number of steps, T. By default 100 passes.
    radius : float, optional
        That of the first ball around x, R. The whole run moves x by less than 2 R.
    stages : int, default 12
        Their number, S.
    dual_radius : float, optional
        That of the first ball around y, which may be infinite. By default L G R for a model, and
        infinite for a `SaddleProblem`. For `dro` on n rows, it is sqrt(n) times the paper's.
    hoelder : float, default 1
        The exponent v, from 0 to 1, of the best response's Hölder continuity. Each stage divides
        `dual_radius`, which must then be given, by 2^v.
    as_printed : bool, default False
        True runs the algorithm as printed: no given step is cut, no stage is repeated, no
        variable is rescaled, and the result is the last average rather than the best.

    Notes
    -----
    With K the root mean square length of the n rows, the default steps for `dro` are 0.2 / K^2 and
    0.2 / n. For `auc` on a ball of radius r they are the smaller of 0.1 / K^2 and r / (4 K
    sqrt(n)), and 0.1. The paper's e0 enters only through the steps, which are e0 / (40 M^2) and e0
    / (40 B^2). As printed, they must stay below 1 / `l2` and 1 / `penalty`.

    A stage averages the T points that its steps reach. Rows of `dro` are drawn uniformly, or half
    by `weights`, and never by their worst-case weights. An `l1` term shrinks a few coefficients in
    each step. A step costs about the non-zeros of its row, except on an `L1Ball` while the ball
    around the start binds, and under very strong shrinkage.

    Columns are not rescaled. A `penalty` near 0.01, or a tiny ridge, can leave the gap above 1e-2.
    After 2,000 passes, a run ends "stalled" if it would need over 1e9.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import RSPD
    >>> problem = fsopt.models.auc([[1], [2], [-1], [-3]], [1, 0, 1, 0], domain=fsopt.L2Ball(1))
    >>> print(fsopt.solve(problem, RSPD(stage_length=2000), tol=1e-2).status)
    optimal
    """

    name = "rspd"
    used_up = 'raise stage_length or use method="arspd"'

    def __init__(
        self,
        primal_step: float | None = None,
        dual_step: float | None = None,
        stage_length: int | None = None,
        radius: float | None = None,
        stages: int = 12,
        *,
        dual_radius: float | None = None,
        hoelder: float = 1.0,
        as_printed: bool = False,
    ) -> None:
        super().__init__(primal_step, dual_step, stage_length, as_printed)
        self.radius = optional(as_number, radius, "radius", above=0)
        self.stages = as_count(stages, "stages", at_least=1)
        self.dual_radius = optional(
            as_number, dual_radius, "dual_radius", above=0, allow_infinite=True
        )
        self.hoelder = _at_most_one(as_number(hoelder, "hoelder", at_least=0), "hoelder")
        if self.hoelder != 1 and dual_radius is None:
            raise ValueError("hoelder sets how dual_radius shrinks; give that too.")

    def averages(self, saddle: Saddle, anchor: Anchor) -> Iterator[Anchor]:
        length = LONG_STAGE * saddle.n_rows
        yield from self._shrink(saddle, anchor, self._plan_in_ball(saddle, anchor, length))

    def _plan_in_ball(self, saddle: Saddle, anchor: Anchor, length: int) -> Plan:
        radius = self.radius or 2 * (saddle.reach + math.sqrt(anchor.point @ anchor.point))
        plan = self._first_plan(saddle, length)
        return replace(plan, radius=radius, dual_radius=self.dual_radius)

    def _shrink(
        self, saddle: Saddle, anchor: Anchor, first: Plan
    ) -> Generator[Anchor, None, tuple[Anchor, Plan]]:
        """Returns the last average, and the first plan with any retreat that it needed."""
        anchor, first = yield from self._stage(saddle, anchor, first)
        plan = first
        for _ in range(self.stages - 1):
            plan = plan.shortened(0.5).widened(0.5, self.hoelder)
            anchor, plan = yield from self._stage(saddle, anchor, plan)
        return anchor, first


class ARSPD(RSPD):
    """`RSPD` again and again, with larger balls and longer stages: "arspd".

    Algorithm 3 of Yan, Xu, Lin, Zhang and Yang, "Stochastic Primal-Dual Algorithms with Faster
    Convergence than O(1/sqrt(T)) for Problems without Bilinear Structure". It needs no constant
    of the error bound, and takes the problems that `RSPD` takes.

    Parameters
    ----------
    primal_step, dual_step, stage_length, radius, dual_radius : optional
        As for `RSPD`, in the first call. By default a stage is 20 passes, or about one for `auc`.
    stages : int, default 5
        Their number in each call, S.
    theta : float, default 0.5
        The exponent of the error bound, at least 0 and below 1. Each call multiplies the radii by
        2^(1 - theta), and the length by 4^(1 - theta). The paper takes 0 where it is unknown.
    kappa : float, default 0.7
        The factor, above 0 and at most 1, on the steps from one call to the next.
    calls : int, optional
        The number of calls of `RSPD`, K. By default there is no end.
    as_printed : bool, default False
        True runs the algorithm as printed; see `RSPD`.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import ARSPD
    >>> problem = fsopt.models.auc([[1], [2], [-1], [-3]], [1, 0, 1, 0], domain=fsopt.L1Ball(1))
    >>> print(fsopt.solve(problem, ARSPD(theta=0), tol=1e-2).status)
    optimal
    """

    name = "arspd"
    used_up = "raise calls"

    def __init__(
        self,
        primal_step: float | None = None,
        dual_step: float | None = None,
        stage_length: int | None = None,
        radius: float | None = None,
        stages: int = 5,
        theta: float = 0.5,
        kappa: float = 0.7,
        *,
        dual_radius: float | None = None,
        calls: int | None = None,
        as_printed: bool = False,
    ) -> None:
        super().__init__(
            primal_step,
            dual_step,
            stage_length,
            radius,
            stages,
            dual_radius=dual_radius,
            as_printed=as_printed,
        )
        self.theta = as_number(theta, "theta", at_least=0, below=1)
        self.kappa = _at_most_one(as_number(kappa, "kappa", above=0), "kappa")
        self.calls = optional(as_count, calls, "calls", at_least=1)

    def averages(self, saddle: Saddle, anchor: Anchor) -> Iterator[Anchor]:
        plan = self._plan_in_ball(saddle, anchor, saddle.shortest_stage)
        growth = 2 ** (1 - self.theta)
        # The square of sqrt(2) rounds up, which lengthens each default stage by a step.
        lengthening = 4 ** (1 - self.theta) if self.as_printed else growth**2
        for _ in _times(self.calls):
            anchor, plan = yield from self._shrink(saddle, anchor, plan)
            length = math.ceil(lengthening * plan.length)
            plan = replace(plan.shortened(self.kappa).widened(growth), length=length)


class PDSG(StochasticPrimalDual):
    """Primal-dual stochastic subgradient steps, without restarts: "pdsg".

    The saddle-point method of Nemirovski, Juditsky, Lan and Shapiro, "Robust Stochastic
    Approximation Approach to Stochastic Programming", in the Euclidean norm. It is the baseline
    of `RSPD`'s paper, and takes the same problems. Each point weighs as its step in the average.

    Parameters
    ----------
    primal_step, dual_step : float, optional
        The first steps. For `dro` on n rows, `dual_step` is n times the paper's.
    stage_length : int, optional
        The number of steps before the first report. Each later one takes 1.4 times as long.
    slowing : float, optional
        Step t, counted from 0, is divided by sqrt(1 + slowing t). By default it is 1 / n, for n
        steps in a pass. 1 gives the classical 1 / sqrt(t), and 0 constant steps.
    as_printed : bool, default False
        True runs the algorithm as printed; see `RSPD`.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import PDSG
    >>> problem = fsopt.models.dro([[1], [2], [-1], [-3]], [1, 0, 0, 0], penalty=1, l2=0.5)
    >>> print(fsopt.solve(problem, PDSG(slowing=1), tol=1e-2).status)
    optimal
    """

    name = "pdsg"

    def __init__(
        self,
        primal_step: float | None = None,
        dual_step: float | None = None,
        stage_length: int | None = None,
        *,
        slowing: float | None = None,
        as_printed: bool = False,
    ) -> None:
        super().__init__(primal_step, dual_step, stage_length, as_printed)
        self.slowing = None if slowing is None else as_number(slowing, "slowing", at_least=0)

    def averages(self, saddle: Saddle, anchor: Anchor) -> Iterator[Anchor]:
        slowing = 1 / saddle.n_rows if self.slowing is None else self.slowing
        plan = replace(self._first_plan(saddle, saddle.shortest_stage), slowing=slowing)
        while True:
            stage = saddle.begin(anchor, plan)
            for report in count():
                average = saddle.advance(stage, int(plan.length * 1.4**report))
                if not (average := self._accepted(saddle, anchor, average)):
                    break
                yield average
            plan = retreated(saddle, plan)
            yield anchor


def restarts_for(problem: SaddleProblem) -> str:
    return RSPDSC.name if problem._convexity else ARSPD.name


def _times(number: int | None) -> Iterable[int]:
    return count() if number is None else range(number)


def _at_most_one(value: float, name: str) -> float:
    if value > 1:
        raise ValueError(f"{name} is {value:g}; give a number of at most 1.")
    return value
