"""The methods by name, and the one that "auto" picks for each problem class."""

import inspect
from typing import Any

from fsopt.data.checks import as_choice
from fsopt.methods.base import Method
from fsopt.methods.level_set import FeasibleLevelSet, InexactNewtonLevelSet
from fsopt.problems.base import Problem
from fsopt.problems.constrained import ConstrainedProblem

METHODS: dict[str, type[Method]] = {
    "am-fls": FeasibleLevelSet,
    "in-ls": InexactNewtonLevelSet,
}

FASTEST: dict[type[Problem], str] = {
    ConstrainedProblem: "am-fls",
}


def resolve_name(problem: Problem, method: str) -> str:
    """The name of the method to run."""
    as_choice(method, "method", ["auto", *METHODS])
    if method == "auto":
        return next(name for kind, name in FASTEST.items() if isinstance(problem, kind))
    if not isinstance(problem, METHODS[method].takes):
        fitting = [name for name, each in METHODS.items() if isinstance(problem, each.takes)]
        raise ValueError(
            f"Method {method!r} does not take a {type(problem).__name__}; choose from "
            f"{', '.join(map(repr, ['auto', *fitting]))}."
        )
    return method


def build_method(name: str, options: dict[str, Any]) -> Method:
    if options:
        known = inspect.signature(METHODS[name]).parameters
        for option in options:
            if option not in known:
                offer = f"its options are {', '.join(known)}" if known else "it has none"
                raise TypeError(f"Method {name!r} has no option {option!r}; {offer}.")
    return METHODS[name](**options)
