"""Coordinate methods for regularised problems."""

from fsopt.methods.coordinate.costs import is_cheaper_than_newton
from fsopt.methods.coordinate.method import Coordinate

__all__ = ["Coordinate", "is_cheaper_than_newton"]
