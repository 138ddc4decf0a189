"""The two methods that have a form for each of several problem classes."""

from typing import Any, ClassVar

from fsopt.methods.base import Method, Run, Settings
from fsopt.problems.base import Problem
from fsopt.solving.places import load_class, row_for


class Family(Method):
    forms: ClassVar[dict[str, str]]  # the place of each problem class's own steps

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return row_for(cls.forms, problem) is not None

    def run(self, judge: Any, settings: Settings) -> Run:
        return load_class(row_for(self.forms, judge.problem))().run(judge, settings)


class Newton(Family):
    """Newton's method, in the form that suits the problem. It has no options.

    Kinks are smoothed and corners get a barrier, and both tighten as the steps shrink. The
    multiclass SVM and LPBoost take the predictor-corrector steps of Mehrotra, "On the
    Implementation of a Primal-Dual Interior Point Method". Your own functions take proximal Newton
    steps. It suits high accuracy and raw columns.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import Newton
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> print(fsopt.solve(problem, Newton()).status)
    optimal
    """

    name = "newton"
    forms: ClassVar = {
        "ChainProblem": "methods.chain:ChainNewton",
        "CompositeProblem": "methods.proximal_newton:ProximalNewton",
        "CompositionProblem": "methods.proximal_newton:ProximalNewton",
        "LPBoostProblem": "methods.interior_point.lpboost:LPBoostNewton",
        "MulticlassSVM": "methods.interior_point.multiclass:MulticlassNewton",
        "QuadraticProblem": "methods.newton.quadratic_model:QuadraticNewton",
        "RegularizedProblem": "methods.newton.regularized:RegularizedNewton",
        "RobustProblem": "methods.newton.robust_model:RobustNewton",
    }


class Coordinate(Family):
    """Coordinate steps, on the primal or the dual as suits the problem. It has no options.

    A smooth loss with `l1` takes primal steps on a working set of columns. Other problems take
    dual steps on one row, sequence or cutting plane at a time. Under a cap, its multiplier moves
    between rounds of such steps. It suits large sparse data.

    Examples
    --------
    >>> import fsopt
    >>> from fsopt.algorithms import Coordinate
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> print(fsopt.solve(problem, Coordinate()).status)
    optimal
    """

    name = "coordinate"
    keeps_feasible = True
    forms: ClassVar = {
        "ChainM3N": "methods.chain:ChainCoordinate",
        "ConstrainedProblem": "methods.coordinate.capped:CappedCoordinate",
        "F1Problem": "methods.f1:F1CuttingPlanes",
        "RegularizedProblem": "methods.coordinate:RegularizedCoordinate",
        "RobustProblem": "methods.coordinate.robust:RobustCoordinate",
    }
