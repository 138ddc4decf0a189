"""The methods that "auto" picks for chain models."""

from fsopt.methods.chain.coordinate import ChainCoordinate
from fsopt.methods.chain.newton import ChainNewton, fastest_for_margins

__all__ = ["ChainCoordinate", "ChainNewton", "fastest_for_margins"]
