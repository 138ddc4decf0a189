"""The Newton oracle, an extension of the paper."""

from fsopt.methods.level_set.newton.oracle import NewtonOracle

__all__ = ["NewtonOracle"]
