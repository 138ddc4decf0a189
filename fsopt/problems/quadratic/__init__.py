"""Convex quadratics of the scores: pairwise AUC, mean-variance portfolios, Bellman residuals."""

from fsopt.problems.quadratic.judge import QuadraticDual, QuadraticJudge
from fsopt.problems.quadratic.problem import (
    AUCProblem,
    MeanVarianceProblem,
    PolicyEvaluationProblem,
    QuadraticProblem,
)

__all__ = [
    "AUCProblem",
    "MeanVarianceProblem",
    "PolicyEvaluationProblem",
    "QuadraticDual",
    "QuadraticJudge",
    "QuadraticProblem",
]
