"""The method "newton" for LPBoost: primal-dual interior points, on a growing set of hypotheses."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fsopt.data.checks import Vector
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.problems.linear_prediction import Tangent
from fsopt.problems.lpboost import LPBoostJudge, LPBoostProblem

FIRST_HYPOTHESES = 400
MOST_STEPS = 200
TO_BOUNDARY = 0.99


class LPBoostNewton(Method):
    takes = (LPBoostProblem,)

    def run(self, judge: LPBoostJudge, settings: Settings) -> Run:
        term, point = judge.regulariser, settings.start
        edges = judge.scores(point)
        best = Progress(point, judge.risk(edges) + term.value(point), 0.0, -math.inf, None)
        # The best hypothesis alone settles a domain that has no interior.
        working = np.argsort(-edges, kind="stable")[:FIRST_HYPOTHESES]
        best, _ = _improved(judge, best, working[:1], np.ones(1))
        yield best
        while term.cap * len(point) > 1 + 1e-14:
            rows = judge.sample.rows(working, intercept=False)
            for x, weights in central_path(rows, term.convexity, term.cap):
                judge.meter.charge(8 * len(working) / len(edges))
                best, bound = _improved(judge, best, working, weights)
                point = judge.admit(x)
                edges = judge.scores(point)
                penalty, held = term.value(point), judge.risk(edges[working])
                if judge.risk(edges) + penalty < best.objective:
                    best = replace(best, point=point, objective=judge.risk(edges) + penalty)
                yield best
                if judge.risk(edges) - held > 10 * max(held + penalty - bound, 0):
                    break
            if judge.risk(edges) <= held:
                break
            edges[working] = -math.inf
            count = min(len(working) // 2, len(edges) - len(working))
            working = np.append(working, np.argsort(-edges, kind="stable")[:count])
        return Stall()


def _improved(
    judge: LPBoostJudge, best: Progress, working: Any, weights: Vector
) -> tuple[Progress, float]:
    """`best` with these weights of the working hypotheses if they prove more, and their bound."""
    dual = np.zeros(len(judge.start))
    dual[working] = weights / weights.sum()
    bound, _ = judge.bound(Tangent(judge.transposed(dual), 0.0, dual))
    return replace(best, lower_bound=bound, dual=dual) if bound > best.lower_bound else best, bound


def central_path(rows: Any, entropy: float, cap: float) -> Iterator[tuple[Vector, Vector]]:
    """Mehrotra's steps for min level + entropy KL(x), with rows @ x <= level. Yields x and weights.

    `slacks` holds x, cap - x and level - rows @ x, and `prices` holds their multipliers.
    """
    n = rows.shape[1]
    scale = max(float(abs(rows).max()), entropy) or 1.0
    rows, entropy = rows / scale, entropy / scale
    cap = cap if cap < 1 else 2.0
    x = np.full(n, 1 / n)
    level, shift = float((rows @ x).max()) + 1, 0.0
    slacks = np.concatenate([x, cap - x, level - rows @ x])
    prices = 1 / slacks / (1 / slacks[2 * n :]).sum()
    for _ in range(MOST_STEPS):
        (x, _, spare), (low, high, weights) = (np.split(v, [n, 2 * n]) for v in (slacks, prices))
        mean = float(slacks @ prices) / len(slacks)
        if not mean > 1e-26:
            return
        stiffness = prices[: 2 * n] / slacks[: 2 * n]
        system = SaddleSystem(rows, entropy / x + stiffness[:n] + stiffness[n:], spare / weights)
        stationarity = rows.T @ weights + entropy * np.log(n * x) - low + high - shift
        excess = rows @ x + spare - level
        wanted = -slacks * prices  # the change in each product
        for corrected in (False, True):
            pushes = wanted[: 2 * n] / slacks[: 2 * n]
            dx, dweights, dshift, fall = system.solve(
                pushes[:n] - pushes[n:] - stationarity,
                excess + wanted[2 * n :] / weights,
                1 - x.sum(),
                1 - weights.sum(),
            )
            dslacks = np.concatenate([dx, -dx, (wanted[2 * n :] - spare * dweights) / weights])
            dprices = np.concatenate([pushes - stiffness * dslacks[: 2 * n], dweights])
            fastest = float(np.max(-np.append(dslacks / slacks, dprices / prices)))
            if not fastest < 1e12:
                return
            step = TO_BOUNDARY / max(fastest, TO_BOUNDARY)
            if not corrected:
                reached = float((slacks + step * dslacks) @ (prices + step * dprices)) / len(slacks)
                centring = max((reached / mean) ** 3, 1e-3)
                wanted += centring * mean - step * dslacks * dprices
        slacks, prices = slacks + step * dslacks, prices + step * dprices
        level, shift = level - step * fall, shift + step * dshift
        yield slacks[:n], prices[2 * n :]


class SaddleSystem:
    """Solves P p + K'q - s = f and Q q - K p - t = g, given the sums of p and q.

    P and Q are positive diagonals, and s and t are scalars. The longer of p and q is eliminated.
    """

    def __init__(self, K: Any, P: Vector, Q: Vector) -> None:
        self.swapped = len(Q) > len(P)
        if self.swapped:
            K, P, Q = -K.T, Q, P
        self.K, self.P, self.Q, m = K, P, Q, len(Q)
        halved = K * (1 / np.sqrt(P))
        gram = halved @ halved.T
        matrix = np.zeros((m + 2, m + 2))
        matrix[:m, :m] = gram.toarray() if sparse.issparse(gram) else gram
        matrix[range(m), range(m)] += Q
        matrix[:m, m] = matrix[m, :m] = -(K @ (1 / P))
        matrix[m, m] = (1 / P).sum()
        matrix[:m, m + 1] = matrix[m + 1, :m] = -1
        scales = 1 / np.sqrt(matrix.diagonal()[:-1])
        self.scales = np.append(scales, 1 / scales[:m].max())
        matrix *= np.outer(self.scales, self.scales)
        matrix[range(m), range(m)] += 1e-14  # repeated hypotheses make it singular
        self.factors, self.pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

    @np.errstate(all="ignore")  # the caller stops at a step that is not finite
    def solve(
        self, f: Vector, g: Vector, p_sum: float, q_sum: float
    ) -> tuple[Vector, Vector, float, float]:
        if self.swapped:
            f, g, p_sum, q_sum = g, f, q_sum, p_sum
        K, P, Q = self.K, self.P, self.Q
        p, q, s, t = f / P, np.zeros(len(Q)), 0.0, 0.0
        for _ in range(2):  # the second round removes the error of the first
            residual = np.append(g - Q * q + K @ p + t, [p_sum - p.sum(), q.sum() - q_sum])
            change = (
                self.scales * lapack.dgetrs(self.factors, self.pivots, self.scales * residual)[0]
            )
            p = p + (change[-2] - K.T @ change[:-2]) / P
            q, s, t = q + change[:-2], s + change[-2], t + change[-1]
        return (q, p, t, s) if self.swapped else (p, q, s, t)
