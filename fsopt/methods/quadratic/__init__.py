"""The method that "auto" picks for the quadratic models."""

from fsopt.methods.quadratic.newton import QuadraticNewton

__all__ = ["QuadraticNewton"]
