"""Starts the engine on tall data from the solution on a sample of the rows.

The early steps are the dearest, since nearly every row has curvature, and a sample takes them as
well. It only chooses a point: every value and bound that is reported comes from all the rows.
"""

import copy
import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from fsopt.data.stack import SampleMeter
from fsopt.methods import tuning
from fsopt.methods.base import Settings
from fsopt.methods.newton.engine import Engine, within_range
from fsopt.methods.newton.risk_model import RiskModel
from fsopt.methods.newton.smooth_model import Candidate
from fsopt.methods.newton.smoothing import Smoothing
from fsopt.problems.risks.judge import RiskJudge


def start_engine(
    judge: RiskJudge, settings: Settings, start: Candidate
) -> tuple[Engine, RiskModel, float | None]:
    """An engine with its model, and a guess at the optimum if a sample gave one."""
    return _start(judge, settings, start, None if settings.warm else _sample_sizes(judge, start))


def _start(
    judge: RiskJudge, settings: Settings, start: Candidate, kept: list[int] | None
) -> tuple[Engine, RiskModel, float | None]:
    if kept is not None:
        with closing(_sampled_judge(judge, kept, settings.rng)) as small:
            lead, sampled = _solve_sample(small, kept, judge, settings, start)
        model = RiskModel(judge, settings, Candidate(sampled.point, start.values))
        model.maximum.follow(sampled.maximum)
        weights = model.maximum.weights
        if weights @ (judge.scales * (model.values - start.values)) < 0:
            engine = Engine(model)
            engine.multiplier, model.damping.factor = lead.multiplier, sampled.damping.factor
            model.first_values = start.values
            if model.hessians.reuses:
                model.hessians.old_matrix = sampled.hessians.old_matrix
            return engine, model, model.maximum.estimate(weights, model.smoothed_values)
    model = RiskModel(judge, settings, start)
    return Engine(model), model, None


def _solve_sample(
    small: RiskJudge, kept: list[int], judge: RiskJudge, settings: Settings, start: Candidate
) -> tuple[Engine, RiskModel]:
    fewer = _sample_sizes(small, start) if judge.stack.in_memory else None
    engine, model, estimate = _start(small, settings, start, fewer)
    # Fitting d coefficients to n rows overstates their merit by a share of about d / n.
    optimism = judge.stack.size * (
        1 / np.array(kept) - [1 / len(each) for each in judge.program.samples]
    )
    level = start.values[0] if estimate is None else estimate
    for _ in range(tuning.SAMPLE_STEPS):
        model.levels = np.append(level, judge.program.levels[1:])
        if (step := within_range(engine.step)) is None:
            break
        if (estimate := within_range(model.estimate, step)) is not None:
            level = estimate
            if step.line.decrement < model.risk_weights @ (optimism * np.abs(model.at.values)):
                break
    return engine, model


def _sample_sizes(judge: RiskJudge, start: Candidate) -> list[int] | None:
    """How many rows each risk keeps; None where a sample would not pay."""
    program, stack = judge.program, judge.stack
    least_entries, thinning = float(tuning.ENTRIES_TO_SAMPLE), tuning.THINNING
    if not stack.in_memory:
        least_entries = tuning.ENTRIES_TO_SAMPLE_BLOCKS if stack.is_persisted else math.inf
        thinning *= thinning
    if stack.n_entries < least_entries:
        return None
    if program.needs_barrier or Smoothing(program, start.values).is_active:
        return None  # most steps then go to sharpening the smoothing, which a sample cannot do
    least = max(tuning.LEAST_ROWS, tuning.ROWS_PER_COEFFICIENT * stack.size)
    kept = [min(max(len(each) // thinning, least), len(each)) for each in program.samples]
    return kept if sum(kept) <= tuning.LARGEST_SAMPLE * stack.n_rows else None


def _sampled_judge(judge: RiskJudge, kept: list[int], rng: np.random.Generator) -> RiskJudge:
    program, stack = judge.program, judge.stack
    meter = SampleMeter(judge.meter, sum(kept) / stack.n_rows)
    if not stack.in_memory:
        small = copy.copy(judge)
        small.meter, small.stack = meter, stack.thinned(kept, meter)
        return small
    samples = tuple(each.thinned(n, rng) for each, n in zip(program.samples, kept, strict=True))
    small = RiskJudge(judge.problem, replace(program, samples=samples), stack.threads, meter)
    small.scales = judge.scales
    return small
