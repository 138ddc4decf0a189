"""The two methods, their options, and the choice of a form."""

from typing import ClassVar

from fsopt.data.checks import as_choice, as_flag, as_number
from fsopt.methods.agm.forms import Dual, Form, Primal
from fsopt.methods.agm.functions import Functions
from fsopt.methods.agm.iteration import DECAY, GROWTH
from fsopt.methods.agm.rows import RowView
from fsopt.methods.agm.stages import Plan, run_in_stages
from fsopt.methods.agm.views import JudgedView
from fsopt.methods.base import Method, Run, Settings
from fsopt.methods.handover import until_newton_pays
from fsopt.problems.base import Judge
from fsopt.problems.composite import CompositeJudge, CompositeProblem
from fsopt.problems.linear_prediction import LinearPredictionJudge, LinearPredictionProblem
from fsopt.problems.regularized import RegularizedJudge, RegularizedProblem

FORMS = ("primal", "dual", "smoothed-dual")


class AcceleratedGradient(Method):
    takes = (RegularizedProblem, LinearPredictionProblem, CompositeProblem)
    remembers: ClassVar[bool]

    def __init__(
        self,
        form: str | None = None,
        adaptive: bool = True,
        prox: str = "euclidean",
        *,
        smoothing: float | None = None,
        restarts: bool = True,
        rescale: bool = True,
        lipschitz: float | None = None,
        growth: float = GROWTH,
        decay: float = DECAY,
    ) -> None:
        self.form = None if form is None else as_choice(form, "form", FORMS)
        self.adaptive = as_flag(adaptive, "adaptive")
        self.prox = as_choice(prox, "prox", ("euclidean", "optimized"))
        self.smoothing = None if smoothing is None else as_number(smoothing, "smoothing", above=0)
        self.restarts = as_flag(restarts, "restarts")
        self.rescale = as_flag(rescale, "rescale")
        self.lipschitz = None if lipschitz is None else as_number(lipschitz, "lipschitz", above=0)
        self.growth = as_number(growth, "growth", above=1)
        self.decay = as_number(decay, "decay", at_least=1)

    def run(self, judge: Judge, settings: Settings) -> Run:
        form = self.cast(judge, settings)
        run = run_in_stages(form, settings, self._plan(form))
        if isinstance(judge, CompositeJudge) and judge.problem._is_euclidean:
            run = until_newton_pays(run, judge.meter, settings)
        return (yield from run)

    def cast(self, judge: Judge, settings: Settings) -> Form:
        """The chosen form of the problem. A refusal comes before any pass."""
        if isinstance(judge, RegularizedJudge):
            return self._cast_rows(judge, settings)
        if self.prox == "optimized":
            raise ValueError(
                "prox='optimized' weights the rows of a RegularizedProblem, which this problem is "
                "not; leave prox out."
            )
        if isinstance(judge, CompositeJudge):
            self._refuse_dual("the conjugates of its functions are unknown")
            if not (self.adaptive or self.lipschitz) and judge.problem._lipschitz is None:
                raise ValueError("adaptive=False needs L; give CompositeProblem its lipschitz.")
            return Functions(judge, settings.start)
        assert isinstance(judge, LinearPredictionJudge)
        view = JudgedView(judge, settings.start)
        if view.space is None:
            self._refuse_dual("its dual variables are too many to write out")
        elif not view.regulariser.convexity:
            self._refuse_dual("its regulariser is not strongly convex")
        elif self.form != "primal":
            return Dual(view, view.space, self.form == "smoothed-dual")
        return Primal(view)

    def _cast_rows(self, judge: RegularizedJudge, settings: Settings) -> Form:
        judge.program.require_prox(f"method={self.name!r}", "method")
        loss = judge.program.losses[0]
        kinked = not (loss.is_smooth or loss.is_linear)
        optimized = self.prox == "optimized"
        if optimized and not kinked:
            raise ValueError(
                f"prox='optimized' shapes the smoothing of a kink, and the {loss.name} loss has "
                "none; leave prox out."
            )
        if not judge.program.l2:
            self._refuse_dual("its dual is smooth only if l2 > 0")
        primal = self.form in (None, "primal")
        view = RowView(judge, settings, rescaled=primal and self.rescale, optimized=optimized)
        return Primal(view) if primal else Dual(view, view, self.form == "smoothed-dual")

    def _plan(self, form: Form) -> Plan:
        if self.smoothing and not form.diameter:
            raise ValueError(
                "Nothing is smoothed here, since the problem has no kink or the form is 'dual'; "
                "leave smoothing out."
            )
        first = self.lipschitz
        if first and self.adaptive and self.remembers:
            first *= self.growth  # steps 4 to 8 of Algorithm 2, unlike Algorithm 4
        plan = Plan(
            self.remembers,
            self.adaptive,
            self.smoothing,
            self.restarts,
            first,
            self.growth,
            self.decay,
        )
        if (
            first
            and not self.adaptive
            and plan.tightens
            and form.diameter
            and isinstance(form, Primal)
        ):
            raise ValueError(
                "A fixed lipschitz holds only for a fixed smoothing; give smoothing too, or leave "
                "lipschitz out."
            )
        return plan

    def _refuse_dual(self, reason: str) -> None:
        if self.form not in (None, "primal"):
            raise ValueError(
                f"This problem has no form {self.form!r}, since {reason}; use form='primal'."
            )


class AGMInf(AcceleratedGradient):
    """The accelerated gradient method whose model sums every gradient so far.

    Algorithms 1 and 2 of Zhang, Saha and Vishwanathan, "Regularized Risk Minimization by
    Nesterov's Accelerated Gradient Methods: Algorithmic Extensions and Empirical Studies".

    Parameters
    ----------
    form : {"primal", "dual", "smoothed-dual"}, optional
        What to iterate on. By default "dual" for `lpboost`, and otherwise "primal".
    adaptive : bool
        Whether to search for L at each step (Algorithm 2) or to keep it fixed (Algorithm 1).
    prox : {"euclidean", "optimized"}
        "optimized" smooths each row's kink by its own weight (Section 5.6).
    smoothing : float, optional
        A fixed mu. By default it starts loose and tightens, or without `restarts` is eps / D.
    restarts : bool
        Whether the iteration may begin again from its last point.
    rescale : bool
        Whether the primal form of a `RegularizedProblem` measures each coefficient by its column's
        spread, rather than by the plain Euclidean norm.
    lipschitz : float, optional
        The fixed L / sigma, or with `adaptive` its optimistic estimate. By default computed.
    growth, decay : float
        gamma_u multiplies L after a failed trial, and gamma_d divides it after a step.

    Notes
    -----
    `adaptive=False, restarts=False, rescale=False` and a fixed `smoothing` run Algorithm 1 as
    printed. For the hinge loss on n rows, `smoothing` is the paper's mu / n. Give `rescale=False`
    with `lipschitz`. The dual forms need `l2 > 0`, or `entropy > 0` for `lpboost`, and are slow on
    badly scaled columns.

    Under any options, the result is the best point seen, and its gap is that of the unsmoothed
    problem. L stays above the smooth term's convexity, and above a millionth of the penalty's. When
    the two sides of the test for L agree to 12 digits, gradients decide it.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import AGMInf
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> print(fsopt.solve(problem, AGMInf()).status)
    optimal
    >>> printed = AGMInf(adaptive=False, smoothing=0.01, restarts=False, rescale=False)
    >>> print(fsopt.solve(problem, printed, tol=0.01).status)
    optimal
    """

    name = "agm-inf"
    remembers = True


class AGM1(AcceleratedGradient):
    """The accelerated gradient method that compresses its model to one divergence at each step.

    Algorithms 3 and 4 of Zhang, Saha and Vishwanathan, "Regularized Risk Minimization by
    Nesterov's Accelerated Gradient Methods: Algorithmic Extensions and Empirical Studies".

    Parameters
    ----------
    form, adaptive, prox, smoothing, restarts, rescale, lipschitz, growth, decay
        As for `AGMInf`. `adaptive` chooses Algorithm 4, and otherwise it is Algorithm 3.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import AGM1
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> print(fsopt.solve(problem, AGM1()).status)
    optimal
    >>> printed = AGM1(adaptive=False, smoothing=0.01, restarts=False, rescale=False)
    >>> print(fsopt.solve(problem, printed, tol=0.01).status)
    optimal
    """

    name = "agm-1"
    remembers = False
