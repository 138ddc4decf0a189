"""`solve`: checks its arguments and hands them to the loop."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import LARGEST_MAGNITUDE, Vector, as_count, as_number
from fsopt.data.names import in_column_order, permutation
from fsopt.data.stack import Meter
from fsopt.data.threads import choose_threads, serial_blas
from fsopt.methods.base import Method, Settings
from fsopt.methods.tolerance import ACCURACY, ScaledTolerance, Tolerance
from fsopt.problems.base import Judge, Point, Problem
from fsopt.solving.loop import Limits, Loop
from fsopt.solving.result import ConvergenceWarning, Result, State
from fsopt.solving.table import build_method


def solve(
    problem: Problem,
    method: Method | str = "auto",
    *,
    tol: float | None = None,
    rtol: float = 0,
    max_passes: float = 100_000,
    time_limit: float | None = None,
    warm_start: Result | ArrayLike | None = None,
    callback: Callable[[State], object] | None = None,
    seed: int = 0,
    threads: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """Solves `problem` until its certified gap is at most `tol + rtol * abs(objective)`.

    Parameters
    ----------
    problem : problem
        From a builder in `fsopt.models`, or of a class such as `ConstrainedProblem`.
    method : str or Method
        "auto" picks the fastest for the problem. Any other name, or an instance of a class of
        `fsopt.algorithms`, runs that method alone.
    tol : float, optional
        By default 1e-6, made finer for an objective below 1 that has units, and relative where
        float64 cannot resolve it. The result records what was used.
    rtol : float
        The part of the allowed gap that is relative to the objective.
    max_passes, time_limit : float
        They end the run, with a warning, after so many reads of the data or seconds.
    warm_start : Result or array_like, optional
        A result or coefficients to start from. Labelled ones are matched by name.
    callback : callable, optional
        It is called with the best state so far. A true return value ends the run.
    seed, threads : int
        Equal inputs, seed and threads give equal bits. By default all processors are used.
    verbose : bool
        Whether to show a progress bar on standard error.
    **options
        The options of the method.

    Returns
    -------
    Result
        Its `lower_bound` is valid however the run ends.

    Notes
    -----
    The default `tol` is 1e-6 for a classifier, and for any objective from 1 to 1e6. It is 1e-6 of a
    smaller objective, down to a fit whose residuals are a thousandth of the targets' spread, and
    1e-12 of a larger one. Constraints get tolerances from their own sizes in the same way.
    `lpboost`, `uniform_completion` and `BilinearProblem` go by the size of their data.

    If a method stalls or is slow, the default is loosened, to at most 1e-6 of the objective or of
    its natural size.

    The callback's state has `x`, `intercept`, `objective`, `lower_bound`, `gap`, `violation`,
    `passes` and `seconds`. Set-up and proofs take a few passes that are not counted.

    A bound that is clearly above a feasible point's objective raises `ValueError`. Either the data
    changed during the solve, or a function of your own is not as you declared.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> result = fsopt.solve(problem)
    >>> print(result.status, result.gap <= 1e-6)
    optimal True
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem is a {type(problem).__name__}; build one with fsopt.models or "
            "fsopt.ConstrainedProblem."
        )
    algorithm = build_method(problem, method, options)
    began = time.perf_counter()  # after the method's import, which is not this run's work
    tol = None if tol is None else as_number(tol, "tol", at_least=0)
    rtol = as_number(rtol, "rtol", at_least=0)
    seconds = math.inf if time_limit is None else time_limit
    limits = Limits(
        began,
        as_number(max_passes, "max_passes", at_least=0, allow_infinite=True),
        as_number(seconds, "time_limit", at_least=0, allow_infinite=True),
    )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, not {type(callback).__name__}.")
    rng = np.random.default_rng(as_count(seed, "seed"))
    threads = choose_threads(threads)

    with serial_blas(), closing(problem._judge(threads, Meter())) as judge:
        start, multipliers = _start_from(warm_start, judge)
        if tol is None:
            tolerance: Tolerance = ScaledTolerance(ACCURACY, rtol, sizes=judge.sizes())
        else:
            tolerance = Tolerance(tol, rtol)
        judge.negligible = tolerance.gap(0.0) / 100
        certificate = warm_start.certificate if isinstance(warm_start, Result) else None
        warm, is_auto = warm_start is not None, method == "auto"
        may_hand_over = is_auto and not options
        settings = Settings(start, warm, multipliers, tolerance, rng, certificate, may_hand_over)
        with Loop(judge, settings, limits, callback, verbose) as loop:
            result = loop.drive(algorithm)
            stall = loop.stall
            if is_auto and stall.successor is not None:
                if stall.resumes and (np.abs(result._coefficients) <= LARGEST_MAGNITUDE).all():
                    start = judge.starting_point(result._coefficients, result.intercept)
                    loop.settings = replace(
                        settings, start=start, warm=True, certificate=result.certificate
                    )
                try:
                    successor = build_method(problem, stall.successor, options)
                except (TypeError, ValueError):
                    pass  # the options suit the first method alone, so its stall stands
                else:
                    result = loop.drive(successor)
    if loop.should_warn:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _start_from(warm_start: Any, judge: Judge) -> tuple[Point, Vector | None]:
    """The first point, and the multipliers that came with it."""
    problem = judge.problem
    if not isinstance(warm_start, Result):
        x = in_column_order(warm_start, problem._columns, "warm_start")
        return judge.starting_point(x), None
    x = warm_start._coefficients
    if warm_start._columns and problem._columns:
        places = permutation(warm_start._columns, problem._columns)
        x = x if places is None or np.shape(x)[-1] != len(places) else x[..., places]
    fits = len(warm_start.multipliers) == len(problem._limits()) and math.isfinite(warm_start.gap)
    return judge.starting_point(x, warm_start.intercept), warm_start.multipliers[
        problem._caps()
    ] if fits else None
