"""`verify`: a result's claims, checked against the data in plain NumPy, or rigorously."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fsopt.data.checks import as_flag
from fsopt.problems.allowances import FORGIVEN
from fsopt.problems.base import CertificateError, Problem, Recheck
from fsopt.solving.result import Result, Status, gap_between
from fsopt.solving.table import method_class


class Verification(NamedTuple):
    objective: float
    lower_bound: float
    violation: float


def verify(problem: Problem, result: Result, *, rigorous: bool = False) -> Verification:
    """Recomputes a result's objective, lower bound and violation from its points alone.

    The plain check uses none of fsopt's compiled code, but it shares the solver's formula for the
    bound and its allowances for round-off, which are for the typical case.

    Parameters
    ----------
    problem : Problem
    result : Result
        From solving that problem.
    rigorous : bool
        After the plain check, compute the three numbers again in exact and ball arithmetic, by
        code that shares nothing with the solver. It needs python-flint, the extra ``rigorous``.

    Returns
    -------
    objective, lower_bound, violation : float
        If `rigorous`, the objective and the violation are no less than their exact values at the
        result's point, and the bound is no more than the exact optimum, for the data as stored.
        The violation then also counts any round-off by which the point misses the domain or a
        linear constraint. The bound can be weaker than the result's, which is not an error, so
        compare the numbers with your tolerance.

    Raises
    ------
    CertificateError
        If the result claims more than its points prove in the plain check, beyond round-off.
    ValueError
        If `rigorous`, for a problem that the rigorous check does not cover.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0.0], [1.0], [2.0], [3.0]], [0, 1, 0, 1], l2=0.1)
    >>> proved = fsopt.verify(problem, fsopt.solve(problem), rigorous=True)
    >>> proved.objective - proved.lower_bound <= 1e-6, proved.violation
    (True, 0.0)
    """
    if not isinstance(problem, Problem) or not isinstance(result, Result):
        raise TypeError("Call verify(problem, result) with a problem and the result of solving it.")
    if not as_flag(rigorous, "rigorous"):
        return _verify_plainly(problem, result)
    from fsopt.rigorous import bounds, duals, reading  # they need an extra

    program = reading.read_program(problem)
    _verify_plainly(problem, result)
    point = reading.read_point(problem, program, result.x, result.intercept)
    objective, violation = bounds.objective_and_violation(program, point)
    bound = duals.best_bound(problem, program, result.certificate, wanted=result.lower_bound)
    return Verification(objective, bound, violation)


def confirms_status(proved: Verification, result: Result) -> bool:
    """Whether rigorous numbers prove "optimal" or "infeasible", to the result's own tolerance."""
    if result.status == Status.INFEASIBLE:
        return proved.lower_bound == math.inf
    allowed_gap = result.tol + result.rtol * abs(result.objective)
    return (
        result.status == Status.OPTIMAL
        and all(map(math.isfinite, proved))
        and Fraction(proved.objective) - Fraction(proved.lower_bound) <= allowed_gap
        and proved.violation <= result.tol
    )


def _verify_plainly(problem: Problem, result: Result) -> Verification:
    if result.certificate is None and result.lower_bound != -math.inf:
        raise CertificateError("The result has no certificate; verify it before dropping that.")
    found = problem._recheck(result._coefficients, result.intercept, result.certificate)
    if result.factors is not None and "x" in vars(result) and not result.factors._give(result.x):
        raise CertificateError("x is not the product of the result's factors.")
    _check_values(result, found)
    _check_status(problem, result, found)
    return Verification(found.assessment.objective, found.lower_bound, found.assessment.violation)


def _check_values(result: Result, found: Recheck) -> None:
    # Each test is written so that a NaN fails it.
    actual = found.assessment
    if not abs(result.objective - actual.objective) <= found.objective_round_off:
        raise CertificateError(
            f"The result claims objective {result.objective!r}, but x gives {actual.objective!r}."
        )
    claimed = np.asarray(result.constraints)
    if claimed.shape != actual.constraints.shape or not np.all(
        np.abs(claimed - actual.constraints) <= found.constraint_round_off
    ):
        raise CertificateError(
            f"The result claims constraints {claimed}, but x gives {actual.constraints}."
        )
    for name, values in actual.fields.items():
        claimed = np.asarray(getattr(result, name), dtype=float)
        if claimed.shape != values.shape or not np.all(
            np.abs(claimed - values) <= found.field_round_off[name]
        ):
            raise CertificateError(f"The result claims {name} {claimed}, but x gives {values}.")
    provable = found.lower_bound + found.bound_round_off
    if result.lower_bound != -math.inf and not result.lower_bound <= provable:
        raise CertificateError(
            f"The result claims lower bound {result.lower_bound!r}, but its certificate proves "
            f"only {found.lower_bound!r}."
        )
    attained = actual.objective + found.objective_round_off + found.bound_round_off
    if not len(actual.constraints) and result.lower_bound > attained:
        raise CertificateError(
            f"The result claims lower bound {result.lower_bound!r}, but x itself gives "
            f"{actual.objective!r}."
        )
    multipliers = np.asarray(result.multipliers)
    if multipliers.shape != found.multipliers.shape or not np.allclose(
        multipliers, found.multipliers, rtol=1e-12, atol=0
    ):
        raise CertificateError(
            f"The result claims multipliers {multipliers}, but its certificate gives "
            f"{found.multipliers}."
        )
    gap = gap_between(result.objective, result.lower_bound)
    if not result.gap >= gap:
        raise CertificateError(f"The result claims gap {result.gap!r}; its bounds give {gap!r}.")


def _check_status(problem: Problem, result: Result, found: Recheck) -> None:
    excess = problem._excesses(found.assessment) - found.constraint_round_off[problem._caps()]
    if not result.violation >= excess.max(initial=found.assessment.miss / 2):
        raise CertificateError(
            f"The result claims violation {result.violation!r}, but x gives "
            f"{found.assessment.violation!r}."
        )
    method = method_class(problem, result.method)
    keeps_feasible = method is not None and method.keeps_feasible
    feasible = (
        result.violation <= (0 if keeps_feasible else result.tol) and not found.assessment.miss
    )
    allowed_gap = result.tol + result.rtol * abs(result.objective)
    # A huge x can inflate its objective's round-off at will, which must not hide a gap.
    understated = found.assessment.objective - result.objective
    is_sharp = understated <= allowed_gap + FORGIVEN * (1 + abs(result.objective))
    supported = {
        Status.OPTIMAL: lambda: feasible and is_sharp and result.gap <= allowed_gap,
        Status.INFEASIBLE: lambda: found.lower_bound == math.inf,
        Status.UNBOUNDED: lambda: result.violation == 0 and problem._falls_without_end(),
        Status.STATIONARY: lambda: result.lower_bound == -math.inf and found.residual <= result.tol,
    }
    if result.status in supported and not supported[result.status]():
        raise CertificateError(
            f"The result claims to be {result.status}, which its points do not prove: the gap is "
            f"{result.gap:.3g} and the violation is {result.violation:.3g}."
        )
