"""Dual coordinate ascent: rounds of one scoring pass, and then epochs on the rows that can move."""

from collections.abc import Generator

import numpy as np

from fsopt._core.dual_ascent import Epochs, row_squares
from fsopt.data.checks import Vector
from fsopt.data.sample import Sample
from fsopt.methods.base import Progress, Settings
from fsopt.methods.coordinate.aim import Aim
from fsopt.methods.coordinate.costs import ROW_COST
from fsopt.methods.coordinate.watch import Watch
from fsopt.problems.regularized.judge import RegularizedJudge

REDUCTION = 0.02  # of the gap, at which a round aims
ROUND_PASSES = 4  # after which a round ends anyway, since shrinking may have erred
SMALL_ROUND = 400_000  # entries that outweigh the Python in a round
LARGE_ROUND = 50_000_000  # entries that take a fraction of a second
LONGEST_STEP = 1e100  # for a row that is empty or has no weight
INTERCEPT_SHARE = 0.1  # of the mean squared row, as the square of the intercept's column


def ascend(judge: RegularizedJudge, settings: Settings) -> Generator[Progress, None, None]:
    """Ends only when round-off prevents progress."""
    stack, meter = judge.stack, judge.meter
    watch = Watch(judge, settings.start)
    best = watch.best
    if settings.warm:
        best.offer_point(settings.start, float(judge.values(settings.start)[0]))
        yield best.progress
    state = DualState(judge, settings)
    entries = stack.n_entries + ROW_COST * stack.n_rows
    aim = Aim(first=0.5, fall=2)
    while True:
        point = state.point()
        risk, gap = state.epochs.select(stack.scores(point) if point.any() else stack.zeros())
        best.offer_point(point, objective := judge.objective(risk, point))
        lag = objective - best.objective
        allowed = settings.allowed_gap(best.objective)
        # The epochs' own gap only says when a proof is worth its pass.
        if gap - lag <= max(allowed, 1e3 * watch.round_off) or watch.is_proof_due:
            watch.offer_dual(judge.dual_point(state.slopes))
        yield best.progress
        if watch.has_stalled:
            return
        state.review_stiffness(gap)
        goal = aim.goal(gap, REDUCTION, allowed)
        passes = max(ROUND_PASSES, min(meter.passes / 2, SMALL_ROUND / entries, 100))
        meter.count(state.epochs.run(goal, int(min(passes * entries, LARGE_ROUND))) / entries)


def row_table(sample: Sample) -> Vector:
    """Each row's dual variable, at zero; its target; its weight; and room for its step."""
    table = np.zeros((len(sample), 4))
    table[:, 1], table[:, 2] = sample.targets, sample.weights_of(slice(None))
    return table


def shrunk(sums: Vector, level: float) -> Vector:
    """The soft threshold. At level 0 it is `sums` itself, which the epochs then update alone."""
    return sums - np.clip(sums, -level, level) if level else sums


class DualState:
    """The compiled epochs, and the arrays that they change."""

    def __init__(self, judge: RegularizedJudge, settings: Settings) -> None:
        stack, program = judge.stack, judge.program
        sample, l2, n = program.samples[0], program.l2, program.n_features
        self.has_intercept, self.price = program.intercept, float(program.scales.score[0])
        self.table = row_table(sample)
        self.slopes = self.table[:, 0]
        self.curvatures = row_squares(stack.matrices[0]) / l2
        # A smooth loss pays for an imbalance only in the second order, by the dual's curvature.
        band = float(program.losses[0].inverse_smoothness)
        self.bend = band and band + sample.mean(self.curvatures)
        products = np.zeros(stack.size)
        if settings.warm:
            slopes = judge.slopes_of(settings.certificate)
            if slopes is None:
                slopes = stack.linearise(settings.start, np.zeros(1)).slopes
            known = stack.combine(slopes)
            # Slopes that suit another problem can be far worse than none.
            if judge.dual_point(known).lower_bound > 0:
                self.slopes[:], products = known.slopes, known.products[0]
        sums, level = -products[:n] / l2, program.l1 / l2
        self.x = shrunk(sums, level)
        seed = int(settings.rng.integers(1 << 63))
        self.epochs = Epochs(
            stack.matrices[0], stack.formulas[0], self.table, sums, self.x, l2, level, seed
        )
        self.last_imbalance = 0.0
        if self.has_intercept:
            # A stiffness is a score over a slope, and a kinked loss's slopes have no units.
            least = 1.0 if band else self.price or 1.0
            self.epochs.free_intercept(settings.start[n], products[n], self.price)
            self._stiffen(max(INTERCEPT_SHARE * sample.mean(self.curvatures), least))
        else:
            self._stiffen(0.0)

    def point(self) -> Vector:
        return np.append(self.x, self.epochs.intercept) if self.has_intercept else self.x.copy()

    def review_stiffness(self, gap: float) -> None:
        """Raises the penalty on w.a = 0 where that sum lingers and makes up much of the gap."""
        imbalance, last = self.epochs.imbalance, self.last_imbalance
        lingers = imbalance * last > 0.5 * last * last and abs(imbalance) > 1e-14
        cost = self.price * abs(imbalance)
        if self.bend:
            cost = min(cost, self.bend * imbalance**2)
        if lingers and cost > 0.3 * gap:
            self._stiffen(min(4 * self.epochs.stiffness, LONGEST_STEP))
        self.last_imbalance = imbalance

    def _stiffen(self, stiffness: float) -> None:
        self.epochs.stiffen(stiffness, self.curvatures, LONGEST_STEP)
