"""A cheaper dual value for the steps of a run, on a Euclidean ball or the whole space.

It measures rounding by norms and assumes the worst case throughout, so it never exceeds that of
`Statement.dual_value`, which alone decides a result's bound.
"""

import math

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import SlopeSums
from fsopt.problems.constrained.statement import SCORE_REACH, VANISHING, Statement
from fsopt.terms.domains import L2Ball, WholeSpace

# Outside this range of sizes, squares could underflow or overflow.
SMALLEST, LARGEST = 1e-100, 1e100
UNKNOWN = (-math.inf, math.inf)


class CautiousDual:
    @classmethod
    def of(cls, statement: Statement, column_sizes: Vector) -> "CautiousDual | None":
        if isinstance(statement.domain, L2Ball):
            return cls(statement, column_sizes, statement.domain.radius)
        if isinstance(statement.domain, WholeSpace) and statement.l2:
            return cls(statement, column_sizes, math.inf)
        return None

    def __init__(self, statement: Statement, column_sizes: Vector, radius: float) -> None:
        self.statement, self.radius = statement, radius
        # No column is larger in any risk than in all together, nor too small to square.
        self.row_size = math.sqrt(np.vdot(column_sizes, column_sizes)) + SMALLEST
        self.kink_size = float(statement.kink_sizes.max())
        self.levels = statement.levels.tolist()

    def dual_value(self, weights: Vector, sums: SlopeSums) -> tuple[float, float]:
        """The value, and an allowance for its rounding, which is infinite where it has none."""
        statement, per_risk = self.statement, weights.tolist()
        if not per_risk[0] > SMALLEST:
            return UNKNOWN
        offset = offset_size = slope_size = mean_slope = 0.0
        terms = sums.conjugates.tolist(), sums.squares.tolist(), sums.sizes.tolist(), self.levels
        for weight, conjugate, square, size, level in zip(per_risk, *terms, strict=True):
            offset += weight * (conjugate + level)
            offset_size += weight * (abs(conjugate) + abs(level))
            slope_size += weight * math.sqrt(square)
            mean_slope += weight * size
        if not slope_size * self.row_size < LARGEST:
            return UNKNOWN
        u, imbalance = np.dot(weights, sums.products), 0.0
        if statement.intercept:
            u, imbalance = u[:-1], abs(float(u[-1]))
            if imbalance > VANISHING * mean_slope / 2:
                return UNKNOWN
        u = statement.domain._absorb_l1(u, per_risk[0] * statement.l1)
        norm, ridge = math.sqrt(u @ u), per_risk[0] * statement.l2
        doubt = (2 * EPSILON * slope_size + imbalance) * self.row_size
        doubt += SMALLEST if mean_slope else 0.0
        # The norm of the minimiser bounds how fast the minimum falls as the norm of u grows.
        reach = min(norm / ridge, self.radius) if ridge else self.radius
        furthest = min((norm + doubt) / ridge, self.radius) if ridge else self.radius
        depth = reach * (norm - ridge * reach / 2)
        allowance = furthest * doubt + SCORE_REACH * self.kink_size * imbalance
        allowance += 8 * EPSILON * (depth + offset_size + slope_size * self.kink_size)
        allowance = allowance * statement._longest_sum + (len(u) + 16) * 2 * EPSILON * depth
        return (-depth - offset, allowance) if math.isfinite(allowance) else UNKNOWN
