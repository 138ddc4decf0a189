"""The models as scikit-learn estimators."""

from fsopt.extras import require

require("sklearn", extra="sklearn", package="scikit-learn")

from fsopt.estimators.fair import FairClassifier  # noqa: E402
from fsopt.estimators.group_risk import GroupRiskClassifier  # noqa: E402
from fsopt.estimators.neyman_pearson import NeymanPearsonClassifier  # noqa: E402
from fsopt.estimators.ranking import AUCClassifier, F1Classifier  # noqa: E402
from fsopt.estimators.rates import ErrorRates  # noqa: E402
from fsopt.estimators.regression import ElasticNetRegressor, LinearRegressor  # noqa: E402
from fsopt.estimators.svm import RobustClassifier, SVMClassifier  # noqa: E402

__all__ = [
    "AUCClassifier",
    "ElasticNetRegressor",
    "ErrorRates",
    "F1Classifier",
    "FairClassifier",
    "GroupRiskClassifier",
    "LinearRegressor",
    "NeymanPearsonClassifier",
    "RobustClassifier",
    "SVMClassifier",
]
