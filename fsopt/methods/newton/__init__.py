"""Newton's method for a regularised problem."""

from fsopt.methods.newton.method import STEPS_FOR_BOUND, STEPS_FOR_ZEROS, Newton

__all__ = ["STEPS_FOR_BOUND", "STEPS_FOR_ZEROS", "Newton"]
