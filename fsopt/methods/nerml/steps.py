"""The dual methods without a bundle."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fsopt.data.checks import LARGEST_MAGNITUDE, as_count, as_number
from fsopt.methods.base import Stall
from fsopt.methods.nerml.search import Certificates, DualMethod, Search
from fsopt.problems.bilinear.cuts import Cut, aggregate

FIRST_BUDGET = 16


class MirrorDescent(DualMethod):
    """Mirror Descent on the dual, with the primal point recovered from its certificate.

    From Cox, Juditsky and Nemirovski, "Dual subgradient algorithms for large-scale
    nonsmooth learning problems". With a budget of T oracle calls, the step at a subgradient g is
    `Omega / (sqrt(T) |g|)`, where Omega is the radius of the dual domain.

    Parameters
    ----------
    budget : int, optional
        T. The method then runs once, as printed, and ends with a gap of at most
        `Omega * L / sqrt(T)`, where L bounds `|g|`. By default it runs with T = 16, 32, 64, ...

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import MirrorDescent
    >>> A, b = [[1, 0], [0, 1], [1, 1]], [1, 1, 0]
    >>> oracle = lambda z: -np.sign(z)  # X is the square from -1 to 1
    >>> problem = fsopt.BilinearProblem(A, b, oracle, dual_domain=fsopt.L1Ball(1))
    >>> result = fsopt.solve(problem, MirrorDescent(budget=1000), tol=0.05)
    >>> print(result.status, round(result.objective, 1))
    optimal 0.7
    """

    name = "mirror-descent"

    def __init__(self, *, budget: int | None = None) -> None:
        self.budget = None if budget is None else as_count(budget, "budget", at_least=1)

    @property
    def _is_as_printed(self) -> bool:
        return self.budget is not None

    def certificates(self, search: Search, first: Cut) -> Certificates:
        if self.budget is None:
            for doublings in itertools.count():
                yield from self.stage(search, FIRST_BUDGET << doublings)
        else:
            for mean in self.stage(search, self.budget):
                yield mean
            search.prove(mean)
        return Stall(f"Mirror Descent used its budget of {self.budget} calls; raise budget or tol.")

    @staticmethod
    def stage(search: Search, budget: int) -> Iterator[Cut]:
        """The last resolution is at most Omega L / sqrt(budget)."""
        setup, total = search.setup, 0.0
        y, mean = setup.centre, None
        for _ in range(budget):
            cut = search.query(y)
            length = setup.dual_norm(cut.slope)
            if length == 0:
                yield cut
                return
            step = setup.omega_radius / (math.sqrt(budget) * length)
            mean = cut if mean is None else aggregate([mean, cut], np.array([total, step]))
            total += step
            y = setup.mirror(setup.omega_gradient(y) - step * cut.slope)
            yield mean


class SmoothedCG(DualMethod):
    """Conditional gradient steps of length 2 / (t + 2) on a smoothed primal objective.

    From Cox, Juditsky and Nemirovski, "Dual subgradient algorithms for large-scale
    nonsmooth learning problems". The maximum over y is smoothed by subtracting
    `beta * omega(y)`, where omega is the dual domain's distance-generating function.

    Parameters
    ----------
    smoothing : float, optional
        A fixed beta, as printed: `eps / Omega**2` for an error of eps, where Omega is the radius of
        the dual domain. By default beta is `L / (Omega * sqrt(t + 1))` at step t, where L is the
        largest dual norm of a subgradient so far.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import SmoothedCG
    >>> A, b = [[1, 0], [0, 1], [1, 1]], [1, 1, 0]
    >>> oracle = lambda z: -np.sign(z)  # X is the square from -1 to 1
    >>> problem = fsopt.BilinearProblem(A, b, oracle, dual_domain=fsopt.L1Ball(1))
    >>> result = fsopt.solve(problem, SmoothedCG(smoothing=0.05), tol=0.05)
    >>> print(result.status, round(result.objective, 1))
    optimal 0.7
    """

    name = "smoothed-cg"

    def __init__(self, *, smoothing: float | None = None) -> None:
        if smoothing is not None:
            # Below this, a subgradient divided by it could overflow.
            smoothing = as_number(smoothing, "smoothing", at_least=1 / LARGEST_MAGNITUDE)
        self.smoothing = smoothing

    @property
    def _is_as_printed(self) -> bool:
        return self.smoothing is not None

    def certificates(self, search: Search, first: Cut) -> Certificates:
        setup, mean = search.setup, first
        lipschitz = setup.dual_norm(first.slope)
        if lipschitz * setup.omega_radius == 0:
            return None
        for t in itertools.count():
            beta = self.smoothing or lipschitz / (setup.omega_radius * math.sqrt(t + 1))
            cut = search.query(setup.mirror(-mean.slope / beta))
            lipschitz = max(lipschitz, setup.dual_norm(cut.slope))
            mean = aggregate([mean, cut], np.array([t, 2.0]))
            yield mean
        return None
