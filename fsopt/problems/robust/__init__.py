"""Minimising a risk under the worst reweighting of its rows."""

from fsopt.problems.robust.judge import RobustDual, RobustJudge
from fsopt.problems.robust.problem import RobustProblem

__all__ = ["RobustDual", "RobustJudge", "RobustProblem"]
