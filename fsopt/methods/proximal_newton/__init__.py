"""Newton's method on a user's own functions of a few variables."""

from fsopt.methods.proximal_newton.method import ProximalNewton

__all__ = ["ProximalNewton"]
