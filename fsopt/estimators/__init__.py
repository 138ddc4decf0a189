"""The models as scikit-learn estimators."""

from fsopt.extras import require

require("sklearn", extra="sklearn", package="scikit-learn")

from fsopt.estimators.group_risk import GroupRiskClassifier  # noqa: E402
from fsopt.estimators.neyman_pearson import NeymanPearsonClassifier  # noqa: E402
from fsopt.estimators.ranking import AUCClassifier, F1Classifier  # noqa: E402
from fsopt.estimators.rates import ErrorRates  # noqa: E402
from fsopt.estimators.regularized import (  # noqa: E402
    ElasticNetRegressor,
    RobustClassifier,
    SVMClassifier,
)

__all__ = [
    "AUCClassifier",
    "ElasticNetRegressor",
    "ErrorRates",
    "F1Classifier",
    "GroupRiskClassifier",
    "NeymanPearsonClassifier",
    "RobustClassifier",
    "SVMClassifier",
]
