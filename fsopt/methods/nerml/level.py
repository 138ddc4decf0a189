"""Level methods on the dual: Ben-Tal and Nemirovski's NERML, and Mirror Level."""

import math

import numpy as np

from fsopt.data.checks import as_count, as_flag, as_number
from fsopt.methods.nerml import printed
from fsopt.methods.nerml.bundle import Bundle
from fsopt.methods.nerml.search import Certificates, DualMethod, Search
from fsopt.problems.bilinear.cuts import Cut

# Mirror Level finds a certificate whose resolution is within this factor of the best.
NEARLY_BEST = 0.9


class NERML(DualMethod):
    """The non-Euclidean restricted memory level method, on the dual.

    From Cox, Juditsky and Nemirovski, "Dual subgradient algorithms for large-scale
    nonsmooth learning problems", after Ben-Tal and Nemirovski, "Non-Euclidean restricted memory
    level method for large-scale convex optimization". A phase starts from a certificate of
    resolution f. It calls the oracle at the nearest point where every cut reaches the level
    `gamma * f`, until a mean of the cuts has a resolution below
    `(gamma + theta * (1 - gamma)) * f`.

    Parameters
    ----------
    memory : int, optional
        The number of cuts kept beside the newest. By default 10, or up to 100 for the low-rank
        models.
    gamma, theta : float
        Both are between 0 and 1.
    as_printed : bool
        Whether to start every phase from the centre of the dual domain, find the best certificate
        at every step, and leave the cuts as the oracle gives them. That is much slower.

    Notes
    -----
    More `memory` usually saves oracle calls, so try 30 if a run is slow. Each cut holds two vectors
    of the dual's size, and a primal point. As printed, each oracle call takes about thirty
    projections.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import NERML
    >>> A, b = [[1, 0], [0, 1], [1, 1]], [1, 1, 0]
    >>> oracle = lambda z: -np.sign(z)  # X is the square from -1 to 1
    >>> problem = fsopt.BilinearProblem(A, b, oracle, dual_domain=fsopt.L1Ball(1))
    >>> result = fsopt.solve(problem, NERML(memory=5))
    >>> print(result.status, round(result.objective, 4))
    optimal 0.6667
    """

    name = "nerml"

    def __init__(
        self,
        memory: int | None = None,
        gamma: float = 0.5,
        theta: float = 0.5,
        *,
        as_printed: bool = False,
    ) -> None:
        self.memory = None if memory is None else as_count(memory, "memory", at_least=1)
        self.gamma = as_number(gamma, "gamma", above=0, below=1)
        self.theta = as_number(theta, "theta", above=0, below=1)
        self.as_printed = as_flag(as_printed, "as_printed")

    @property
    def _is_as_printed(self) -> bool:
        return self.as_printed

    def certificates(self, search: Search, first: Cut) -> Certificates:
        memory = self.memory or search.judge.memory
        if self.as_printed:
            return printed.nerml(search, first, memory, self.gamma, self.theta)
        return self._recentred(search, first, memory)

    def _recentred(self, search: Search, first: Cut, memory: int) -> Certificates:
        """Each phase is centred on the last certificate's dual point."""
        best, recent = first, list[Cut]()
        while True:
            level = self.gamma * best.resolution
            threshold = level + self.theta * (best.resolution - level)
            y, z = best.y, search.setup.omega_gradient(best.y)
            bundle = Bundle(search.setup, [best, *recent])
            while True:
                bundle.add(search.query(y))
                bundle.cuts = [search.deepen(cut) for cut in bundle.cuts]
                last = y
                y, is_separated = bundle.project(z, level, threshold)
                if is_separated:
                    break
                if np.array_equal(y, last) and search.judge.has_exact_oracle:
                    return None
                bundle.compress(memory)
                yield best
            best, recent = bundle.aggregate(), bundle.cuts[::-1][: memory - 1][::-1]
            yield best


class MirrorLevel(DualMethod):
    """The level method with full memory, on the dual.

    From Cox, Juditsky and Nemirovski, "Dual subgradient algorithms for large-scale
    nonsmooth learning problems". If the best certificate has resolution f, the next oracle call is
    at the nearest point where every cut reaches the level `gamma * f`. Each time f has fallen by
    the factor `gamma`, a new phase drops the cuts that the certificate does not use.

    Parameters
    ----------
    gamma : float
        Between 0 and 1.
    as_printed : bool
        Whether to find the best certificate exactly, rather than within a tenth, and leave the cuts
        as the oracle gives them.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.algorithms import MirrorLevel
    >>> A, b = [[1, 0], [0, 1], [1, 1]], [1, 1, 0]
    >>> oracle = lambda z: -np.sign(z)  # X is the square from -1 to 1
    >>> problem = fsopt.BilinearProblem(A, b, oracle, dual_domain=fsopt.L1Ball(1))
    >>> result = fsopt.solve(problem, MirrorLevel(gamma=0.3))
    >>> print(result.status, round(result.objective, 4))
    optimal 0.6667
    """

    name = "mirror-level"

    def __init__(self, gamma: float = 0.5, *, as_printed: bool = False) -> None:
        self.gamma = as_number(gamma, "gamma", above=0, below=1)
        self.as_printed = as_flag(as_printed, "as_printed")

    @property
    def _is_as_printed(self) -> bool:
        return self.as_printed

    def certificates(self, search: Search, first: Cut) -> Certificates:
        if self.as_printed:
            return printed.mirror_level(search, first, self.gamma)
        return self._nearly_best(search, first)

    def _nearly_best(self, search: Search, first: Cut) -> Certificates:
        setup, best, y, opening = search.setup, first, first.y, math.inf
        bundle = Bundle(setup, [first])
        weights = np.ones(1)
        while True:
            z = setup.omega_gradient(y)
            # The best certificate: levels just below the resolution, until one can be reached.
            while bundle.project(z, NEARLY_BEST * best.resolution, self._sharper(best))[1]:
                better = bundle.aggregate()
                if not better.resolution < best.resolution:
                    return None
                best, weights = better, bundle.multipliers.copy()
                if best.resolution <= search.round_off:
                    break
            yield best
            if best.resolution < self.gamma * opening:
                opening, z = best.resolution, np.zeros(setup.size)
                bundle.keep(sorted({0, *np.flatnonzero(weights).tolist()}))
            bundle.multipliers[:] = 0
            last, level = y, self.gamma * NEARLY_BEST * best.resolution
            y, _ = bundle.project(z, level, self._sharper(best))
            if np.array_equal(y, last) and best.resolution < opening:
                return None
            bundle.add(search.query(y))
            bundle.cuts = [search.deepen(cut) for cut in bundle.cuts]

    @staticmethod
    def _sharper(best: Cut) -> float:
        return (1 + NEARLY_BEST) / 2 * best.resolution
