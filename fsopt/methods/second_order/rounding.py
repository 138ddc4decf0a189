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
        formulas = [loss._formula for loss in statement.losses]
        spreads = np.array([each.highest - each.lowest for each in formulas], dtype=float)
        kinked = (spreads > 0) & (spreads < math.inf)
        spreads[~kinked] = 1.0
        logistic = np.array([each.logistic for each in formulas])
        self.band_widths = np.where(kinked, statement.bands * spreads, 0.0)
        # How far a typical score is from the kink.
        distances = np.where(kinked, 2 * np.abs(values) / spreads, statement.kink_sizes.max())
        distances = np.maximum(distances, distances.max() / 100)
        distances[distances == 0] = statement.kink_sizes.max() or 1.0
        narrow = kinked & ~logistic & (distances > NARROW * self.band_widths)
        self.widths = np.where(narrow, distances / 2, 0.0)
        self.typical_curvatures = np.where(
            np.isfinite(statement.steepest),
            statement.steepest / np.maximum(distances, self.band_widths),
            1 / np.where(statement.bands > 0, statement.bands, 1.0),
        )
        self.is_active = bool(self.widths.any())

    def sharpen(self, errors: Vector, total: float, most: float) -> None:
        """Narrows the widths whose `errors` exceed their share of `total`, by up to `most`."""
        share = total / max(int(np.count_nonzero(errors)), 1)
        if share > 0:
            self.widths = self.widths * np.maximum(share / np.maximum(errors, share), most)
            self.widths[self.widths < self.band_widths / 2] = 0
            self.is_active = bool(self.widths.any())
