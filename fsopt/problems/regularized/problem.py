"""The regularised problem as users state it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.partitioned.recipe import LazyRows
from fsopt.data.stack import Meter
from fsopt.problems.base import Recheck
from fsopt.problems.regularized.judge import RegularizedJudge
from fsopt.problems.risks.plain_sums import plain_sums
from fsopt.problems.risks.problem import RiskProblem, as_expression
from fsopt.problems.risks.recheck import recheck, recheck_centred
from fsopt.problems.risks.round_off import escapes, is_unbalanced
from fsopt.problems.risks.stating import simplest, state
from fsopt.terms.domains import Domain
from fsopt.terms.expressions import Expression, Term


class RegularizedProblem(RiskProblem):
    """Minimise ``risk + (l2/2) |x|^2 + l1 |x|_1`` over `domain`.

    Parameters
    ----------
    risk : Risk, CVaR, ChiSquare, or a sum of multiples of these
    l2, l1 : float or array_like
        A penalty for all coefficients, or one for each; 0 leaves a coefficient free. `l1` gives
        exact zeros.
    domain : Domain, optional
        A set such as `L2Ball` or `Box`. By default the coefficients are unlimited.
    intercept : bool
        Whether the score gains an intercept, which is neither penalised nor bounded.

    Examples
    --------
    >>> import fsopt
    >>> errors = fsopt.Risk([[1, 0], [0, 1]], [2, 2], loss="squared")
    >>> print(fsopt.solve(fsopt.RegularizedProblem(errors, l1=[0, 3])).x.round(2))
    [2. 0.]
    """

    # Along a path, each solve finds the last one's judge here.
    _path_judges: list[RegularizedJudge] | None = None

    def __init__(
        self,
        risk: Expression,
        *,
        l2: ArrayLike = 0,
        l1: ArrayLike = 0,
        domain: Domain | None = None,
        intercept: bool = False,
    ) -> None:
        program, self._columns, _ = state(
            as_expression(risk, "risk"), (), domain, l2, l1, intercept
        )
        self._hold(simplest(program, is_constrained=False))

    def __repr__(self) -> str:
        program = self._program
        what = (
            self._describe_objective()
            if self._general_form
            else Term(*program.samples, *program.losses)
        )
        return (
            f"<RegularizedProblem: {what}, {self._describe_penalty('l2')}, "
            f"{self._describe_penalty('l1')}, {self._describe_domain()}, "
            f"intercept={program.intercept}>"
        )

    def _judge(self, threads: int, meter: Meter) -> Any:
        if self._general_form:
            return super()._judge(threads, meter)
        if self._path_judges is None or self._is_partitioned:
            return RegularizedJudge(self, self._program, threads, meter)
        if self._path_judges:
            judge = self._path_judges.pop().repenalised(self, self._program, meter)
        else:
            judge = RegularizedJudge(self, self._program, threads, meter)
        self._path_judges.append(judge)
        return judge

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        if self._general_form:
            return super()._recheck(x, intercept, certificate)
        return recheck_centred(recheck, self._program, x, intercept, certificate)

    def _falls_without_end(self) -> bool:
        """Only a linear loss has no floor, and it has one dual point, which then proves nothing."""
        if self._general_form:
            return super()._falls_without_end()
        program = self._program
        if not program.is_linear[0]:
            return False
        origin = np.zeros(self._n_features + self._has_intercept)
        only_slopes = LazyRows("clip", LazyRows("zeros")).recipe()
        _, sums, column_sizes = plain_sums(program, origin, only_slopes)
        if is_unbalanced(program, np.ones(1), sums):
            return True
        if program.l2 > 0:
            return False
        n = self._n_features
        term_sizes = np.sqrt(sums.squares[0]) * column_sizes[0, :n]
        return bool(escapes(program, sums.products[0, :n], term_sizes).any())
