"""The methods by name, and the one that "auto" picks for each problem class.

The tables hold names, so that a solve imports only the family that it runs. "family:Name" stands
for `Name` of `fsopt.methods.family`, and a problem class takes the row of its nearest base.
"""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any

from fsopt import _lazy
from fsopt.data.checks import as_choice
from fsopt.methods.base import Method
from fsopt.problems.base import Problem

# A name that several families share has a row for each problem class.
METHODS: dict[str, str | dict[str, str]] = {
    "am-fls": "level_set:FeasibleLevelSet",
    "in-ls": "level_set:InexactNewtonLevelSet",
    "agm-inf": "agm:InfiniteMemory",
    "agm-1": "agm:OneMemory",
    "rspd-sc": "rspd:StronglyConvexRspd",
    "rspd": "rspd:Rspd",
    "arspd": "rspd:AdaptiveRspd",
    "pdsg": "rspd:Pdsg",
    "svrpda-1": "svrpda:MeanJacobians",
    "svrpda-2": "svrpda:SampledJacobians",
    "nerml": "nerml:Nerml",
    "mirror-level": "nerml:MirrorLevel",
    "mirror-descent": "nerml:MirrorDescent",
    "smoothed-cg": "nerml:SmoothedConditionalGradient",
    "coordinate": {
        "ChainM3N": "chain:ChainCoordinate",
        "F1Problem": "f1:F1CuttingPlanes",
        "RegularizedProblem": "coordinate:Coordinate",
        "RobustProblem": "coordinate.robust:RobustCoordinate",
    },
    "newton": {
        "ChainProblem": "chain:ChainNewton",
        "CompositeProblem": "proximal_newton:ProximalNewton",
        "CompositionProblem": "proximal_newton:ProximalNewton",
        "LPBoostProblem": "lpboost:LPBoostNewton",
        "MulticlassSVM": "multiclass:MulticlassNewton",
        "QuadraticProblem": "quadratic:QuadraticNewton",
        "RegularizedProblem": "newton:Newton",
        "RobustProblem": "robust_newton:RobustNewton",
    },
}

# A method's name, or "family:function" for a function that picks one for the problem.
FASTEST: dict[str, str] = {
    "ChainCRF": "newton",
    "ChainM3N": "chain:fastest_for_margins",
    "CompositeProblem": "agm-1",
    "CompositionProblem": "svrpda-1",
    "ConstrainedProblem": "am-fls",
    "F1Problem": "coordinate",
    "LPBoostProblem": "newton",
    "MulticlassSVM": "newton",
    "QuadraticProblem": "newton",
    "RegularizedProblem": "coordinate:cheaper_method",
    "RobustProblem": "coordinate.robust:cheaper_for_robust",
    "SaddleProblem": "nerml",
}

# The methods that run on Dask partitions. "auto" picks the first.
ON_PARTITIONS: dict[str, list[str]] = {
    "ConstrainedProblem": ["am-fls", "in-ls"],
    "RegularizedProblem": ["newton"],
}


def method_class(problem: Problem, name: str) -> type[Method] | None:
    """The class that runs `name` on this problem, if there is one."""
    entry = METHODS.get(name)
    place = _row(entry, problem) if isinstance(entry, dict) else entry
    if place is None:
        return None
    kind = _load(place)
    return kind if isinstance(problem, kind.takes) else None


def resolve_name(problem: Problem, method: str) -> str:
    """The name of the method to run."""
    as_choice(method, "method", ["auto", *METHODS])
    if problem._is_partitioned:
        able = _row(ON_PARTITIONS, problem)
        if method not in ("auto", *able):
            raise ValueError(
                f"Method {method!r} cannot run this problem on Dask partitions; choose from "
                f"{', '.join(map(repr, ['auto', *able]))}."
            )
        return able[0] if method == "auto" else method
    if method == "auto":
        choice = _row(FASTEST, problem)
        return choice if choice in METHODS else _load(choice)(problem)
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


def _row(table: Mapping[str, Any], problem: Problem) -> Any:
    """None if there is none. A user's subclass may have any name, so it does not count."""
    bases = (each for each in type(problem).__mro__ if each.__module__.startswith("fsopt."))
    return next((table[each.__name__] for each in bases if each.__name__ in table), None)


@cache
def _load(place: str) -> Any:
    family, name = place.split(":")
    return _lazy.load(f"fsopt.methods.{family}", name)
