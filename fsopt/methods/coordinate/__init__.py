"""Coordinate methods for regularised problems."""

from fsopt.methods.coordinate.costs import cheaper_method
from fsopt.methods.coordinate.method import Coordinate

__all__ = ["Coordinate", "cheaper_method"]
