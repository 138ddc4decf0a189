"""A point's objective and violation from above, and the optimum from below.

Take a dual point with weights w >= 0, row multipliers m and a budget multiplier n. At a feasible x
each constraint's part of the right side is at most 0, so

    w_0 objective(x) >= w_0 objective(x) + sum_{i>0} w_i (F_i(x) - level_i)
                        + sum_k m_k ((A x)_k - end_k) + n (budget's sum(x) - limit).

A term is at least its value at any one distribution p, and a loss is at least a s - conjugate(a).
With mass = w_i factor p and pull = mass a for each row, the right side is therefore at least

    constant + sum_j (u_j x_j + absolute_j |x_j| + square_j x_j^2 / 2),

where u = sum_r pull_r row_r + A'm. Call the least value of that on the box c. If w_0 > 0, the
optimum is at least c / w_0. If w_0 = 0 and c > 0, no x is feasible.
"""

import math
from typing import Any

from flint import arb, ctx, fmpq

from fsopt.rigorous.exact import PRECISION, ZERO, Interval, clip, float_above, float_below, total
from fsopt.rigorous.program import Dual, Program, Term

NO_BOUND = arb.nan()  # every sum with it is NaN too


@ctx.workprec(PRECISION)
def objective_and_violation(program: Program, x: list[fmpq]) -> tuple[float, float]:
    """The violation is the largest excess over a level, a row's limits, the box or the budget."""
    values: list[Any] = [-level for level in program.levels]
    for term in program.terms:
        if term.factor:
            values[term.function] += term.factor * _risk_above(term, x)
    penalties = zip(x, program.l2, program.l1, strict=True)
    objective = values[0] + total(l2 * v * v / 2 + l1 * abs(v) for v, l2, l1 in penalties)

    budget = program.budget
    excess = -budget.limit + total(
        budget.square * v * v / 2 + budget.absolute * abs(v) + budget.linear * v
        for v in x[: budget.width]
    )
    limited = zip(x + program.rows.times(x), program.box + program.row_limits, strict=True)
    outside = max(abs(value - clip(value, limits)) for value, limits in limited)
    outside = max(outside, abs(excess) if budget.is_equality else excess)
    return float_above(arb(objective)), max(float_above(arb(v)) for v in [outside, *values[1:]])


def _risk_above(term: Term, x: list[fmpq]) -> fmpq | arb:
    """A rational, or a ball whose upper end, is at least the term without its factor."""
    scores = term.rows.times(x)
    rows: list[tuple[Any, Any]] = [
        (term.loss.value(y, score + offset), share)
        for y, score, offset, share in zip(
            term.targets, scores, term.offsets, term.shares, strict=True
        )
        if share
    ]
    if term.tail is None and term.penalty is None:
        return total(share * loss for loss, share in rows)
    # For any t, sum p loss = t + sum p (loss - t), and each p can then be chosen on its own.
    rows = [(arb(loss), arb(share)) for loss, share in rows]
    t = _threshold(term, rows)
    if term.tail is not None:
        return t + sum(share * (loss - t).max(arb(0)) for loss, share in rows) / arb(term.tail)
    assert term.penalty is not None
    penalty, value = arb(term.penalty), t
    for loss, share in rows:
        excess = (loss - t).max(-penalty)  # the best p is share (1 + excess / penalty)
        value += share * (excess + excess * excess / (2 * penalty))
    return value


def _threshold(term: Term, rows: list[tuple[arb, arb]]) -> arb:
    """The t that gives the least value. Any other would still give an upper bound."""
    t = held = weighted = arb(0)
    tail = term.tail or ZERO
    for loss, share in sorted(((loss.mid(), share) for loss, share in rows), reverse=True):
        if term.penalty is None:
            t, held = loss, held + share
            if held >= tail:
                break
        elif held > 0 and loss <= t - term.penalty:
            break
        else:
            held, weighted = held + share, weighted + share * loss
            t = (weighted - term.penalty * (1 - held)) / held
    return t.mid()


@ctx.workprec(PRECISION)
def lower_bound(program: Program, dual: Dual) -> float:
    """What `dual` proves, whatever it holds: inf if nothing is feasible, and -inf if nothing."""
    weights, budget, n = dual.weights, program.budget, dual.budget_multiplier
    if min(weights) < 0 or (n < 0 and not budget.is_equality):
        return -math.inf
    c = arb(-total(w * level for w, level in zip(weights, program.levels, strict=True)))
    c -= arb(n * budget.limit)
    for m, (lower, upper) in zip(dual.row_multipliers, program.row_limits, strict=True):
        if m:
            end = upper if m > 0 else lower
            c += NO_BOUND if end is None else arb(-m * end)
    for term, masses, pulls in zip(program.terms, dual.masses, dual.pulls, strict=True):
        c += _constant(term, weights[term.function] * term.factor, masses, pulls)
    for j, u in enumerate(column_sums(program, dual)):
        spent = n if j < budget.width else ZERO
        absolute = weights[0] * program.l1[j] + spent * budget.absolute
        square = weights[0] * program.l2[j] + spent * budget.square
        c += _least(u + spent * budget.linear, absolute, square, program.box[j])
    if weights[0] > 0:
        return float_below(c / arb(weights[0]))
    return math.inf if c > 0 else -math.inf


def column_sums(program: Program, dual: Dual) -> list[fmpq]:
    """The vector u."""
    parts = [program.rows.transposed.times(dual.row_multipliers)]
    for term, pulls in zip(program.terms, dual.pulls, strict=True):
        parts.append(term.rows.transposed.times(pulls))
    return [total(column) for column in zip(*parts, strict=True)]


def _constant(term: Term, whole: fmpq, masses: list[fmpq], pulls: list[fmpq]) -> arb:
    """A constant with: whole * risk(x) >= constant + sum_r pull_r <row_r, x>, for every x."""
    allowed = zip(masses, term.masses_allowed(whole), strict=True)
    if total(masses) != whole or any(clip(mass, limits) != mass for mass, limits in allowed):
        return NO_BOUND
    constant = arb(0)
    rows = zip(term.targets, term.offsets, term.shares, masses, pulls, strict=True)
    for y, offset, share, mass, pull in rows:
        if mass:
            slope = pull / mass
            if clip(slope, term.loss.slopes(y)) != slope:
                return NO_BOUND
            constant += arb(pull * offset) - arb(mass) * term.loss.conjugate(y, slope)
        elif pull:
            return NO_BOUND
        if term.penalty is not None and (base := whole * share):
            constant -= arb(term.penalty * (mass - base) ** 2 / (2 * base))
    return constant


def _least(u: fmpq, absolute: fmpq, square: fmpq, limits: Interval) -> arb:
    """The minimum of u x + absolute |x| + square x^2 / 2 over the interval."""
    descent = clip(u, (-absolute, absolute)) - u
    if square or not descent:
        x = clip(descent / square if square else ZERO, limits)
    elif (end := limits[1] if descent > 0 else limits[0]) is None:
        return NO_BOUND
    else:
        x = end
    return arb(u * x + absolute * abs(x) + square * x * x / 2)
