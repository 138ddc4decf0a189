"""The estimators and results that releases left in tests/io/pickled_v1. None may change."""

import pickle

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from fsopt import Box, L1Ball, estimators, models
from fsopt.losses import Quantile
from tests.support import saved

_angles = np.arange(40)[:, None] * np.array([0.7, 1.9, 3.1])
X = pd.DataFrame(np.round(np.sin(_angles), 3), columns=["a", "b", "c"])
TARGETS = (X["a"] - 2 * X["b"] + np.round(np.cos(np.arange(40) * 5.3), 3)).to_numpy()
LABELS = np.where(TARGETS > 0.5, "yes", "no")
GROUPS = np.where(np.arange(40) % 3, "young", "old")

ESTIMATORS = {
    "auc": lambda: estimators.AUCClassifier(domain=L1Ball(1)),
    "elastic-net": lambda: estimators.ElasticNetRegressor(l1=0.1, domain=Box(-1, [1, 2, 3])),
    "f1": lambda: estimators.F1Classifier(l2=0.1),
    "group-risk": lambda: estimators.GroupRiskClassifier(),
    "neyman-pearson": lambda: estimators.NeymanPearsonClassifier(
        alpha=0.3, delta=0.2, random_state=0
    ),
    "robust": lambda: estimators.RobustClassifier(penalty=3, l1=0.01),
    "svm": lambda: estimators.SVMClassifier(),
}

# These are in additive_estimators.pickle.
ESTIMATORS |= {
    "fair": lambda: estimators.FairClassifier(bound=0.2, knots=3, monotone={"a": "increasing"}),
    "regression": lambda: estimators.LinearRegressor(loss=Quantile(0.8), knots={"b": 3}),
}

PROBLEMS = saved.PROBLEMS | {
    "svm": lambda: models.svm(X, LABELS, l2=0.1),
    "elastic-net": lambda: models.elastic_net(X, TARGETS, l1=0.1, l2=0.1),
    "group-risk": lambda: models.group_risk(X, LABELS, GROUPS, level=0.6, radius=2),
    "auc": lambda: models.auc(X, LABELS, domain=L1Ball(1)),
    "nuclear-svm": lambda: models.nuclear_svm(saved.X.reshape(3, 2, 3), [1, -1, 1], radius=1),
}


def fit(name, estimator):
    arguments = {"group-risk": {"groups": GROUPS}, "fair": {"sensitive_features": GROUPS}}
    return estimator.fit(
        X, LABELS if is_classifier(estimator) else TARGETS, **arguments.get(name, {})
    )


class Unpickler(pickle.Unpickler):
    """NumPy 2 wrote the files, and NumPy 1 keeps the same functions in `numpy.core`."""

    def find_class(self, module, name):
        if np.lib.NumpyVersion(np.__version__) < "2.0.0":
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)
