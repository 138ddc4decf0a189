"""Probabilities, for the classifiers whose scores are log-odds under the logistic loss."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.utils.metaestimators import available_if

from fsopt.data.checks import Vector
from fsopt.data.matrix import is_partitioned


def _has_log_odds(estimator: Any) -> bool:
    if getattr(estimator.loss, "name", estimator.loss) != "logistic":
        raise AttributeError('Only the scores of loss="logistic" are log-odds; fit with that loss.')
    return True


class LogOdds:
    @available_if(_has_log_odds)
    def predict_proba(self: Any, X: Any) -> Vector:
        """Each row's probability of each of `classes_`. It needs ``loss="logistic"``."""
        return np.exp(self.predict_log_proba(X))

    @available_if(_has_log_odds)
    def predict_log_proba(self: Any, X: Any) -> Vector:
        """The logarithm of `predict_proba`."""
        scores = self.decision_function(X)
        if not is_partitioned(scores):
            return _log_probabilities(scores)
        blocks = scores.to_dask_array() if hasattr(scores, "to_dask_array") else scores
        chunks = blocks.chunks[0], (2,)
        return blocks.map_blocks(_log_probabilities, new_axis=1, chunks=chunks, dtype=float)


def _log_probabilities(scores: Vector) -> Vector:
    """With several classes, each one's probability against the rest is scaled to a sum of 1."""
    if scores.ndim == 1:
        return special.log_expit(np.column_stack([-scores, scores]))
    return special.log_softmax(special.log_expit(scores), axis=1)
