"""The method that "auto" picks for LPBoost."""

from fsopt.methods.lpboost.newton import LPBoostNewton

__all__ = ["LPBoostNewton"]
