"""Rounds the kinks of losses, and sharpens them again as the solution nears."""

import math

import numpy as np

from fsopt.data.checks import Vector
from fsopt.problems.constrained.statement import Statement

# A smooth loss whose residuals are this many times its curved band behaves like a kinked one.
NARROW = 4.0


class Rounding:
    """The width by which each risk's kink is rounded; 0 where the loss is used as it is."""

    def __init__(self, statement: Statement, values: Vector) -> None:
        """`values` are the risks at the starting point."""
        kink_size = max(statement.kink_sizes.tolist())
        formulas = [loss._formula for loss in statement.losses]
        spreads = [each.highest - each.lowest for each in formulas]
        # How far a typical score is from the kink.
        distances = [
            2 * abs(value) / spread if 0 < spread < math.inf else kink_size
            for value, spread in zip(values.tolist(), spreads, strict=True)
        ]
        least = max(distances) / 100 or kink_size or 1.0
        per_risk = []
        for formula, spread, distance, steepest in zip(
            formulas, spreads, distances, statement.steepest.tolist(), strict=True
        ):
            distance, is_kinked = max(distance, least), 0 < spread < math.inf
            band_width = formula.band * spread if is_kinked else 0.0
            is_narrow = is_kinked and not formula.logistic and distance > NARROW * band_width
            if math.isfinite(steepest):
                curvature = steepest / max(distance, band_width)
            else:
                curvature = 1 / (formula.band or 1.0)
            per_risk.append((distance / 2 if is_narrow else 0.0, band_width, curvature))
        self.widths, self.band_widths, self.typical_curvatures = np.array(per_risk).T.copy()
        self.is_active = any(width for width, _, _ in per_risk)

    def sharpen(self, errors: Vector, total: float, most: float) -> None:
        """Narrows the widths whose `errors` exceed their share of `total`, by up to `most`."""
        share = total / max(int(np.count_nonzero(errors)), 1)
        if share > 0:
            self.widths = self.widths * np.maximum(share / np.maximum(errors, share), most)
            self.widths[self.widths < self.band_widths / 2] = 0
            self.is_active = bool(self.widths.any())
