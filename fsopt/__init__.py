"""Convex learning over sums of data, with a certificate for every answer."""

import importlib as _importlib
import types as _types

from fsopt import losses, models, primitives
from fsopt.io.libsvm import read_libsvm
from fsopt.io.saved import load, load_metadata, save
from fsopt.problems.base import CertificateError
from fsopt.problems.bilinear.cuts import Cut, ExecutionProtocol
from fsopt.problems.bilinear.general import BilinearProblem
from fsopt.problems.composite import CompositeProblem
from fsopt.problems.composition import CompositionProblem
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.solving.path import solve_path
from fsopt.solving.result import ConvergenceWarning, Result, Status
from fsopt.solving.solve import solve
from fsopt.solving.verify import verify
from fsopt.terms.domains import Box, ElasticNetBall, L1Ball, L2Ball, NuclearBall, Simplex
from fsopt.terms.risk import Risk

__version__ = "0.1.0"

__all__ = [
    "BilinearProblem",
    "Box",
    "CertificateError",
    "CompositeProblem",
    "CompositionProblem",
    "ConstrainedProblem",
    "ConvergenceWarning",
    "Cut",
    "ElasticNetBall",
    "ExecutionProtocol",
    "L1Ball",
    "L2Ball",
    "NuclearBall",
    "RegularizedProblem",
    "Result",
    "Risk",
    "Simplex",
    "Status",
    "load",
    "load_metadata",
    "losses",
    "models",
    "primitives",
    "read_libsvm",
    "save",
    "solve",
    "solve_path",
    "verify",
]


def __getattr__(name: str) -> _types.ModuleType:
    """The parts that need an extra load on first use."""
    if name in ("estimators", "plot", "testing"):
        return _importlib.import_module(f"fsopt.{name}")
    raise AttributeError(f"module 'fsopt' has no attribute {name!r}")
