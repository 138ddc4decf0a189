"""The points of a solve: convex combinations of factored matrices, which they share."""

from collections.abc import Sequence
from functools import cached_property

from fsopt.data.checks import Vector
from fsopt.terms.factors import Factors, compressed, joined

# Rank-one terms that a mixture gathers between two compressions.
_SPARE_TERMS = 200


class Mixture:
    """A weighted sum of parts, each under its identity, so that mixing only adds up weights."""

    def __init__(self, parts: dict[int, Factors], weights: dict[int, float]) -> None:
        self.parts, self.weights = parts, weights

    @classmethod
    def of(cls, factors: Factors) -> "Mixture":
        return cls({id(factors): factors}, {id(factors): 1.0})

    @property
    def n_terms(self) -> int:
        return sum(len(part.values) for part in self.parts.values())

    def terms(self) -> Factors:
        return joined([self.weights[key] for key in self.parts], list(self.parts.values()))

    @cached_property
    def decomposition(self) -> Factors:
        return compressed(self.terms())


def mix(points: Sequence[Mixture], shares: Vector, max_rank: int) -> Mixture:
    """The combination, in at most `2 * max_rank + _SPARE_TERMS` terms."""
    parts: dict[int, Factors] = {}
    weights: dict[int, float] = {}
    for point, share in zip(points, shares.tolist(), strict=True):
        parts |= point.parts
        for key, weight in point.weights.items():
            weights[key] = weights.get(key, 0.0) + share * weight
    mixture = Mixture(parts, weights)
    widest = min(max_rank, max(len(part.values) for part in parts.values()))
    if max(mixture.n_terms, len(parts)) <= 2 * widest + _SPARE_TERMS:
        return mixture
    # Dropping the least singular values keeps the point in the ball.
    return Mixture.of(Factors(*(each[..., :max_rank].copy() for each in mixture.decomposition)))
