"""The relative entropy to the uniform distribution, on the simplex with a cap."""

import math

import numpy as np

from fsopt._core.capped_entropy import capped_log_softmax
from fsopt.data.checks import EPSILON, Vector
from fsopt.terms.minima import lowest_on_simplex
from fsopt.terms.proximal import Entropic, Term

# Beyond this distance from the pivot an entry is 0 or the cap, whatever its prior weight.
_DECISIVE_LOGIT = 3000.0


def _centred_logits(costs: Vector, step: float, cap: float) -> tuple[float, Vector]:
    """The last cost that a greedy filling reaches, and -step * costs measured from it."""
    rank = min(math.ceil(1 / cap), len(costs)) - 1
    if rank * cap >= 1:
        rank -= 1
    pivot = float(np.partition(costs, rank)[rank])
    with np.errstate(over="ignore"):
        logits = (pivot - costs) * min(step, 1e308)
    return pivot, np.clip(logits, -_DECISIVE_LOGIT, _DECISIVE_LOGIT)


def capped_softmax(
    costs: Vector, step: float, cap: float, log_prior: Vector | float = 0.0
) -> Vector:
    """The p <= cap in the simplex that minimises <costs, p> + KL(p, prior) / step."""
    _, logits = _centred_logits(costs, step, cap)
    return np.minimum(np.exp(capped_log_softmax(logits + log_prior, cap)), cap)


class CappedEntropy(Term):
    """weight * KL(x, uniform) for x <= cap in the simplex. The weight may be zero."""

    def __init__(self, weight: float, cap: float = 1.0) -> None:
        self.d, self.convexity, self.cap = Entropic(), weight, cap

    def value(self, x: Vector) -> float:
        return self.convexity * self.d.value(x)

    def minimiser(self, linear: Vector, pull: float) -> Vector:
        return capped_softmax(linear, 1 / (self.convexity + pull), self.cap)

    def lowest(self, linear: Vector) -> float:
        """At most the minimum of <linear, x> + value(x), in plain NumPy.

        By duality, t plus the minimum for linear - t over [0, cap]^n is a bound for every t.
        """
        n, weight, cap = len(linear), self.convexity, self.cap
        if weight < 1e-300:
            return lowest_on_simplex(linear, 0.0, cap)
        pivot, logits = _centred_logits(linear, 1 / weight, cap)
        tails = np.logaddexp.accumulate(np.sort(logits))[::-1]
        left = 1 - cap * np.arange(n)
        level = float((np.log(left[left > 0]) - tails[left > 0]).max())
        lift = weight * (level + math.log(n) + 1)  # t - pivot
        logarithms = np.minimum(logits + level, math.log(cap))
        x, gaps = np.exp(logarithms), linear - pivot
        inner = float((x * (gaps - lift + weight * (logarithms + math.log(n)))).sum())
        size = abs(pivot) + abs(lift) + x @ (np.abs(gaps) + weight * (math.log(n) - logarithms))
        return pivot + lift + inner - (64 + n // 8192) * EPSILON * float(size)
