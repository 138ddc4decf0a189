"""The rigorous check as a judge of the solver's own bounds."""

import math
from dataclasses import replace

import numpy as np

import fsopt
from fsopt.rigorous import bounds, duals, reading
from fsopt.solving.verify import confirms_status


def proved_bound(problem, certificate):
    """Without the plain check, which would reject a tampered certificate first."""
    return duals.best_bound(problem, reading.read_program(problem), certificate)


def ceiling(problem, points):
    """A rigorous upper bound on the optimum, from points that are exactly feasible, or inf."""
    program, least = reading.read_program(problem), math.inf
    for x, intercept in points:
        for each in np.asarray(x), _drawn_inside(problem._program.domain, np.asarray(x)):
            point = reading.read_point(problem, program, each, intercept)
            objective, violation = bounds.objective_and_violation(program, point)
            if violation == 0:
                least = min(least, objective)
                break
    return least


def _drawn_inside(domain, x):
    """Round-off can leave a point just outside a ball, or off the simplex."""
    if not isinstance(domain, fsopt.Simplex):
        return x * (1 - 2.0**-48)
    x = np.floor(x * 2.0**52) / 2.0**52  # so that the sum is exact
    x[np.argmax(np.minimum(x, (domain.cap or 1) - x))] += 1 - x.sum()
    return x


def verdicts(problem, results, witnesses=()):
    """For each "optimal" or "infeasible": confirmed, looser or refused. A refuted bound raises."""
    claims = [each for each in results if each.status in ("optimal", "infeasible")]
    try:
        reading.read_program(problem)
    except ValueError:
        return ["refused"] * len(claims)
    highest = ceiling(problem, [*((each.x, each.intercept) for each in results), *witnesses])
    found = []
    for result in results:
        proved = fsopt.verify(problem, result, rigorous=True)
        assert proved.lower_bound <= highest, f"The check proves {proved}, above {highest!r}."
        assert result.lower_bound <= highest, (
            f"{result.method} claims {result.lower_bound!r}, but a feasible point has {highest!r}."
        )
        if result in claims and confirms_status(proved, result):
            found.append("confirmed")
        elif result in claims:
            assert _may_be_looser(problem, result, proved), f"{proved} does not confirm\n{result}"
            found.append("looser")
    return found


def _may_be_looser(problem, result, proved):
    """The limits of the quick bound that docs/internals/bounds.md states.

    Without a ridge or a bounded domain, it takes columns that cancel to round-off as dependent.
    And the result's own objective and violation are rounded to nearest, not upward. A linear
    row holds only to nine digits of its size.
    """
    stored = problem._program
    if not (stored.domain._bounded or np.all(stored.l2)):
        return True
    if problem._general_form and len(stored.rows):
        size = (stored.rows.magnitudes @ np.abs(result.x)).max()
        if proved.violation <= 1e-9 * size:
            proved = proved._replace(violation=0.0)
    leeway = 1e-13 * (1 + abs(result.objective))
    return confirms_status(proved, replace(result, tol=result.tol + leeway))
