"""Execution protocols and accuracy certificates, after Nemirovski, Onn and Rothblum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import Vector, as_count, as_real_array, as_vector, as_weights
from fsopt.data.stack import Meter
from fsopt.problems.base import Point
from fsopt.problems.bilinear.base import BilinearSaddleProblem, SaddleJudge


@dataclass(frozen=True, eq=False)
class Cut:
    """One oracle call, or a weighted mean of some: the function u -> constant - <slope, u>.

    It is an accuracy certificate: with an exact oracle, P(x) - D(y) is at most its resolution.

    Attributes
    ----------
    constant : float
    slope : ndarray
    y : ndarray
        The dual point at which the oracle was called.
    x : ndarray
        The oracle's answer, which is a primal point.
    objective : float
        P(x).
    resolution : float
        The function's maximum over the dual domain.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.uniform_completion([0, 1], [0, 1], [2, 2], (2, 2), radius=2)
    >>> protocol = fsopt.ExecutionProtocol(problem)
    >>> cut = protocol.query()
    >>> print(cut.objective - 1 <= cut.resolution + 1e-9)  # the optimum is 1
    True
    """

    constant: float
    slope: Vector = field(repr=False)
    y: Vector = field(repr=False)
    _point: Point = field(repr=False)
    _judge: SaddleJudge = field(repr=False)

    @property
    def x(self) -> Any:
        return self._judge.unpack(self._point)[0]

    @cached_property
    def objective(self) -> float:
        """P(x), as the slope is b - Ax."""
        return self._judge.setup.support(-self.slope)

    @property
    def resolution(self) -> float:
        """The cut's maximum over the dual domain."""
        return self.constant + self.objective


def cut_at(judge: SaddleJudge, y: Vector, accuracy: float, rng: np.random.Generator) -> Cut:
    atom, image = judge.oracle(y, accuracy, rng)
    slope = judge.offset - image
    return Cut(float(slope @ y), slope, y, atom, judge)


def aggregate(cuts: Sequence[Cut], weights: Vector) -> Cut:
    """The mean of the cuts, for non-negative weights that are not all zero."""
    shares = weights / weights.sum()
    cuts, shares = [cuts[j] for j in np.flatnonzero(shares).tolist()], shares[shares > 0]
    if len(cuts) == 1:
        return cuts[0]
    judge = cuts[0]._judge
    return Cut(
        float(shares @ [cut.constant for cut in cuts]),
        shares @ np.array([cut.slope for cut in cuts]),
        shares @ np.array([cut.y for cut in cuts]),
        judge.mix([cut._point for cut in cuts], shares),
        judge,
    )


class ExecutionProtocol:
    """The oracle calls of a dual method of your own, in `cuts`, and certificates made of them.

    Parameters
    ----------
    problem : problem
        A `BilinearProblem`, or a model that is solved as one.
    seed : int
        For an oracle that draws random numbers.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.uniform_completion([0, 1], [0, 1], [2, 2], (2, 2), radius=2)
    >>> protocol = fsopt.ExecutionProtocol(problem)
    >>> first = protocol.query()
    >>> second = protocol.query(first.y - 0.1 * first.slope)
    >>> mean = protocol.certificate([1, 1])
    >>> len(protocol.cuts)
    2
    """

    def __init__(self, problem: BilinearSaddleProblem, *, seed: int = 0) -> None:
        if not isinstance(problem, BilinearSaddleProblem):
            raise TypeError(
                f"problem is a {type(problem).__name__}; give an fsopt.BilinearProblem, or a "
                "model that 'nerml' takes."
            )
        self._judge = problem._judge(1, Meter())
        self._rng = np.random.default_rng(as_count(seed, "seed"))
        self.cuts: list[Cut] = []

    def query(self, y: ArrayLike | None = None) -> Cut:
        """Calls the oracle and records the cut. `y` is first projected on the dual domain.

        The projection is in the domain's own geometry. None stands for the domain's centre.
        """
        setup = self._judge.setup
        if y is None:
            inside = setup.centre
        else:
            flat = as_real_array(y, "y").ravel()
            flat = as_vector(flat, "y", length=setup.size, per="dual variable")
            inside = setup.mirror(setup.omega_gradient(flat))
        self.cuts.append(cut_at(self._judge, inside, 0.0, self._rng))
        return self.cuts[-1]

    def certificate(self, weights: ArrayLike) -> Cut:
        """The mean of the recorded cuts. The weights are non-negative and need not sum to 1."""
        shares = as_weights(weights, len(self.cuts), per="cut")
        if shares is None or not shares.any():
            raise ValueError("weights has no positive entry; give at least one.")
        return aggregate(self.cuts, shares)
