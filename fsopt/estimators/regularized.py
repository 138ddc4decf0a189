"""Pickles of fsopt 0.1.0 look for these classes here."""

from fsopt.estimators.regression import ElasticNetRegressor
from fsopt.estimators.svm import RobustClassifier, SVMClassifier

__all__ = ["ElasticNetRegressor", "RobustClassifier", "SVMClassifier"]
