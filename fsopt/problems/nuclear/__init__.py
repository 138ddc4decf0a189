"""Problems over a nuclear-norm ball, whose points stay as low-rank factors."""

from fsopt.problems.nuclear.completion import CompletionProblem
from fsopt.problems.nuclear.svm import NuclearSVMProblem

__all__ = ["CompletionProblem", "NuclearSVMProblem"]
