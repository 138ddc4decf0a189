"""The named models as plain data, with their objectives by brute force, for small cases."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, xlogy

from fsopt import models
from fsopt.data.checks import Vector
from fsopt.problems.base import Problem
from fsopt.terms.domains import Domain, NuclearBall, Simplex
from fsopt.testing.specs import ProblemSpec, penalties
from fsopt.testing.terms import LossSpec, as_dense, as_shares, is_within


@dataclass(frozen=True, eq=False)
class ModelSpec(ProblemSpec):
    """A problem of a builder in `fsopt.models`.

    Parameters
    ----------
    model : str
        The builder's name.
    arguments : dict
        All its arguments, by name.

    Examples
    --------
    >>> import numpy as np
    >>> import fsopt
    >>> from fsopt.testing import ModelSpec
    >>> spec = ModelSpec("lpboost", {"edges": np.eye(2), "entropy": 0.1, "cap": None})
    >>> print(fsopt.solve(spec.build()).status)
    optimal
    """

    model: str
    arguments: Mapping[str, Any]

    @property
    def domain(self) -> Domain | NuclearBall | None:
        if self.model in ("uniform_completion", "nuclear_svm"):
            return NuclearBall(self.arguments["radius"])
        if self.model == "lpboost":
            return Simplex(self.arguments.get("cap"))
        return self.arguments.get("domain")

    @property
    def intercept(self) -> bool:
        return self.arguments.get("intercept", self.model == "nuclear_svm")

    def build(self) -> Problem:
        return getattr(models, self.model)(**self.arguments)

    def contains(self, x: Vector, intercept: float = 0.0) -> bool:
        if not super().contains(x, intercept):
            return False
        if self.model == "multiclass_svm":
            return is_within(np.linalg.norm(x, axis=1).max(), self.arguments["radius"])
        return True

    def values(self, x: Vector, intercept: float = 0.0) -> Vector:
        penalty = penalties(x, self.arguments.get("l2", 0), self.arguments.get("l1", 0))
        return np.array([self._risk(x, intercept) + penalty])

    def _risk(self, x: Vector, intercept: float) -> float:
        given = self.arguments

        def mean(values: Any) -> float:
            return float(as_shares(given.get("weights"), len(values)) @ values)

        match self.model:
            case "dro":
                loss, scores = LossSpec(given.get("loss", "hinge")), as_dense(given["X"]) @ x
                losses = loss.values(as_signs(given["y"]), scores + intercept)
                return _worst_mean(losses, given.get("weights"), given["penalty"])
            case "f1_svm":
                slopes, losses = f1_pieces(given["X"], given["y"])
                return np.max(slopes @ x + losses)
            case "lpboost":
                divergence = xlogy(x, len(x) * x).sum()
                return np.max(as_dense(given["edges"]) @ x) + given["entropy"] * divergence
            case "chain_crf" | "chain_m3n":
                pieces = chain_pieces(given["X"], given["y"], given["offsets"])
                if self.model == "chain_crf":
                    return mean([logsumexp(slopes @ x) for slopes, _ in pieces])
                return mean([np.max(slopes @ x + wrong) for slopes, wrong in pieces])
            case "auc":
                differences, shares = auc_pairs(given["X"], given["y"], given.get("weights"))
                return float(shares @ (1 - differences @ x) ** 2)
            case "mean_variance":
                gains = as_dense(given["returns"]) @ x
                variance = mean((gains - mean(gains)) ** 2)
                return given.get("risk_aversion", 1) * variance - mean(gains)
            case "policy_evaluation":
                values, moves = as_dense(given["features"]) @ x, as_dense(given["transitions"])
                rewards = as_dense(given["rewards"]).reshape(len(values), -1)
                targets = (moves * (rewards + given["discount"] * values)).sum(axis=1)
                return mean((values - targets) ** 2)
            case "uniform_completion":
                return np.abs(x[given["rows"], given["cols"]] - given["values"]).max()
            case "nuclear_svm":
                scores = np.tensordot(as_dense(given["matrices"]), x) + intercept
                return mean(np.maximum(1 - as_signs(given["y"]) * scores, 0))
            case "multiclass_svm":
                scores, truth = as_dense(given["X"]) @ x.T, one_hot(given["y"])
                return mean((scores + 1 - truth).max(axis=1) - (scores * truth).sum(axis=1))
        raise ValueError(
            f"ModelSpec has no formula for {self.model!r}; state a mean of losses as a "
            "ConstrainedSpec or a RegularizedSpec."
        )


def as_signs(y: Any) -> Vector:
    return one_hot(y) @ np.array([-1.0, 1.0])


def one_hot(y: Any) -> Vector:
    return (np.asarray(y)[:, None] == np.unique(y)).astype(float)


def f1_pieces(X: Any, y: Any) -> tuple[Vector, Vector]:
    """For every labelling, its term's slope in x, and its 1 - F1."""
    y = as_signs(y)
    z = np.array(list(itertools.product([-1.0, 1.0], repeat=len(y))))
    f1 = 2 * ((z > 0) & (y > 0)).sum(axis=1) / ((z > 0).sum(axis=1) + (y > 0).sum())
    return (z - y) @ as_dense(X) / len(y), 1 - f1


def chain_pieces(X: Any, y: Any, offsets: Any) -> Iterator[tuple[Vector, Vector]]:
    """For each sequence, every labelling's features less the true ones, and its Hamming loss."""
    X, truth = as_dense(X), one_hot(y)
    for first, stop in itertools.pairwise(offsets):
        every = list(itertools.product(np.eye(truth.shape[1]), repeat=stop - first))
        marks = np.array([*every, truth[first:stop]])
        emissions = np.einsum("ztk,td->zkd", marks, X[first:stop])
        moves = np.einsum("zta,ztb->zab", marks[:, :-1], marks[:, 1:])
        features = np.hstack([part.reshape(len(marks), -1) for part in (emissions, moves)])
        yield features[:-1] - features[-1], (marks[:-1] > marks[-1]).sum(axis=(1, 2))


def auc_pairs(X: Any, y: Any, weights: Vector | None) -> tuple[Vector, Vector]:
    """Each positive row less each negative row, and the pair's share of the weight."""
    X, positive, shares = as_dense(X), as_signs(y) > 0, as_shares(weights, len(y))
    products = np.outer(shares[positive], shares[~positive]).ravel()
    return (X[positive, None] - X[~positive]).reshape(len(products), -1), products / products.sum()


def _worst_mean(losses: Vector, weights: Vector | None, penalty: float) -> float:
    """The adversary keeps the k largest losses for some k, so every k is tried."""
    shares = as_shares(weights, len(losses))
    order = [row for row in np.argsort(-losses) if shares[row] > 0]
    top, shares = losses[order[0]], shares[order]
    deficits = losses[order] - top
    threshold = np.max((np.cumsum(shares * deficits) - penalty) / np.cumsum(shares))
    ratios = np.maximum(deficits - threshold, 0) / penalty
    return top + shares @ (ratios * deficits - penalty / 2 * (ratios - 1) ** 2)
