"""A bilinear saddle problem over a user's own set, which is known only by an oracle."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import Vector, as_vector
from fsopt.data.names import entry_names
from fsopt.data.stack import Meter
from fsopt.problems.base import Assessment, CertificateError, Proof, Recheck, Sizes
from fsopt.problems.bilinear.base import BUNDLE_ACCURACY, BilinearSaddleProblem, SaddleJudge
from fsopt.problems.bilinear.linear_maps import StoredMatrix, as_linear_map
from fsopt.problems.bilinear.setups import (
    BoxSetup,
    CappedSimplexSetup,
    L1BallSetup,
    L2BallSetup,
    Setup,
    SimplicesSetup,
)
from fsopt.problems.plain import NOTHING, unconstrained
from fsopt.terms.domains import Box, Domain, L1Ball, L2Ball, Simplex
from fsopt.terms.minima import euclidean_norm


class BilinearProblem(BilinearSaddleProblem):
    """Minimise, over x in a convex and compact set X, the maximum of <y, A @ x - b> over y.

    Parameters
    ----------
    A : array_like, sparse matrix, data frame or scipy.sparse.linalg.LinearOperator
        A matrix is copied. An operator needs `matvec` and `rmatvec`, and must stay the same map.
    b : array_like
        An entry for each row of `A`.
    oracle : callable
        `oracle(z)` returns an x in X that minimises `z @ x`, even for z = 0. The lower bound is
        only as true as its answers are exact.
    dual_domain : Domain
        The set of y: an `L1Ball`, an `L2Ball`, a bounded `Box` or a `Simplex`.

    Notes
    -----
    X is the convex hull of the oracle's answers. `verify` cannot check that a result's `x` lies in
    it, so a warm start uses only a result's certificate. A pass is one product with `A` or its
    transpose.

    An operator of m rows and n columns must have an error of at most
    `(m + n + 16) * 2.2e-16 * F * norm(x)`, where F is its Frobenius norm. Work in float32, or an
    iterative solve, may not. F is estimated from 20 random products; the chance that it exceeds ten
    times the estimate is below 1e-15. One random test refuses a wrong transpose.

    Examples
    --------
    Least squares over a square, with a running sum as the operator:

    >>> import numpy as np
    >>> from scipy.sparse.linalg import LinearOperator
    >>> import fsopt
    >>> A = LinearOperator((2, 2), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], dtype=float)
    >>> oracle = lambda z: -np.sign(z)
    >>> problem = fsopt.BilinearProblem(A, [4, 6], oracle, dual_domain=fsopt.L2Ball(1))
    >>> round(fsopt.solve(problem).objective, 4)
    5.0
    """

    def __init__(
        self, A: Any, b: ArrayLike, oracle: Callable[[Vector], ArrayLike], *, dual_domain: Domain
    ) -> None:
        if not callable(oracle):
            raise TypeError(f"oracle must be a function, not {type(oracle).__name__}.")
        self._map, self._oracle = as_linear_map(A), oracle
        n_rows, self._n_features = self._map.shape
        self._offset = as_vector(b, "b", length=n_rows, per="row of A").copy()
        if isinstance(dual_domain, Box):
            dual_domain = dual_domain._for_columns(entry_names(A) or entry_names(b))
        self._setup, self._dual_domain = _setup_of(dual_domain, n_rows), dual_domain
        self._has_intercept = False
        self._precision = self._map.precision

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_matrix" in state:  # a pickle of fsopt 0.1.0
            self._map = StoredMatrix(vars(self).pop("_matrix"))

    def __repr__(self) -> str:
        return f"<BilinearProblem: {self._n_features} variables against {self._dual_domain!r}>"

    def _minimiser(self, y: Vector) -> Vector:
        answer = self._oracle(self._map.transposed_times(y))
        name = "The oracle's answer"
        return as_vector(answer, name, length=self._n_features, per="column of A").copy()

    def _sizes(self, x: Vector) -> Vector:
        return self._map.term_sizes(x) + np.abs(self._offset)

    def _objective(self, x: Vector) -> float:
        return -self._dual_domain._lowest(self._offset - self._map.times(x))

    def _bound(self, y: Vector) -> tuple[float, float]:
        """D(y), and its round-off."""
        x = self._minimiser(y)
        size = float(np.abs(y) @ self._sizes(x))
        size += self._map.norm_bound * euclidean_norm(x) * euclidean_norm(y)
        return float(y @ (self._map.times(x) - self._offset)), 2 * self._precision * size

    def _stall_advice(self) -> str:
        return "The oracle's answers may be inexact; make them exact, or raise tol."

    def _contradiction_advice(self) -> str:
        return "The oracle must return a minimiser over one fixed set; check it."

    def _judge(self, threads: int, meter: Meter) -> "BilinearJudge":
        return BilinearJudge(self, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        try:
            x = as_vector(x, "x", length=self._n_features, per="column of A")
            y = as_vector(certificate, "certificate", length=len(self._offset), per="row of A")
        except (TypeError, ValueError) as error:
            raise CertificateError(f"The result does not fit the problem: {error}") from None
        if intercept != 0:
            raise CertificateError("The result has an intercept, but the problem has none.")
        if not self._dual_domain._contains(y):
            raise CertificateError("The result's certificate is outside the dual domain.")
        bound, round_off = self._bound(y)
        sizes = self._sizes(x)
        reach = -self._dual_domain._lowest(sizes), -self._dual_domain._lowest(-sizes)
        assessment = unconstrained(self._objective(x))
        normwise = self._map.norm_bound * euclidean_norm(x) * _longest(self._dual_domain, len(y))
        slack = self._precision * (abs(reach[0]) + abs(reach[1]) + normwise)
        return Recheck(assessment, bound - round_off, NOTHING, slack, NOTHING, round_off)


class BilinearJudge(SaddleJudge):
    """One pass is one product with A or its transpose."""

    problem: BilinearProblem

    def __init__(self, problem: BilinearProblem, meter: Meter) -> None:
        super().__init__(problem, meter)
        self.setup, self.offset = problem._setup, problem._offset

    def sizes(self) -> Sizes:
        domain = self.problem._dual_domain
        terms = self.problem._sizes(self.problem._minimiser(self.setup.centre))
        size = -min(domain._lowest(terms), domain._lowest(-terms))
        # Without `b`, one answer of the oracle may be zero and tell nothing.
        size = size if terms.any() else self.problem._map.entry_size()
        return Sizes(
            objective=size, least_objective=size, unresolved=BUNDLE_ACCURACY * size, is_guessed=True
        )

    def project(self, point: Vector) -> Vector:
        """Only the oracle's answers are known to lie in X, so one stands in for any point."""
        return self.problem._minimiser(self.setup.centre)

    def oracle(self, y: Vector, accuracy: float, rng: np.random.Generator) -> tuple[Vector, Vector]:
        self.meter.count()
        atom = self.problem._minimiser(y)
        return atom, self.image(atom)

    def image(self, point: Vector) -> Vector:
        self.meter.count()
        return self.problem._map.times(point)

    def assess(self, point: Vector) -> Assessment:
        self.meter.count()
        return unconstrained(self.problem._objective(point))

    def prove(self, dual: Vector | None) -> Proof:
        self.meter.count(3)
        y = self.problem._dual_domain._nearest(self.setup.centre if dual is None else dual)
        bound, round_off = self.problem._bound(y)
        return Proof(bound - round_off, NOTHING, y)


def _setup_of(domain: Domain, size: int) -> Setup:
    if isinstance(domain, L1Ball):
        return L1BallSetup(size, domain.radius)
    if isinstance(domain, L2Ball):
        return L2BallSetup(size, domain.radius)
    if isinstance(domain, Simplex):
        domain._check_dimension(size)
        cap = domain._effective_cap
        return CappedSimplexSetup(size, cap) if cap < 1 else SimplicesSetup([1.0], size)
    if isinstance(domain, Box) and domain._bounded:
        domain._check_dimension(size)
        return BoxSetup(np.full(size, domain.lower), domain.upper)
    kind = ValueError if isinstance(domain, Box) else TypeError
    raise kind(f"dual_domain is {domain!r}; give an L1Ball, an L2Ball, a bounded Box or a Simplex.")


def _longest(domain: Domain, size: int) -> float:
    """At least the Euclidean norm of each point of a dual domain."""
    if isinstance(domain, Box):
        return euclidean_norm(np.full(size, np.maximum(-domain.lower, domain.upper)))
    return domain.radius if isinstance(domain, L1Ball | L2Ball) else 1.0
