"""Names columns that depend on each other so nearly that float64 cannot settle the problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from fsopt.data.precise import precise_scores
from fsopt.data.triangle import dense_rows, dependent_columns, triangle_of
from fsopt.problems.allowances import DEPENDENT
from fsopt.problems.risks.program import RiskProgram

# The coefficients that could use a closer dependence round by more than the default tolerance.
CLOSE = 1e-11
MOST_COLUMNS, MOST_ENTRIES, MOST_TRIED, MOST_NAMED = 500, 20_000_000, 4, 6


def describe_dependence(program: RiskProgram, names: Sequence[object]) -> str:
    """Empty unless some columns give another almost, but not exactly."""
    n = program.n_features
    if program.is_partitioned or not program.may_lack_bound or n > MOST_COLUMNS:
        return ""
    sample = replace(program.samples[0], offsets=None)
    if n * len(sample) > MOST_ENTRIES:
        return ""
    has_weight = sample.weights_of(slice(None)) > 0
    rows = np.vstack([part for _, part in dense_rows(sample, has_weight, program.intercept)])
    units = linalg.norm(rows, axis=0)
    rows /= np.where(units > 0, units, 1.0)
    dependent = dependent_columns(triangle_of([rows], len(units)), CLOSE)
    others = np.setdiff1d(np.arange(len(units)), dependent)
    # The least dependent come first.
    for column in dependent[units[dependent] > 0][:MOST_TRIED]:
        involved = others[np.abs(linalg.lstsq(rows[:, others], rows[:, column])[0]) > 1e-6]
        combination = np.zeros(len(units))
        combination[column] = 1 / units[column]
        for _ in range(3):
            misses = precise_scores(sample, combination)[has_weight]
            combination[involved] -= linalg.lstsq(rows[:, involved], misses)[0] / units[involved]
        sizes = np.abs(rows) @ np.abs(combination * units)
        if (np.abs(misses) > DEPENDENT / 4 * (sizes + sizes.mean())).any():
            named = [repr(names[place]) for place in sorted([column, *involved]) if place < n]
            listed = ", ".join(named[:MOST_NAMED]) + ", ..." * (len(named) > MOST_NAMED)
            return (
                f"The columns {listed} give each other to over 11 digits but not exactly, and "
                "float64 cannot tell what the rest could fit; drop one of them, or give l2 > 0."
            )
    return ""
