"""Named problems, built from a table of data."""

from fsopt.models.constrained import group_risk, neyman_pearson
from fsopt.models.regularized import elastic_net, svm

__all__ = ["elastic_net", "group_risk", "neyman_pearson", "svm"]
