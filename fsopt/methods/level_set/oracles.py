"""The oracles as users choose them. Each starts a run, which holds all that changes."""

import copy
from collections.abc import Iterator

from numpy.typing import ArrayLike

from fsopt.data.checks import as_choice, as_count, as_flag, optional
from fsopt.methods.base import Settings
from fsopt.methods.level_set.newton import NewtonRun
from fsopt.methods.level_set.oracle import Candidate, OracleRun
from fsopt.methods.options import Algorithm
from fsopt.methods.task import Proposal, Task
from fsopt.problems.risks.judge import RiskJudge
from fsopt.terms.saddle_prox import as_size


class Oracle(Algorithm):
    """The base class of the oracles that `AMFLS` and `INLS` call at each level.

    An oracle minimises ``max_i task.scales[i] * (values[i] - task.levels[i])`` over the domain
    (Definition 1 of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum Constrained Convex
    Optimization"). To write your own, define `iterate`. fsopt computes the upper bound, the lower
    bound and its slope from what you yield, so a faulty oracle can only be slow.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import AMFLS, Oracle, Proposal
    >>> class Extragradient(Oracle):
    ...     def iterate(self, task):
    ...         def step(x, y, at, weights):
    ...             y = y * np.exp(task.scales * (at.values - task.levels)) + 1e-12
    ...             x = task.project(x - 0.2 * (task.scales * weights) @ at.gradients)
    ...             return x, y / y.sum()
    ...
    ...         x, y = task.start, np.array([0.5, 0.5])
    ...         while True:
    ...             ahead, weights = step(x, y, task.evaluate(x), y)
    ...             x, y = step(x, y, task.evaluate(ahead), weights)
    ...             yield Proposal(x, task.scales * y)
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> print(fsopt.solve(problem, AMFLS(oracle=Extragradient())).status)
    optimal
    """

    runs_on_partitions = False

    def iterate(self, task: Task) -> Iterator[Proposal | ArrayLike]:
        """Yields a `Proposal` after each step, for as long as it is asked.

        `task.levels` may have changed after any `yield`. Keep your state in local variables.
        """
        raise NotImplementedError(f"{type(self).__name__} has no steps; define iterate(task).")

    def start(self, judge: RiskJudge, settings: Settings, first: Candidate) -> OracleRun:
        """Internal."""
        from fsopt.methods.level_set.own_oracle import OwnRun  # the default should not pay for it

        return OwnRun(copy.copy(self), judge, settings, first)


class NewtonOracle(Oracle):
    """Damped Newton steps on the level problem. It is the default, and is not in the paper.

    It takes every loss and domain, and does not mind how the columns are scaled.

    Examples
    --------
    >>> from fsopt.algorithms import INLS, NewtonOracle
    >>> INLS(oracle=NewtonOracle()) == INLS()
    True
    """

    name = "newton"
    runs_on_partitions = True

    def start(self, judge: RiskJudge, settings: Settings, first: Candidate) -> OracleRun:
        if judge.problem._general_form:
            from fsopt.methods.level_set.general import GeneralRun  # few problems need it

            return GeneralRun(judge, settings, first)
        return NewtonRun(judge, settings, first)


class SVRGOracle(Oracle):
    """Variance-reduced steps on samples of the rows and columns.

    These are Algorithms 4 and 5 of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum Constrained
    Convex Optimization". By default they run in a normalised divergence, with restarts and with
    steps that adapt. An option that is None follows the data or, as printed, the paper's theory.

    Parameters
    ----------
    as_printed : bool
        Runs the paper's pseudo-code in its own divergence, without any safeguard.
    sigma, tau : float, optional
        The steps in x and in the dual point. As printed they are constant, and default to those of
        Theorem 2. Otherwise they are only the first steps, in the normalised divergence.
    batch : int, optional
        The number of rows, and of columns, that a step samples. As printed the default is 1, and
        otherwise about a tenth of each.
    zeta : float, optional
        The zeta_0 of Algorithm 5. By default, the gap at the start.
    stage_length : int, optional
        The steps T between two snapshots. As printed the default is Theorem 2's, and otherwise 10.
    stages : int, optional
        The most stages in a call of Algorithm 4. By default only its gap ends it. As printed only.
    mu, nu : float, optional
        The regularisation of x and of the dual point in the first call of Algorithm 4, which each
        later call halves. By default, zeta_0 / (8 Qx) and zeta_0 / (8 Qw). As printed only.
    B : float, optional
        The constant of the divergence. By default, the largest norm of one risk's slopes (Lemma 3).
        As printed only.

    Notes
    -----
    It holds a transposed copy of each risk's rows. The printed divergence sums over rows, so there
    `tau` must grow with their number, and an unbounded domain needs `mu`. Its constant is ln(m +
    1), where the paper has ln m.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import AMFLS, SVRGOracle
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> print(fsopt.solve(problem, AMFLS(SVRGOracle(stage_length=20)), tol=1e-4).status)
    optimal
    """

    name = "svrg"

    def __init__(
        self,
        *,
        as_printed: bool = False,
        sigma: float | None = None,
        tau: float | None = None,
        batch: int | None = None,
        zeta: float | None = None,
        stage_length: int | None = None,
        stages: int | None = None,
        mu: float | None = None,
        nu: float | None = None,
        B: float | None = None,
    ) -> None:
        self.as_printed = as_flag(as_printed, "as_printed")
        self.sigma, self.tau = optional(as_size, sigma, "sigma"), optional(as_size, tau, "tau")
        self.batch = optional(as_count, batch, "batch", at_least=1)
        self.zeta = optional(as_size, zeta, "zeta")
        self.stage_length = optional(as_count, stage_length, "stage_length", at_least=1)
        self.stages = optional(as_count, stages, "stages", at_least=1)
        self.mu = optional(as_size, mu, "mu", may_be_zero=True)
        self.nu = optional(as_size, nu, "nu", may_be_zero=True)
        self.B = optional(as_size, B, "B", may_be_zero=True)
        _check_printed_only(self.as_printed, stages=stages, mu=mu, nu=nu, B=B)
        if 0 in (self.mu, self.nu) and None in (self.sigma, self.tau, self.stage_length):
            raise ValueError(
                "Theorem 2 has no steps when mu or nu is 0; give sigma, tau and stage_length."
            )

    def start(self, judge: RiskJudge, settings: Settings, first: Candidate) -> OracleRun:
        from fsopt.methods.level_set.printed import PrintedSVRGRun
        from fsopt.methods.level_set.svrg import SVRGRun

        judge.program.require_prox("The SVRG oracle", "oracle")
        return (PrintedSVRGRun if self.as_printed else SVRGRun)(judge, settings, first, self)


class MirrorProxOracle(Oracle):
    """Nemirovski's Mirror-Prox method, which takes two proximal steps on all the data.

    It solves the saddle-point problem (7) of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum
    Constrained Convex Optimization", whose Section 3.2 proposes it. By default it runs in a
    normalised divergence, with restarts and with steps that adapt.

    Parameters
    ----------
    as_printed : bool
        Takes constant steps in the paper's divergence, and answers with the mean of the midpoints.
    sigma, tau : float, optional
        The steps in x and in the dual point. As printed they are constant, and default to one over
        the Frobenius norm of the paper's A. Otherwise they are only the first steps.
    B : float, optional
        The constant of the divergence, as in `SVRGOracle`. As printed only.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import INLS, MirrorProxOracle
    >>> X, y = [[1, 0], [2, 1], [0, 1], [1, 2]], [1, 1, 0, 0]
    >>> problem = fsopt.models.neyman_pearson(X, y, level=0.1, radius=1)
    >>> print(fsopt.solve(problem, INLS(MirrorProxOracle()), tol=1e-4).status)
    optimal
    """

    name = "mirror-prox"

    def __init__(
        self,
        *,
        as_printed: bool = False,
        sigma: float | None = None,
        tau: float | None = None,
        B: float | None = None,
    ) -> None:
        self.as_printed = as_flag(as_printed, "as_printed")
        self.sigma, self.tau = optional(as_size, sigma, "sigma"), optional(as_size, tau, "tau")
        self.B = optional(as_size, B, "B", may_be_zero=True)
        _check_printed_only(self.as_printed, B=B)

    def start(self, judge: RiskJudge, settings: Settings, first: Candidate) -> OracleRun:
        from fsopt.methods.level_set.mirror_prox import MirrorProxRun
        from fsopt.methods.level_set.printed import PrintedMirrorProxRun

        judge.program.require_prox("The Mirror-Prox oracle", "oracle")
        if self.as_printed:
            return PrintedMirrorProxRun(judge, settings, first, self)
        return MirrorProxRun(judge, settings, first, self.sigma, self.tau)


def _check_printed_only(as_printed: bool, **options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not as_printed:
            raise ValueError(
                f"Only the printed algorithm has {name}; give as_printed=True, or leave it out."
            )


ORACLES = {kind.name: kind for kind in (NewtonOracle, SVRGOracle, MirrorProxOracle)}


def as_oracle(oracle: Oracle | str) -> Oracle:
    if isinstance(oracle, Oracle):
        return oracle
    if isinstance(oracle, type) and issubclass(oracle, Oracle):
        raise TypeError(f"oracle is a class; give an instance, {oracle.__name__}().")
    return ORACLES[as_choice(oracle, "oracle", ORACLES)]()
