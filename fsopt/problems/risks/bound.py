"""The lower bound of a dual point: the formula of docs/internals/bounds.md, and no more.

The solver feeds it compiled sums, and `verify` NumPy's. round_off.py has its allowance.
"""

import math
import sys

from fsopt.data.checks import Vector
from fsopt.data.stack import SlopeSums
from fsopt.problems.risks import round_off
from fsopt.problems.risks.program import RiskProgram


def dual_value(
    program: RiskProgram,
    weights: Vector,
    sums: SlopeSums,
    column_sizes: Vector,
    totals: round_off.Totals | None = None,
) -> tuple[float, float]:
    """The number c, and its allowance for round-off, such that on the whole domain

        weights[0] objective(x) + sum_i weights[i] (risk_i(x) - level_i) >= c.

    This is the dual function D of Lin, Ma and Yang at level 0. `totals` may replace the sums'
    own products by more precise ones.
    """
    if round_off.is_unbalanced(program, weights, sums):
        return -math.inf, 0.0
    totals = totals or round_off.totals_of(weights, sums, column_sizes)
    u = totals.sums[: program.n_features]
    ridge, l1 = weights[0] * program.l2, weights[0] * program.l1
    net = program.domain._absorb_l1(u, l1)
    # Along an open direction a sum must be zero. The allowance pays for what is left of it.
    residue = round_off.residue_of(program, weights, totals, net)
    lowest = program.domain._lowest(net if residue is None else net - residue, ridge)
    value = lowest - float(weights @ (sums.conjugates + program.levels))
    if not math.isfinite(value):
        return -math.inf, 0.0
    allowance = round_off.dual_allowance(
        program, weights, sums, totals, column_sizes, lowest, residue
    )
    return (value, allowance) if math.isfinite(allowance) else (-math.inf, 0.0)


def implied_bound(objective_weight: float, value: float) -> float:
    """The lower bound on the optimum from a dual value; infinite if no point is feasible."""
    if objective_weight > 0:
        return min(value / float(objective_weight), sys.float_info.max)
    return math.inf if value > 0 else -math.inf
