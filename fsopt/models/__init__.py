"""Named problems, built from a table of data."""

from fsopt.models.constrained import group_risk, neyman_pearson

__all__ = ["group_risk", "neyman_pearson"]
