"""`solve_path`: one problem at several values of a parameter, each solve starting from the last."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import Vector, as_choice, as_count, as_number, as_vector
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.risks.stating import generalised, simplest
from fsopt.solving.result import Result, Status
from fsopt.solving.solve import solve

PathProblem = RegularizedProblem | ConstrainedProblem


@dataclass(frozen=True, eq=False, repr=False)
class SolutionPath(Sequence[Result]):
    """The results along a path: `path[i]` solves `problems[i]`, with `parameter` at `values[i]`."""

    parameter: str
    values: Vector
    problems: tuple[PathProblem, ...]
    _results: tuple[Result, ...]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "SolutionPath": ...

    def __getitem__(self, index: int | slice) -> "Result | SolutionPath":
        if isinstance(index, slice):
            parts = self.values[index], self.problems[index], self._results[index]
            return SolutionPath(self.parameter, *parts)
        return self._results[index]

    def __repr__(self) -> str:
        return (
            f"<SolutionPath: {len(self)} value{'' if len(self) == 1 else 's'} of {self.parameter}>"
        )

    def __str__(self) -> str:
        lines = [f"{self.parameter:<12}{'status':<12}{'objective':<17}{'gap':<10}passes"]
        for value, result in zip(self.values, self, strict=True):
            figures = f"{result.objective:<17.9g}{result.gap:<10.2g}{result.passes:.0f}"
            lines.append(f"{value:<12.5g}{result.status:<12}{figures}")
        return "\n".join(lines)


def solve_path(
    problem: PathProblem,
    *,
    l1: ArrayLike | None = None,
    l2: ArrayLike | None = None,
    level: ArrayLike | None = None,
    constraint: int | str = 0,
    **arguments: Any,
) -> SolutionPath:
    """Solves a problem at several values of one parameter, each time starting from the last.

    The problems share their data, which is neither checked again nor copied.

    Parameters
    ----------
    problem : RegularizedProblem or ConstrainedProblem
    l1, l2, level : array_like, optional
        The values, in the order in which to solve them. Give exactly one of the three. Where the
        problem has a penalty for each coefficient, the values multiply that vector.
    constraint : int or str
        The index or the name of the constraint whose `level` varies.
    **arguments
        They go to each `solve`. `warm_start` serves only until a result can take its place.

    Returns
    -------
    sequence of Result
        It also has the name `parameter`, its `values`, and the `problems` that were solved.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.elastic_net([[1, 0], [0, 1]], [3, 1], l1=1, l2=0, intercept=False)
    >>> for result in fsopt.solve_path(problem, l1=[2, 0.5]):
    ...     print(result.x.round(2))
    [1. 0.]
    [2.5 0.5]
    """
    if not isinstance(problem, PathProblem):
        raise TypeError(
            f"problem is a {type(problem).__name__}; a path needs a RegularizedProblem or a "
            "ConstrainedProblem."
        )
    named = {"l1": l1, "l2": l2, "level": level}
    given = [(name, each) for name, each in named.items() if each is not None]
    if len(given) != 1:
        raise TypeError(f"Give exactly one of l1, l2 and level, not {len(given)}.")
    parameter, values = given[0][0], as_vector(given[0][1], given[0][0]).copy()
    if len(values) == 0:
        raise ValueError(f"{parameter} has no entries; give at least one value.")
    if parameter == "level" and isinstance(problem, RegularizedProblem):
        raise ValueError("A RegularizedProblem has no level; vary l1 or l2.")
    problems = tuple(_varied(problem, parameter, value, constraint) for value in values)
    results: list[Result] = []
    judges: list[Any] = []
    for each in map(copy.copy, problems):
        if isinstance(each, RegularizedProblem):
            each._path_judges = judges
        results.append(solve(each, **arguments))
        if results[-1].status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            arguments["warm_start"] = results[-1]
    return SolutionPath(parameter, values, problems, tuple(results))


def _varied(
    problem: PathProblem, parameter: str, value: float, constraint: int | str
) -> PathProblem:
    program = generalised(problem._program)
    change: Any = program.levels.copy()
    if parameter == "level":
        names, caps = [name for name, _ in problem._limits()], program.cap_places.tolist()
        if (place := _place_of(constraint, names)) not in caps:
            raise ValueError(
                f"{names[place]} is a row of a LinearConstraint, which has no level; give "
                "constraint, the index or the name of a risk's cap."
            )
        parameter, change[1 + caps.index(place)] = "levels", value
    else:
        pattern = getattr(program, parameter)
        change = as_number(value, parameter, at_least=0)
        if change and isinstance(pattern, np.ndarray):
            change *= pattern
    varied, is_constrained = copy.copy(problem), isinstance(problem, ConstrainedProblem)
    varied._hold(simplest(replace(program, **{parameter: change}), is_constrained=is_constrained))
    return varied


def _place_of(constraint: int | str, names: list[str]) -> int:
    if not names:
        raise ValueError("The problem has no constraint, so no level; vary l2.")
    if isinstance(constraint, str):
        if names.count(as_choice(constraint, "constraint", names)) > 1:
            raise ValueError(f"Several constraints are named {constraint!r}; give an index.")
        return names.index(constraint)
    if as_count(constraint, "constraint") >= len(names):
        raise ValueError(f"constraint is {constraint}; give an index below {len(names)}.")
    return constraint
