"""Clarabel as a reference.

On badly scaled columns its value can be too high, and its point infeasible. So properties take only
its point, which NumPy judges: a feasible point proves that the optimum is at most its objective.
"""

import math
import warnings

import cvxpy as cp
import numpy as np

from tests.support.statements import state

# How far Clarabel's optimum is trusted on a fixed problem, relative to 1 + its size.
ACCURACY = 2e-6


def minimum(objective, constraints):
    """Clarabel's minimum: inf if infeasible, -inf if unbounded, and NaN if it is unsure.

    This is Clarabel's word alone, which suits only well-scaled problems; see `witnesses`.
    """
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return math.nan
        # Clarabel judges feasibility relative to the size of its point, which can be huge.
        if problem.status == cp.OPTIMAL and any(np.max(c.violation()) > 1e-6 for c in constraints):
            return math.nan
    sure = problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
    return float(problem.value) if sure else math.nan


def optimum(spec):
    """`minimum` for a spec."""
    _, _, (objective, *risks), domain = state(spec)
    caps = [risk <= level for risk, level in zip(risks, spec.levels, strict=True)]
    return minimum(objective, domain + caps)


def witnesses(spec):
    """A feasible (x, intercept) near the optimum, in a list that is empty if none was found."""
    x, b, (objective, *risks), domain = state(spec)
    for margin in (1e-7, 1e-4) if risks else (0,):
        levels = spec.levels - margin * (1 + np.abs(spec.levels))
        minimum(objective, domain + [r <= level for r, level in zip(risks, levels, strict=True)])
        found = _admitted(spec, x, b)
        if not found or np.all(spec.values(*found[0])[1:] <= spec.levels):
            return found
    return []


def ceiling(spec):
    """A proved upper bound on the optimum, which is close to it unless Clarabel fails."""
    return min((spec.values(*point)[0] for point in witnesses(spec)), default=math.inf)


def level_witnesses(spec, level, scales):
    """Likewise a point near the least, over the domain, of max_i scales[i] (risk_i - level_i)."""
    x, b, values, domain = state(spec)
    excess = cp.hstack(values) - np.append(level, spec.levels)
    minimum(cp.max(cp.multiply(scales, excess)), domain)
    return _admitted(spec, x, b)


def _admitted(spec, x, b):
    """Clarabel's point, moved into the domain. The spec has the last word on membership."""
    if x.value is None or not np.abs(x.value).max() < 1e9:
        return []
    point, intercept = x.value, float(b.value or 0)
    if getattr(spec, "domain", None) is not None:
        point = spec.domain.project(point)
    shrunk = (point * (1 - loss) for loss in (0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-4))
    return [(each, intercept) for each in shrunk if spec.contains(each, intercept)][:1]


def at_most(smaller, larger, accuracy=ACCURACY):
    """Whether `smaller <= larger` up to `accuracy`. Either may be infinite."""
    return smaller <= larger or smaller - larger <= accuracy * (1 + min(abs(smaller), abs(larger)))
