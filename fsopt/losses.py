"""The losses that have a parameter. The others are given by name."""

from fsopt.terms.losses import Huber, Quantile

__all__ = ["Huber", "Quantile"]
