"""Stochastic variance reduced primal-dual algorithms, after Devraj and Chen."""

from fsopt.methods.svrpda.methods import MeanJacobians, SampledJacobians

__all__ = ["MeanJacobians", "SampledJacobians"]
