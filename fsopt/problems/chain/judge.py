"""A chain model bound to its compiled recursions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fsopt._core.chains import Gibbs, viterbi
from fsopt.data.checks import Vector
from fsopt.data.stack import Meter
from fsopt.data.triangle import dense_rows
from fsopt.problems.base import Assessment, Problem, Proof
from fsopt.problems.chain.program import ChainProgram, Labels, MarkovCertificate, MixtureCertificate
from fsopt.problems.chain.recheck import mixture_marginals, proven_bound
from fsopt.problems.linear_prediction import LinearPredictionJudge, Tangent
from fsopt.terms.proximal import Ridge

# The principal axes serve up to so many columns, if they cost at most so many products.
MOST_AXES, AXES_WORK = 500, 100


@dataclass(frozen=True, eq=False)
class Softening:
    """The risk at a point, with each maximum over labellings softened at a temperature.

    At temperature one, and without the Hamming loss, that is the negative log-likelihood.
    """

    risk: float
    tangent: Tangent
    gibbs: Gibbs
    temperature: float


class ChainJudge(LinearPredictionJudge):
    def __init__(self, problem: Problem, program: ChainProgram, meter: Meter) -> None:
        super().__init__(problem, meter)
        self.program = program
        self.regulariser = Ridge(program.l2)
        # The prox-function is the mean KL divergence from the uniform distribution (Section 5.3).
        self.diameter = program.max_margin * program.mean_length * math.log(program.n_labels)

    def project(self, point: Vector) -> Vector:
        return point.copy()

    def penalised(self, x: Vector, risk: float) -> tuple[Vector, float]:
        """A copy of `x`, and its objective if it has this risk."""
        return x.copy(), risk + self.regulariser.value(x)

    def assess(self, point: Vector) -> Assessment:
        risk = self.worst(point)[0] if self.program.max_margin else self.smoothed_value(point, 0)
        return Assessment(risk + self.regulariser.value(point), np.zeros(0), 0.0)

    def prove(self, dual: Any | None) -> Proof:
        dual = self.true_mixture() if dual is None else dual
        self.meter.count()
        return Proof(proven_bound(self.program, dual)[0], np.zeros(0), dual)

    def true_mixture(self) -> MixtureCertificate:
        program = self.program
        return MixtureCertificate(program.truth[None].copy(), np.ones((len(program.weights), 1)))

    def worst(self, point: Vector) -> tuple[float, Labels]:
        """The structured hinge, and the labellings that attain it."""
        program = self.program
        self.meter.count()
        scores, transitions = program.margins(point)
        labels = viterbi(program.offsets, scores, transitions)
        edges = program.edges_of(labels, program.row_weights) - program.true_edges
        risk = program.row_weights @ scores[np.arange(len(labels)), labels]
        return float(risk + (edges * transitions).sum()), labels

    def soften(self, point: Vector, temperature: float) -> Softening:
        program = self.program
        risk, gibbs = self._gibbs(point, temperature)
        self.meter.count()
        excess, loss = program.excess(gibbs.nodes, gibbs.edges)
        reward = loss if program.max_margin else risk - float(excess @ point)
        dual = MarkovCertificate(gibbs.potentials, gibbs.transitions)
        return Softening(risk, Tangent(excess, -reward, dual), gibbs, temperature)

    def mixture_tangent(self, mixture: MixtureCertificate) -> Tangent:
        self.meter.count()
        excess, loss = self.program.excess(*mixture_marginals(self.program, mixture))
        return Tangent(excess, -loss, mixture)

    def hessian_product(self, at: Softening, direction: Vector) -> Vector:
        """Of the softened risk."""
        self.meter.count(2)
        changes = at.gibbs.derivative(*self.program.scores(direction))
        return self.program.features(*changes) / at.temperature

    def hessian(self, at: Softening) -> Vector:
        """The lower triangle."""
        self.meter.count()
        return at.gibbs.covariance(self.program.rows.matrix.compiled()) / at.temperature

    @cached_property
    def principal_axes(self) -> Vector | None:
        """Of the rows, if they have few columns. Along these the Hessian is nearly diagonal."""
        rows = self.program.rows
        n_rows, width = rows.matrix.shape
        if (
            width > MOST_AXES
            or n_rows * width**2 > AXES_WORK * rows.matrix.array.size * self.program.n_labels
        ):
            return None
        self.meter.count()
        gram = sum(block.T @ block for _, block in dense_rows(rows, np.ones(n_rows, bool), False))
        return np.linalg.eigh(gram)[1]

    def hessian_diagonal(self, at: Softening) -> Vector:
        """An estimate on the principal axes, which takes the rows' labels to be independent."""
        program, nodes = self.program, at.gibbs.nodes
        self.meter.count()
        variances = np.abs(nodes * (1 - nodes)) * program.row_weights[:, None]
        axes, emissions = self.principal_axes, 0.0
        for span, rows in program.rows.chunks():
            turned = rows if axes is None else rows @ axes
            emissions += (turned * turned).T @ variances[span]
        later = program.followers
        edges = variances[later - 1].T @ nodes[later] + nodes[later - 1].T @ variances[later]
        return np.concatenate([np.transpose(emissions).ravel(), edges.ravel() / 2]) / at.temperature

    def smoothed(self, point: Vector, mu: float) -> tuple[float, Tangent]:
        at = self.soften(point, mu or 1.0)
        return at.risk - mu * self.diameter, at.tangent

    def smoothed_value(self, point: Vector, mu: float) -> float:
        return self._gibbs(point, mu or 1.0)[0] - mu * self.diameter

    def lipschitz(self, mu: float) -> float:
        """A sequence's features have a squared norm of at most L (sum of |row|^2 + L)."""
        program = self.program
        self.meter.count()
        squares = np.concatenate([(rows * rows).sum(axis=1) for _, rows in program.rows.chunks()])
        sums = np.add.reduceat(squares + 1, program.offsets[:-1])
        return float(program.weights @ (program.lengths * sums)) / (mu or 1.0)

    def mix(self, old: Any, new: Any, share: float) -> None:
        """A mixture of Markov chains would need a table of label pairs for every row."""

    def bound(self, tangent: Tangent) -> tuple[float, Any]:
        value, allowance = self.program.dual_value(tangent.gradient, -tangent.conjugate)
        if tangent.dual is None or not value > allowance:
            return 0.0, None
        return value - allowance, tangent.dual

    def _gibbs(self, point: Vector, temperature: float) -> tuple[float, Gibbs]:
        program = self.program
        self.meter.count()
        scores, transitions = program.margins(point)
        scores /= temperature
        gibbs = Gibbs(program.offsets, program.weights, scores, transitions / temperature)
        risk = temperature * (program.weights @ gibbs.log_partitions)
        return float(risk - (program.true_edges * transitions).sum()), gibbs
