"""Dual coordinate ascent under a cap: at fixed multipliers, the Lagrangian is a weighted SVM.

Between rounds of epochs, Broyden's method moves the multipliers of the cap and of the ball.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fsopt._core.dual_ascent import Epochs, row_squares
from fsopt._core.matrix import Matrix
from fsopt.data.checks import Vector
from fsopt.data.matrix import as_matrix
from fsopt.data.sample import Sample
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.coordinate.costs import ROW_COST
from fsopt.methods.coordinate.dual import (
    INTERCEPT_SHARE,
    LARGE_ROUND,
    LONGEST_STEP,
    SMALL_ROUND,
    row_table,
)
from fsopt.methods.coordinate.multipliers import Multipliers
from fsopt.methods.level_set.bracket import Bracket
from fsopt.methods.level_set.oracle import Candidate, Findings
from fsopt.problems.constrained import ConstrainedProblem
from fsopt.problems.risks.judge import RiskJudge
from fsopt.problems.risks.program import RiskProgram
from fsopt.terms.domains import L2Ball, WholeSpace

REDUCTION = 0.03  # of the multipliers' part of the gap, at which the epochs aim
ROUND_PASSES = 6  # after which a round ends anyway, since shrinking may have erred
MOST_IDLE_ROUNDS = 200  # that fail to halve the gap
# Under "auto" it may spend so many passes, and earns more each time that it halves its own gap.
FREE_PASSES, PASSES_PER_HALVING = 120, 40
# With few rows at the kink, the dual function has a kink of its own, which sets the multipliers
# back but suits Newton's method. "auto" then hands over after so many setbacks.
FEW_AT_KINK, MOST_SETBACKS = 700, 2


def refusal(program: RiskProgram) -> str:
    """Why the method cannot take the problem; empty if it can."""
    loss, domain = program.losses[0], program.domain
    if obstacle := program.first_order_obstacle:
        return f"does not take {obstacle}"
    if any(each.formula != loss.formula for each in program.losses) or loss.is_linear:
        return "needs the same loss in every risk, and not the linear one"
    if len(program.levels) != 2 or not program.levels[1] > 0:
        return "needs exactly one cap, at a level above 0"
    has_ball = isinstance(domain, L2Ball) and domain.radius > 0
    if not (has_ball or (isinstance(domain, WholeSpace) and program.l2)):
        return "needs an L2Ball, or else l2 > 0 and no domain"
    return ""


class CappedCoordinate(Method):
    takes = (ConstrainedProblem,)

    def run(self, judge: RiskJudge, settings: Settings) -> Run:
        if reason := refusal(judge.program):
            raise ValueError(f"Method 'coordinate' {reason}; use method='am-fls'.")
        bracket = Bracket(judge, settings, Candidate(settings.start, judge.values(settings.start)))
        bracket.absorb(Findings((), (judge.trivial_dual(0),)))
        state, idle, milestone = Lagrangian(judge, settings), 0, math.inf
        while True:
            best = bracket.safest()
            yield Progress(
                best.point, best.objective, best.violation, bracket.lower, bracket.minorant
            )
            idle += 1
            if bracket.width < milestone / 2:
                idle, milestone = 0, bracket.width
            yields = settings.may_hand_over and state.is_outmatched
            if yields or idle > MOST_IDLE_ROUNDS or bracket.lower == math.inf:
                return Stall("Coordinate steps gain too little; use method='am-fls'.", "am-fls")
            bracket.absorb(state.round(settings.allowed_gap(best.objective)))
            bracket.mix()


class Lagrangian:
    """The slopes of all the risks' rows, and the multipliers that weigh them."""

    def __init__(self, judge: RiskJudge, settings: Settings) -> None:
        program, stack, samples = judge.program, judge.stack, judge.program.samples
        self.judge, self.rng, self.lengths = judge, settings.rng, list(map(len, samples))
        self.matrix = _stacked(samples)
        self.table = np.concatenate(list(map(row_table, samples)))
        self.row_weights, self.squares = self.table[:, 2].copy(), row_squares(self.matrix)
        self.score = float(program.scales.score.max()) or 1.0
        self.multipliers = Multipliers(program, judge.scales, self.score)
        self.products, self.intercept = np.zeros((stack.n_risks, stack.size)), 0.0
        self.n_at_kink = stack.n_rows  # under the best multipliers so far
        self.gaps: list[float] = []  # of each round, by its own estimate
        self._resume(settings)
        self.goal = REDUCTION * self._restart()

    def _resume(self, settings: Settings) -> None:
        """Takes up the dual point of an earlier result, if it proves anything here."""
        judge, slopes = self.judge, getattr(settings.certificate, "slopes", None)
        if settings.multipliers is None or not isinstance(slopes, tuple):
            return
        if [np.shape(each) for each in slopes] != [(length,) for length in self.lengths]:
            return
        weights = np.append(1.0, settings.multipliers)
        sums = judge.stack.combine(np.concatenate(slopes, dtype=float))
        if weights.all() and judge.dual_of_sums(weights, sums).lower_bound > 0:
            n = judge.program.n_features
            self.table[:, 0], self.products = sums.slopes, sums.products
            self.intercept = float(settings.start[n:].sum())
            self.multipliers.resume(weights, float(np.linalg.norm(weights @ sums.products[:, :n])))

    def _restart(self) -> float:
        """New epochs, for the present multipliers. Returns their gap."""
        program, weights, ridge = self.judge.program, *self.multipliers.weights_and_ridge()
        self.table[:, 2] = np.repeat(weights, self.lengths) * self.row_weights
        products, seed = weights @ self.products, int(self.rng.integers(1 << 63))
        self.x, loss = -products[: program.n_features] / ridge, self.judge.stack.formulas[0]
        self.epochs = Epochs(self.matrix, loss, self.table, self.x, self.x, ridge, 0.0, seed)
        curvatures, stiffness = self.squares / ridge, 0.0
        if program.intercept:
            self.epochs.free_intercept(self.intercept, products[-1], self.score)
            typical = float(self.row_weights @ curvatures) / len(weights)
            stiffness = max(INTERCEPT_SHARE * typical, self.score)
        self.epochs.stiffen(stiffness, curvatures, LONGEST_STEP)
        stack, point = self.judge.stack, self._point()
        return self.epochs.select(stack.scores(point) if point.any() else stack.zeros())[1]

    @property
    def is_outmatched(self) -> bool:
        """Whether Newton's method is likely to be faster."""
        if self.n_at_kink <= FEW_AT_KINK and self.multipliers.setbacks >= MOST_SETBACKS:
            return True
        halvings = math.log2(self.gaps[0] / min(self.gaps)) if self.gaps else 0.0
        return self.judge.meter.passes > FREE_PASSES + PASSES_PER_HALVING * halvings

    def _count_at_kink(self) -> int:
        slopes, targets = self.table[:, 0], self.table[:, 1]
        lowest, highest = self.judge.program.losses[0].slope_limits(targets)
        return int(np.count_nonzero((lowest < slopes) & (slopes < highest)))

    def _point(self) -> Vector:
        return np.append(self.x, [self.epochs.intercept] * self.judge.program.intercept)

    def round(self, allowed: float) -> Findings:
        judge, stack, program = self.judge, self.judge.stack, self.judge.program
        entries = stack.n_entries + ROW_COST * stack.n_rows
        passes = max(ROUND_PASSES, min(SMALL_ROUND / entries, 100))
        budget = int(min(passes * entries, LARGE_ROUND))
        judge.meter.count(self.epochs.run(self.goal, budget) / entries)

        point, unsmoothed = self._point(), np.zeros(stack.n_risks)
        scores, sums = stack.scores(point), stack.combine(self.table[:, 0].copy())
        dual = judge.dual_of_sums(self.multipliers.weights_and_ridge()[0], sums)
        risks, gap = stack.along(scores, scores, 0.0, unsmoothed)[0], self.epochs.select(scores)[1]
        norm = float(np.linalg.norm(self.x))
        if norm <= self.multipliers.radius:
            candidate = Candidate(point, program.with_ridge(risks, point))
        else:
            inside = judge.project(point * (self.multipliers.radius / norm))
            candidate = Candidate(inside, judge.values(inside))

        own_gap = self.multipliers.gap(risks, norm, allowed)
        self.gaps.append(min(max(gap + own_gap, allowed, 1e-100), 1e100))
        self.goal = max(REDUCTION * own_gap, 0.1 * min(allowed, gap))
        if gap < 0.3 * own_gap:
            if own_gap < self.multipliers.least_gap:
                self.n_at_kink = self._count_at_kink()
            self.multipliers.move(risks, norm, allowed)
            self.products, self.intercept = sums.products, self.epochs.intercept
            self._restart()
        return Findings((candidate,), (dual,))


def _stacked(samples: Sequence[Sample]) -> Matrix:
    """All the rows, which are copied only if they come from different matrices."""
    if all(each.matrix is samples[0].matrix for each in samples):
        rows = [np.arange(len(s)) if s.selection is None else s.selection for s in samples]
        return samples[0].matrix.compiled(np.concatenate(rows).astype(np.int64))
    parts = [sparse.csr_array(each.rows(np.arange(len(each)), False)) for each in samples]
    return as_matrix(sparse.vstack(parts, format="csr")).compiled()
