"""The methods by name, and the one that "auto" picks for each problem class."""

from typing import Any

from fsopt.data.checks import as_choice
from fsopt.methods.base import Method
from fsopt.methods.options import Algorithm, option_defaults
from fsopt.problems.base import Problem
from fsopt.solving.places import load_class, row_for

METHODS: dict[str, str] = {
    "am-fls": "methods.level_set:AMFLS",
    "in-ls": "methods.level_set:INLS",
    "agm-inf": "methods.agm:AGMInf",
    "agm-1": "methods.agm:AGM1",
    "rspd-sc": "methods.rspd:RSPDSC",
    "rspd": "methods.rspd:RSPD",
    "arspd": "methods.rspd:ARSPD",
    "pdsg": "methods.rspd:PDSG",
    "svrpda-1": "methods.svrpda:SVRPDA1",
    "svrpda-2": "methods.svrpda:SVRPDA2",
    "nerml": "methods.nerml:NERML",
    "mirror-level": "methods.nerml:MirrorLevel",
    "mirror-descent": "methods.nerml:MirrorDescent",
    "smoothed-cg": "methods.nerml:SmoothedCG",
    "coordinate": "solving.families:Coordinate",
    "newton": "solving.families:Newton",
}

# A method's name, or the place of a function that picks one for the problem.
FASTEST: dict[str, str] = {
    "BilinearSaddleProblem": "nerml",
    "ChainCRF": "newton",
    "ChainM3N": "methods.chain:fastest_for_margins",
    "CompositeProblem": "agm-1",
    "CompositionProblem": "svrpda-1",
    "ConstrainedProblem": "methods.level_set.methods:cheaper_for_caps",
    "F1Problem": "coordinate",
    "LPBoostProblem": "newton",
    "MulticlassSVM": "newton",
    "QuadraticProblem": "newton",
    "RegularizedProblem": "methods.coordinate:cheaper_method",
    "RobustProblem": "methods.coordinate.robust:cheaper_for_robust",
    "SaddleProblem": "methods.rspd.methods:restarts_for",
}

# The methods that run on Dask partitions, and take a general program. "auto" picks the first.
ALL_ROUNDERS: dict[str, list[str]] = {
    "ConstrainedProblem": ["am-fls", "in-ls"],
    "RegularizedProblem": ["newton"],
}


def method_class(problem: Problem, name: str) -> type[Method] | None:
    """The class of that name, if it takes this problem."""
    kind = load_class(METHODS[name]) if name in METHODS else None
    return kind if kind is not None and kind.accepts(problem) else None


def fastest_method(problem: Problem, has_options: bool = False) -> str:
    """Where there is an all-rounder, only it has options."""
    needs_options = has_options and row_for(ALL_ROUNDERS, problem) is not None
    if problem._is_partitioned or problem._general_form or needs_options:
        return row_for(ALL_ROUNDERS, problem)[0]
    choice = row_for(FASTEST, problem)
    return choice if choice in METHODS else load_class(choice)(problem)


def build_method(problem: Problem, method: Method | str, options: dict[str, Any]) -> Method:
    """The method to run, once it is known to take the problem."""
    if isinstance(method, Method):
        if options:
            raise TypeError(
                f"{next(iter(options))} is not an argument of solve; with an instance as method, "
                f"give its options to {type(method).__name__}(...)."
            )
        _check_takes(problem, type(method))
    else:
        kind = load_class(METHODS[_as_name(method, problem, bool(options))])
        _check_takes(problem, kind)
        known = option_defaults(kind)
        for option in options:
            if option not in known:
                offer = f"its options are {', '.join(known)}" if known else "it has none"
                raise TypeError(f"Method {kind.name!r} has no option {option!r}; {offer}.")
        method = kind(**options)
    assert isinstance(method, Method)
    if problem._general_form:
        method.check_form(problem._general_form)
    if problem._is_partitioned:
        method.check_partitions()
    return method


def _as_name(method: Any, problem: Problem, has_options: bool) -> str:
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method is a class; give an instance, {method.__name__}().")
    if isinstance(method, Algorithm):
        raise TypeError(f"method is an oracle; give AMFLS(oracle={method!r}).")
    name = as_choice(method, "method", ["auto", *METHODS])
    return fastest_method(problem, has_options) if name == "auto" else name


def _check_takes(problem: Problem, kind: type[Method]) -> None:
    if problem._is_partitioned or problem._general_form:
        able = row_for(ALL_ROUNDERS, problem)
        if any(issubclass(kind, load_class(METHODS[name])) for name in able):
            return
    elif kind.accepts(problem):
        return
    else:
        able = [name for name in METHODS if method_class(problem, name)]
    choices = ", ".join(map(repr, ["auto", *able]))
    raise ValueError(f"Method {kind.name!r} {_refusal(problem)}; choose from {choices}.")


def _refusal(problem: Problem) -> str:
    if problem._is_partitioned:
        return "cannot run this problem on Dask partitions"
    form = f" with {problem._general_form}" if problem._general_form else ""
    return f"does not take a {type(problem).__name__}{form}"
