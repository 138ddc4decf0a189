"""Named problems, built from a table of data."""

from fsopt.models.chain import chain_crf, chain_m3n
from fsopt.models.constrained import group_risk, neyman_pearson
from fsopt.models.maxima import f1_svm, lpboost
from fsopt.models.multiclass import multiclass_svm
from fsopt.models.nuclear import nuclear_svm, uniform_completion
from fsopt.models.quadratic import auc, mean_variance, policy_evaluation
from fsopt.models.regularized import elastic_net, svm
from fsopt.models.robust import dro

__all__ = [
    "auc",
    "chain_crf",
    "chain_m3n",
    "dro",
    "elastic_net",
    "f1_svm",
    "group_risk",
    "lpboost",
    "mean_variance",
    "multiclass_svm",
    "neyman_pearson",
    "nuclear_svm",
    "policy_evaluation",
    "svm",
    "uniform_completion",
]
