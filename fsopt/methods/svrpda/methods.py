"""The outer loop of Algorithm 1, and a safeguard against a primal step that is too long."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import (
    EPSILON,
    LARGEST_MAGNITUDE,
    as_choice,
    as_count,
    as_flag,
    as_number,
    as_real_array,
    optional,
)
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.handover import until_newton_pays
from fsopt.methods.svrpda.affine import AffineEpochs
from fsopt.methods.svrpda.epochs import Epochs, Plan
from fsopt.methods.svrpda.general import GeneralEpochs
from fsopt.problems.composition import CompositionJudge, CompositionProblem
from fsopt.problems.quadratic import MeanVarianceProblem, PolicyEvaluationProblem

# A shorter default epoch would spend its time on snapshots.
_SHORTEST_EPOCH = 50
# The objective oscillates even under a good step, so a step gets this many epochs to set a record.
_PATIENCE = 8
# So many halvings without a record, and without divergence, mean that the step is not at fault.
_FRUITLESS_HALVINGS = 8
_LEAST_SHORTENING = 1e-100


class _PrimalDual(Method):
    """What the two variants share: their options and their outer loop."""

    takes = (CompositionProblem, MeanVarianceProblem, PolicyEvaluationProblem)
    samples_jacobians: ClassVar[bool]

    def __init__(
        self,
        *,
        primal_step: float | None = None,
        dual_step: float | None = None,
        epoch_length: int | None = None,
        snapshot: str = "last",
        dual_start: ArrayLike | None = None,
        as_printed: bool = False,
    ) -> None:
        self.primal_step = optional(as_number, primal_step, "primal_step", above=0)
        self.dual_step = optional(as_number, dual_step, "dual_step", above=0)
        self.snapshot = as_choice(snapshot, "snapshot", ["last", "random"])
        # Under Option II, an epoch of one step could only return to its start.
        least = 2 if snapshot == "random" else 1
        self.epoch_length = optional(as_count, epoch_length, "epoch_length", at_least=least)
        self.dual_start = None if dual_start is None else _as_dual_start(dual_start)
        self.as_printed = as_flag(as_printed, "as_printed")

    def run(self, judge: Any, settings: Settings) -> Run:
        plan = Plan(self.samples_jacobians, self.primal_step, self.dual_step, self.dual_start)
        if isinstance(judge, CompositionJudge):
            run = self._run_epochs(GeneralEpochs(judge, settings, plan), settings)
            return (yield from until_newton_pays(run, judge.meter, settings))
        return (yield from self._run_epochs(AffineEpochs(judge, settings, plan), settings))

    def _run_epochs(self, epochs: Epochs, settings: Settings) -> Run:
        first = epochs.snapshot()
        if first is None:
            return Stall("The objective overflows at the start; rescale the data.")
        yield first
        follow = self._unguarded if self.as_printed else self._safeguarded
        length = self.epoch_length or _usual_length(epochs)
        return (yield from follow(epochs, first, length, settings))

    def _unguarded(self, epochs: Epochs, shown: Progress, length: int, settings: Settings) -> Run:
        """Line 16 outputs the last snapshot, so each is reported, however bad."""
        while self._epoch(epochs, length, 1.0, settings.rng) and (latest := epochs.snapshot()):
            if np.abs(latest.point).max() >= LARGEST_MAGNITUDE:  # `verify` would refuse it
                break
            shown = _with_best_bound(latest, shown)
            yield shown
        return Stall(
            "The iterates diverged or left the objective's domain; lower primal_step, or use "
            "as_printed=False."
        )

    def _safeguarded(self, epochs: Epochs, best: Progress, length: int, settings: Settings) -> Run:
        """Halves the primal step and restores the best snapshot whenever progress stops."""
        patience = _PATIENCE * math.ceil(_usual_length(epochs) / length)
        records, scale = _records(best), abs(best.objective)
        shortening, idle, fruitless = 1.0, 0, 0
        while fruitless < _FRUITLESS_HALVINGS and shortening > _LEAST_SHORTENING:
            finite = self._epoch(epochs, length, shortening, settings.rng)
            latest = epochs.snapshot() if finite else None
            idle += 1
            if latest is not None:
                best = _better(best, latest, settings.tolerance.residual)
                yield best
                if (_records(latest) < records).any():
                    records, idle, fruitless = np.minimum(records, _records(latest)), 0, 0
            if latest is None or idle >= patience:
                rise = math.inf if latest is None else latest.objective - best.objective
                fruitless += rise <= 1e-9 * abs(best.objective) + EPSILON * scale
                shortening, idle = shortening / 2, 0
                epochs.restore(best)
                epochs.snapshot()
        return Stall()

    def _epoch(
        self, epochs: Epochs, length: int, shortening: float, rng: np.random.Generator
    ) -> bool:
        """Lines 5 to 14. False on divergence."""

        def advance(n_steps: int) -> bool:
            return all(
                epochs.advance(min(epochs.slice_length, n_steps - done), shortening)
                for done in range(0, n_steps, epochs.slice_length)
            )

        chosen = length if self.snapshot == "last" else int(rng.integers(length))
        if not advance(chosen):
            return False
        position = epochs.position
        finite = advance(length - chosen)
        epochs.position = position
        return finite


class SVRPDA1(_PrimalDual):
    """SVRPDA-I, a variance reduced primal-dual method for mean_i phi_i(mean_j f_ij(x)) + g(x).

    It is Algorithm 1 of Devraj and Chen, "Stochastic Variance Reduced Primal Dual Algorithms for
    Empirical Composition Optimization". Each epoch stores every outer term's mean Jacobian at a
    snapshot. Each step then updates one dual variable w_i, and takes a prox step in x. It takes a
    `CompositionProblem`, `mean_variance` and `policy_evaluation`.

    Parameters
    ----------
    primal_step, dual_step : float, optional
        The paper's alpha_theta and alpha_w. By default they follow the scale of the data.
    epoch_length : int, optional
        The paper's M, the steps between snapshots. By default the number of outer terms, or 50 if
        that is more.
    snapshot : {"last", "random"}
        The iterate that starts the next epoch: the paper's Option I or Option II.
    dual_start : float or array, optional
        The first w: one number for all entries, or a row for each outer term. By default the
        gradients of the phi_i at the first x.
    as_printed : bool
        By default the method halves the primal step and goes back to the best snapshot when
        progress stops. True leaves that out.
        With True the result is the last snapshot, not the best. With True and both steps given,
        the algorithm runs as printed.

    Notes
    -----
    The default steps are 0.1 / (L V) and 50 L, where L is the curvature of phi, and V is the mean
    squared norm of the Jacobians. A step touches every coefficient, even on sparse rows. Nearly
    singular data, or unequal columns on a ball or a simplex, can reach `max_passes`. With weights,
    and for `policy_evaluation`, the inner index is drawn by its probability.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import SVRPDA1
    >>> returns = np.random.default_rng(0).normal(0.1, 1, size=(200, 3))
    >>> method = SVRPDA1(primal_step=0.005, dual_step=100, as_printed=True)
    >>> print(fsopt.solve(fsopt.models.mean_variance(returns), method).status)
    optimal
    """

    name = "svrpda-1"
    samples_jacobians = False


class SVRPDA2(_PrimalDual):
    """SVRPDA-II, the variant of `SVRPDA1` that stores no Jacobians.

    It is Algorithm 1 of the supplement to Devraj and Chen, "Stochastic Variance Reduced Primal Dual
    Algorithms for Empirical Composition Optimization", as their Section 3.3 describes it: equation
    14 takes one freshly drawn Jacobian in place of the mean. The paper proves no rate for it.

    Parameters
    ----------
    primal_step, dual_step, epoch_length, snapshot, dual_start, as_printed
        As for `SVRPDA1`. The errors of the drawn Jacobians add up within an epoch, so keep
        `epoch_length` near the number of outer terms.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import SVRPDA2
    >>> returns = np.random.default_rng(0).normal(0.1, 1, size=(200, 3))
    >>> problem = fsopt.models.mean_variance(returns, domain=fsopt.Simplex())
    >>> print(fsopt.solve(problem, SVRPDA2(snapshot="random")).status)
    optimal
    """

    name = "svrpda-2"
    samples_jacobians = True


def _as_dual_start(values: ArrayLike) -> Any:
    """A number or lists, which unlike an array have an exact repr."""
    array = as_real_array(values, "dual_start").astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError("dual_start holds NaN or infinity; give finite numbers.")
    return array.tolist()


def _usual_length(epochs: Epochs) -> int:
    return max(epochs.n_terms, _SHORTEST_EPOCH)


def _records(progress: Progress) -> Any:
    """The measures of progress, each better when lower."""
    return np.array([progress.objective, -progress.lower_bound, progress.residual])


def _better(best: Progress, latest: Progress, tol: float) -> Progress:
    """The better point with the better bound."""
    level = latest.objective <= best.objective + 16 * EPSILON * abs(best.objective)
    steadier = latest.residual <= tol or (level and latest.residual < best.residual)
    point = latest if steadier or latest.objective < best.objective else best
    return _with_best_bound(point, best, latest)


def _with_best_bound(point: Progress, *others: Progress) -> Progress:
    """Without a bound, a dual point stays with its x."""
    bound = max(point, *others, key=lambda each: each.lower_bound)
    return point._replace(lower_bound=bound.lower_bound, dual=bound.dual)
