"""Named problems, built from a table of data."""

import typing as _typing

from fsopt import _lazy

if _typing.TYPE_CHECKING:
    from fsopt.models.chain import chain_crf, chain_m3n
    from fsopt.models.constrained import group_risk, neyman_pearson
    from fsopt.models.maxima import f1_svm, lpboost
    from fsopt.models.multiclass import multiclass_svm
    from fsopt.models.nuclear import nuclear_svm, uniform_completion
    from fsopt.models.quadratic import auc, mean_variance, policy_evaluation
    from fsopt.models.regularized import elastic_net, svm
    from fsopt.models.robust import dro
else:
    __getattr__, __dir__ = _lazy.exports(
        __name__,
        {
            "chain": ["chain_crf", "chain_m3n"],
            "constrained": ["group_risk", "neyman_pearson"],
            "maxima": ["f1_svm", "lpboost"],
            "multiclass": ["multiclass_svm"],
            "nuclear": ["nuclear_svm", "uniform_completion"],
            "quadratic": ["auc", "mean_variance", "policy_evaluation"],
            "regularized": ["elastic_net", "svm"],
            "robust": ["dro"],
        },
    )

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
