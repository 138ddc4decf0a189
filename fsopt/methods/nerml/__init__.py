"""Methods that solve the dual, and recover the primal from an accuracy certificate."""

from fsopt.methods.nerml.level import MirrorLevel, Nerml
from fsopt.methods.nerml.steps import MirrorDescent, SmoothedConditionalGradient

__all__ = ["MirrorDescent", "MirrorLevel", "Nerml", "SmoothedConditionalGradient"]
