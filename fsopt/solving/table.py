"""The methods by name, and the one that "auto" picks for each problem class."""

import inspect
from collections.abc import Callable
from typing import Any

from fsopt.data.checks import as_choice
from fsopt.methods.agm import InfiniteMemory, OneMemory
from fsopt.methods.base import Method
from fsopt.methods.chain import ChainCoordinate, ChainNewton, fastest_for_margins
from fsopt.methods.coordinate import Coordinate, cheaper_method
from fsopt.methods.coordinate.robust import RobustCoordinate, cheaper_for_robust
from fsopt.methods.f1 import F1CuttingPlanes
from fsopt.methods.level_set import FeasibleLevelSet, InexactNewtonLevelSet
from fsopt.methods.lpboost import LPBoostNewton
from fsopt.methods.multiclass import MulticlassNewton
from fsopt.methods.nerml import MirrorDescent, MirrorLevel, Nerml, SmoothedConditionalGradient
from fsopt.methods.newton import Newton
from fsopt.methods.quadratic import QuadraticNewton
from fsopt.methods.robust_newton import RobustNewton
from fsopt.methods.rspd import AdaptiveRspd, Pdsg, Rspd, StronglyConvexRspd
from fsopt.methods.svrpda import MeanJacobians, SampledJacobians
from fsopt.problems.base import Problem
from fsopt.problems.bilinear.base import SaddleProblem
from fsopt.problems.bilinear.multiclass import MulticlassSVM
from fsopt.problems.chain import ChainCRF, ChainM3N
from fsopt.problems.composite import CompositeProblem
from fsopt.problems.composition import CompositionProblem
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.f1 import F1Problem
from fsopt.problems.lpboost import LPBoostProblem
from fsopt.problems.quadratic import QuadraticProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.robust import RobustProblem

# A name has one class for each kind of problem that it takes.
METHODS: dict[str, list[type[Method]]] = {
    "am-fls": [FeasibleLevelSet],
    "in-ls": [InexactNewtonLevelSet],
    "agm-inf": [InfiniteMemory],
    "agm-1": [OneMemory],
    "rspd-sc": [StronglyConvexRspd],
    "rspd": [Rspd],
    "arspd": [AdaptiveRspd],
    "pdsg": [Pdsg],
    "svrpda-1": [MeanJacobians],
    "svrpda-2": [SampledJacobians],
    "nerml": [Nerml],
    "mirror-level": [MirrorLevel],
    "mirror-descent": [MirrorDescent],
    "smoothed-cg": [SmoothedConditionalGradient],
    "coordinate": [Coordinate, RobustCoordinate, F1CuttingPlanes, ChainCoordinate],
    "newton": [Newton, RobustNewton, LPBoostNewton, ChainNewton, QuadraticNewton, MulticlassNewton],
}

# A name, or a function that picks one for the problem.
FASTEST: dict[type, str | Callable[[Any], str]] = {
    MulticlassSVM: "newton",
    ChainCRF: "newton",
    ChainM3N: fastest_for_margins,
    ConstrainedProblem: "am-fls",
    CompositeProblem: "agm-1",
    CompositionProblem: "svrpda-1",
    RegularizedProblem: cheaper_method,
    F1Problem: "coordinate",
    LPBoostProblem: "newton",
    QuadraticProblem: "newton",
    RobustProblem: cheaper_for_robust,
    SaddleProblem: "nerml",  # last, so that its subclasses can choose otherwise
}


def method_class(problem: Problem, name: str) -> type[Method] | None:
    """The class that runs `name` on this problem, if there is one."""
    return next((each for each in METHODS.get(name, []) if isinstance(problem, each.takes)), None)


def resolve_name(problem: Problem, method: str) -> str:
    """The name of the method to run."""
    as_choice(method, "method", ["auto", *METHODS])
    if problem._is_partitioned:
        able = ["am-fls", "in-ls"] if isinstance(problem, ConstrainedProblem) else ["newton"]
        if method not in ("auto", *able):
            raise ValueError(
                f"Method {method!r} cannot run this problem on Dask partitions; choose from "
                f"{', '.join(map(repr, ['auto', *able]))}."
            )
        return able[0] if method == "auto" else method
    if method == "auto":
        choice = next(name for kind, name in FASTEST.items() if isinstance(problem, kind))
        return choice if isinstance(choice, str) else choice(problem)
    if method_class(problem, method) is None:
        fitting = [name for name in METHODS if method_class(problem, name)]
        raise ValueError(
            f"Method {method!r} does not take a {type(problem).__name__}; choose from "
            f"{', '.join(map(repr, ['auto', *fitting]))}."
        )
    return method


def build_method(problem: Problem, name: str, options: dict[str, Any]) -> Method:
    kind = method_class(problem, name)
    assert kind is not None
    if options:
        known = inspect.signature(kind).parameters
        for option in options:
            if option not in known:
                offer = f"its options are {', '.join(known)}" if known else "it has none"
                raise TypeError(f"Method {name!r} has no option {option!r}; {offer}.")
    method = kind(**options)
    if problem._is_partitioned and options.get("oracle", "newton") != "newton":
        raise ValueError(
            f"Oracle {options['oracle']!r} cannot run on Dask partitions; use oracle='newton'."
        )
    return method
