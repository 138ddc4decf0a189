"""Dual coordinate ascent for the robust hinge loss, moving the threshold after each epoch."""

import math

import numpy as np

from fsopt._core.dual_ascent import row_squares
from fsopt._core.robust_ascent import RobustEpochs
from fsopt.data.checks import Vector
from fsopt.methods import tuning
from fsopt.methods.base import Method, Progress, Run, Settings, Stall
from fsopt.methods.coordinate.costs import (
    ROW_COST,
    allowed_passes,
    dual_passes,
    newton_passes,
)
from fsopt.methods.coordinate.dual import (
    INTERCEPT_SHARE,
    LARGE_ROUND,
    LONGEST_STEP,
    SMALL_ROUND,
    row_table,
    shrunk,
)
from fsopt.methods.coordinate.watch import MOST_IDLE_PROOFS, Patience
from fsopt.problems.risks.program import RiskProgram
from fsopt.problems.robust import RobustDual, RobustJudge, RobustProblem

REDUCTION = 1e-6  # of the gap, at which a round aims
ROUND_PASSES = 20  # after which a round ends anyway; its proof costs three more
# Newton's method takes about half as many steps here as on a plain hinge loss.
NEWTON_SHARE = 0.5
# Below this penalty the threshold settles more slowly than the pulls do.
STIFF_PENALTY = 0.1


def cheaper_for_robust(problem: RobustProblem) -> str:
    """The method with which "auto" begins."""
    program = problem._program
    # The intercept's multiplier settles slowly, while a factored Newton step gives extra digits.
    if not _fits(program) or (program.intercept and program.n_features <= tuning.ALWAYS_FORMED):
        return "newton"
    # Every row with a loss stays active, which about doubles the passes of a plain hinge loss.
    passes = 2 * dual_passes(program) * (1 + STIFF_PENALTY / problem._adversary.penalty)
    return "coordinate" if passes < NEWTON_SHARE * newton_passes(program) else "newton"


class RobustCoordinate(Method):
    """Rounds of epochs on the rows that can move, each followed by a proof."""

    takes = (RobustProblem,)

    def run(self, judge: RobustJudge, settings: Settings) -> Run:
        program, stack, meter = judge.program, judge.stack, judge.meter
        if not _fits(program):
            raise ValueError(
                "Method 'coordinate' takes a robust problem only with the hinge loss and l2 > 0; "
                "use method='newton'."
            )
        patience = Patience(meter, settings, NEWTON_SHARE * allowed_passes(program), forecasts=True)
        dual = judge.trivial_dual()
        known = judge.dual_of(settings.certificate)
        if known is not None and known.lower_bound > dual.lower_bound:
            dual = known
        point, objective = settings.start, math.inf
        if settings.warm:
            objective = judge.evaluate(point)[0]
        state = Pulls(judge, settings, dual)
        entries = stack.n_entries + ROW_COST * stack.n_rows
        idle, gap_to_beat = 0, math.inf
        while idle < MOST_IDLE_PROOFS:
            latest = state.point()
            scores = stack.scores(latest) if latest.any() else stack.zeros()
            value, worst = judge.evaluate(latest, scores)
            if value <= objective:
                point, objective = latest, value
            if gap_to_beat == math.inf:
                state.epochs.threshold = worst.threshold
            else:
                dual = max(dual, state.dual_point(), key=lambda each: each.lower_bound)
            yield (progress := Progress(point, objective, 0.0, dual.lower_bound, dual))
            if patience.is_spent(progress):
                break
            gap = objective - dual.lower_bound
            idle = 0 if gap < gap_to_beat else idle + 1
            gap_to_beat = min(gap_to_beat, gap * (1 - 1e-6) - 1e-15 * objective)
            state.epochs.select(scores)
            goal = max(REDUCTION * gap, 0.7 * min(settings.allowed_gap(objective), gap))
            passes = max(ROUND_PASSES, min(meter.passes / 2, SMALL_ROUND / entries, 100))
            meter.count(state.epochs.run(goal, int(min(passes * entries, LARGE_ROUND))) / entries)
        return Stall("Coordinate steps gain too little; use method='newton'.", "newton", True)


class Pulls:
    """The compiled epochs, and the arrays that they change."""

    def __init__(self, judge: RobustJudge, settings: Settings, dual: RobustDual) -> None:
        stack, program, base = judge.stack, judge.program, judge.adversary.base
        self.judge = judge
        l2, level = program.l2, program.l1 / program.l2
        table, n = row_table(program.samples[0]), program.n_features
        self.pulls, self.targets, _, curvatures = table.T
        squares = row_squares(stack.matrices[0]) / l2
        stiffness = max(INTERCEPT_SHARE * float(base @ squares), 1.0) if program.intercept else 0.0
        curvatures[:] = base * (squares + stiffness) + 1 / LONGEST_STEP
        products = np.zeros(stack.size)
        if dual.slopes.any():
            np.divide(dual.weights * np.abs(dual.slopes), base, out=self.pulls, where=base > 0)
            products = judge.under(dual.weights).stack.combine(dual.slopes.copy()).products[0]
        sums = -products[:n] / l2
        self.x = shrunk(sums, level)
        seed, penalty = int(settings.rng.integers(1 << 63)), judge.adversary.penalty
        self.epochs = RobustEpochs(stack.matrices[0], table, sums, self.x, l2, level, penalty, seed)
        self.epochs.stiffness = stiffness
        if program.intercept:
            self.epochs.free_intercept(settings.start[n], products[n], 1.0)

    def point(self) -> Vector:
        return np.append(self.x, [self.epochs.intercept] * self.judge.program.intercept)

    def dual_point(self) -> RobustDual:
        """No row has a smaller ratio than its pull, or than a row without loss."""
        adversary = self.judge.adversary
        ratios = np.maximum(self.pulls, max(1 - self.epochs.threshold / adversary.penalty, 1e-300))
        return self.judge.dual_point(adversary.base * ratios, -self.targets * self.pulls / ratios)


def _fits(program: RiskProgram) -> bool:
    is_hinge = program.losses[0].slope_range == 1 and not program.losses[0].is_smooth
    return is_hinge and program.l2 > 0
