"""The constrained problem as users state it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import Meter
from fsopt.problems.base import Recheck
from fsopt.problems.risks.judge import RiskJudge
from fsopt.problems.risks.problem import RiskProblem, as_expression
from fsopt.problems.risks.recheck import recheck
from fsopt.problems.risks.stating import simplest, state
from fsopt.terms.domains import Domain, WholeSpace
from fsopt.terms.expressions import Expression

# A conflict of more constraints than this names only the first.
NAMED_IN_CONFLICT = 12


class ConstrainedProblem(RiskProblem):
    """Minimise ``objective + (l2/2) |x|^2 + l1 |x|_1`` over `domain`, subject to constraints.

    Parameters
    ----------
    objective : Risk, CVaR, ChiSquare, or a sum of multiples of these
    constraints : list
        Each is ``risk <= level``, where `risk` may have any form of the objective, or a
        ``scipy.optimize.LinearConstraint(A, lower, upper)`` on the coefficients. A result has a
        value and a multiplier for each cap and for each row, in this order.
    domain : Domain, optional
        A set such as `L2Ball` or `Box`. By default the coefficients are unlimited.
    l2, l1 : float or array_like
        A penalty for all coefficients, or one for each. `l1` gives exact zeros.
    intercept : bool
        Whether every score gains one shared intercept. It is neither penalised nor bounded, and
        no `LinearConstraint` applies to it.

    Notes
    -----
    Every reported point meets each linear row to 1e-9 of that row's size. A row's multiplier is
    positive at its upper bound, and negative at its lower bound. Entries of one row that are over a
    million times apart can stall the solve.

    Linear constraints, sums, worst cases and `l1` need "am-fls" or "in-ls" with the default oracle.
    A warm start then saves few passes. On wide text data, linear rows are slow, and so is `l1` with
    the hinge; prefer the smoothed hinge there. With `l1`, the result has exact zeros unless a dozen
    steps fail to certify such a point.

    With those forms, an objective that falls without end is found by a linear program. On Dask, or
    with a loss of your own, such a run ends "stalled" and not "unbounded".

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from scipy.optimize import LinearConstraint
    >>> errors = fsopt.Risk(np.eye(3), [1, 3, 2], loss="squared")
    >>> rising = LinearConstraint(np.diff(np.eye(3), axis=0), 0, np.inf)
    >>> print(fsopt.solve(fsopt.ConstrainedProblem(errors, [rising])).x.round(2))
    [1.  2.5 2.5]
    """

    def __init__(
        self,
        objective: Expression,
        constraints: Iterable[Any] = (),
        *,
        domain: Domain | None = None,
        l2: ArrayLike = 0,
        intercept: bool = False,
        l1: ArrayLike = 0,
    ) -> None:
        objective = as_expression(objective, "objective")
        program, self._columns, self._names = state(
            objective, constraints, domain, l2, l1, intercept
        )
        self._hold(simplest(program, is_constrained=True))

    def __repr__(self) -> str:
        program, count = self._program, len(self._names)
        what = (
            self._describe_objective() if self._general_form else f"{program.losses[0].name} loss"
        )
        l1 = f"{self._describe_penalty('l1')}, " if np.any(program.l1) else ""
        return (
            f"<ConstrainedProblem: {what}, {self._n_features} features, "
            f"{count} constraint{'' if count == 1 else 's'}, {self._describe_domain()}, "
            f"{self._describe_penalty('l2')}, {l1}intercept={program.intercept}>"
        )

    def _judge(self, threads: int, meter: Meter) -> Any:
        if self._general_form:
            return super()._judge(threads, meter)
        return RiskJudge(self, self._program, threads, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        if self._general_form:
            return super()._recheck(x, intercept, certificate)
        return recheck(self._program, x, intercept, certificate)

    def _limits(self) -> list[tuple[str, float]]:
        program = self._program
        levels = program.levels[1:]
        levels = program.in_order(levels, program.rows.upper) if self._general_form else levels
        return list(zip(self._names, levels.tolist(), strict=True))

    def _floors(self) -> Vector | None:
        program = self._program
        if not (self._general_form and len(program.rows)):
            return None
        return program.in_order(np.full(len(program.cap_places), -np.inf), program.rows.lower)

    def _caps(self) -> Any:
        return self._program.cap_places if self._general_form else slice(None)

    def _excesses(self, assessment: Any) -> Vector:
        return assessment.constraints[self._caps()] - self._program.levels[1:]

    def _conflict(self, certificate: Any) -> str:
        program, names = self._program, self._names
        places = np.arange(len(names))[self._caps()]
        caps = [
            f"{names[place]} <= {level:g}"
            for place, level, weight in zip(
                places, program.levels[1:], certificate.weights[1:], strict=True
            )
            if weight > 0
        ]
        remedy = "raise that level" if len(caps) == 1 else "raise one of these levels"
        if self._general_form and len(rows := np.flatnonzero(certificate.row_multipliers)):
            caps += [program.rows.describe(row, names[program.row_places[row]]) for row in rows]
            remedy = "relax that" if len(caps) == 1 else "relax one of these"
            if len(caps) > NAMED_IN_CONFLICT:
                rest = len(caps) - NAMED_IN_CONFLICT
                caps[NAMED_IN_CONFLICT:] = [f"{rest} more whose multipliers are not 0"]
        where = "" if isinstance(program.domain, WholeSpace) else f" in {program.domain!r}"
        widen = " or widen the domain" if where else ""
        return f"No point{where} has {' and '.join(caps)}; {remedy}{widen}."

    def _falls_without_end(self) -> bool:
        """Only the intercept is unlimited, and only a linear objective has no floor."""
        if self._general_form:
            return super()._falls_without_end()
        program = self._program
        is_known = all(loss.formula is not None for loss in program.losses)
        if not (program.intercept and program.is_linear[0] and is_known):
            return False
        samples = [sample.outline() for sample in program.samples]
        direction = -np.sign(samples[0].mean(samples[0].targets))
        rates = []
        for sample, loss in zip(samples, program.losses, strict=True):
            lower, upper = loss.slope_limits(sample.targets)
            far_slopes = upper if direction > 0 else -lower
            if sample.weights is not None:
                far_slopes = np.where(sample.weights > 0, far_slopes, 0.0)
            rate, size = sample.mean(far_slopes), sample.mean(np.abs(far_slopes))
            rates.append(0.0 if abs(rate) < 16 * EPSILON * size else rate)
        return bool(rates[0] < 0 and max(rates) <= 0)
