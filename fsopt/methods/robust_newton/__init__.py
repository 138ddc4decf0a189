"""Newton's method for the distributionally robust problem."""

from fsopt.methods.robust_newton.method import RobustNewton

__all__ = ["RobustNewton"]
