"""One damped Newton step on the level problem, whatever the losses and the domain."""

import math
import os
from dataclasses import dataclass

import numpy as np

from fsopt.data.checks import EPSILON, Vector
from fsopt.data.stack import Linearisation, RowVector, SlopeSums
from fsopt.methods.base import Settings
from fsopt.methods.level_set.newton.barrier import fixed_coordinates, make_barrier
from fsopt.methods.level_set.newton.line_search import capped_maximiser, search
from fsopt.methods.level_set.newton.linear_algebra import StepSolver
from fsopt.methods.level_set.newton.quadratic import Ball, Model, Plane, Solution
from fsopt.methods.level_set.oracle import Candidate, Oracle, Step
from fsopt.problems.constrained import ConstrainedJudge, Minorant
from fsopt.terms.domains import L2Ball

DEBUG = os.environ.get("DEBUG")
P = dict(d0=1e-2, up=0.3, down=0.1, cap=1.25, red=0.2, cen=0.5, wide=4.0)
for kv in os.environ.get("PARAMS", "").split():
    P[kv.split("=")[0]] = float(kv.split("=")[1])


class NewtonOracle(Oracle):
    def __init__(self, judge: ConstrainedJudge, settings: Settings, start: Candidate) -> None:
        super().__init__(judge, settings, start)
        self.stack, self.statement = judge.stack, judge.statement
        statement, stack, n = self.statement, self.stack, self.statement.n_features
        self.solver = StepSolver(stack)
        self.coefficients = (np.arange(stack.size) < n).astype(float)
        self.fixed = np.flatnonzero(fixed_coordinates(statement.domain, n))
        self.radius = None
        if isinstance(statement.domain, L2Ball) and not len(self.fixed):
            self.radius = statement.domain.radius * (1 - (n + 16) * EPSILON)

        formulas = [loss._formula for loss in statement.losses]
        half = np.array([(f.highest - f.lowest) / 2 for f in formulas])
        self.half = half
        roundable = np.array([0 < h < math.inf and not f.logistic for h, f in zip(half, formulas)])
        safe = np.where(roundable, half, 1.0)
        self.band_widths = np.where(roundable, statement.bands * safe, 0.0)
        distance = np.where(roundable, np.maximum(start.values, 0) / safe, 0.0)
        distance = np.maximum(distance, 1e-3 * statement.kink_sizes)
        distance[distance == 0] = 1.0
        self.widths = np.where(
            roundable & (distance > P["wide"] * 2 * self.band_widths), distance / 2, 0.0
        )
        self.roundable = roundable

        score_size = statement.kink_sizes.max() or 1.0
        typical = np.where(
            np.isinf(half),
            2.0,
            statement.steepest.clip(max=1e300)
            / np.maximum(
                np.where(statement.is_linear, score_size, distance), 2 * self.band_widths + 1e-300
            ),
        )
        typical[[f.logistic for f in formulas]] = 0.25
        base = (judge.scales * typical) @ stack.column_squares / stack.n_risks
        base[base == 0] = base[base > 0].min() if base.any() else 1.0
        self.base = base
        self.damping = P["d0"]

        point = start.point.copy()
        sizes = judge.column_sizes.max(axis=0)[:n]
        share = 0.01 if settings.warm else 0.5
        push = (
            share
            * score_size
            / (
                np.where(sizes > 0, sizes, sizes.max() or 1.0)
                * math.sqrt(max(1, stack.n_entries / stack.n_rows))
            )
        )
        self.barrier = make_barrier(statement.domain, point[:n], push, share)
        if self.barrier is not None:
            point[:n] = self.barrier.start
        self.point = point
        self.at = stack.linearise(point, self.widths)
        if self.barrier is not None:
            scale = float((judge.scales * (np.abs(self.at.values))).max())
            g = judge.scales @ np.abs(self.at.gradients)[:, :n]
            scale = max(scale, float(g @ push)) or 1.0
            self.barrier.set_gap(scale * share)
        self.duals = self.at.slopes
        self.weights = np.full(stack.n_risks, 0.5 / max(stack.n_risks - 1, 1))
        self.weights[0] = 0.5
        if settings.multipliers is not None and len(settings.multipliers) == stack.n_risks - 1:
            self.weights = np.append(1.0, settings.multipliers) / judge.scales
        self.caps = np.zeros(stack.n_risks)
        self.multiplier = 0.0
        self.idle = 0
        self.live = None

    def improve(self, levels: Vector) -> Step:
        judge, stack, statement, at = self.judge, self.stack, self.statement, self.at
        n, barrier, point = statement.n_features, self.barrier, self.point
        live = np.isfinite(levels)
        if self.live is not None and (live != self.live).any():
            self.weights = self.weights / self.weights.sum() + (live & ~self.live) / (
                live & ~self.live
            ).sum().clip(1)
            self.caps[:] = 0
        self.live = live
        scales = judge.scales[live]
        weights = self.weights[live]
        weights = weights / weights.sum() if weights.any() else np.full(live.sum(), 1 / live.sum())
        risk_weights = np.zeros(stack.n_risks)
        risk_weights[live] = weights * scales
        x = point * self.coefficients

        offsets = scales * (statement.with_ridge(at.rounded_values, point) - levels)[live]
        gradients = at.gradients[live]
        if statement.l2 and live[0]:
            gradients[0] += statement.l2 * x
        gradients *= scales[:, None]
        diagonal = self.damping * self.base + risk_weights[0] * statement.l2 * self.coefficients
        linear, plane, ball = np.zeros(stack.size), None, None
        if barrier is not None:
            terms = barrier.terms(point[:n])
            diagonal[:n] += terms.diagonal
            linear[:n] = terms.linear
            if terms.plane is not None:
                normal = np.zeros(stack.size)
                normal[:n] = terms.plane.normal
                plane = Plane(normal, terms.plane.offset, terms.plane.compliance)
        if self.radius is not None:
            norm = math.sqrt(x @ x)
            ball = Ball(
                x, self.coefficients, (self.radius - norm) * (self.radius + norm) / 2, self.radius
            )
        diagonal[self.fixed] = 1e100 * self.base[self.fixed]
        model = Model(offsets, gradients, linear, plane, ball)
        curvatures = stack.curvatures(at, self.duals, self.widths)
        solution, own = self.solver.solve(
            model, curvatures, risk_weights, diagonal, (weights, self.multiplier)
        )
        direction, new_weights = solution.direction, solution.weights / solution.weights.sum()
        direction[self.fixed] = 0

        caps = np.maximum(P["cap"] * new_weights, (self.caps[live] + new_weights) / 2)
        self.caps[live] = caps
        rounding = judge.value_rounding(at.values, point)
        noise = float(
            caps.clip(max=1) @ (scales * (rounding[live] + EPSILON * np.abs(levels[live])))
        )
        longest, slack_changes = 1.0, None
        before = capped_maximiser(offsets, caps) @ offsets
        predicted = offsets + gradients @ direction
        slope = float(capped_maximiser(predicted, caps) @ predicted - before)
        if barrier is not None:
            slack_changes = barrier.slack_changes(direction[:n], solution.multiplier)
            longest = barrier.longest_step(slack_changes)
            slope += barrier.along(slack_changes, 0.0)[1]
        ridge_rate = statement.l2 * float(x @ direction)
        ridge_bend = statement.l2 * float(direction[:n] @ direction[:n])
        ridge_value = 0.5 * statement.l2 * float(x @ x)

        def merit_of(values: Vector, derivatives: Vector, step: float) -> tuple[float, float]:
            values, derivatives = values.copy(), derivatives.copy()
            values[0] += ridge_value + step * (ridge_rate + 0.5 * step * ridge_bend)
            derivatives[0] += ridge_rate + step * ridge_bend
            excess = scales * (values - levels)[live]
            mix = capped_maximiser(excess, caps)
            rise, rate = barrier.along(slack_changes, step) if barrier else (0.0, 0.0)
            return float(mix @ excess - before + rise), float(
                mix @ (scales * derivatives[live]) + rate
            )

        def moved(step: float) -> Vector:
            target = point + step * direction
            if ball is not None and (norm := math.sqrt(target[:n] @ target[:n])) > self.radius:
                target[:n] *= self.radius / norm
            return target

        rounded = bool(self.widths.any())
        trial, step = None, longest
        if rounded:
            changes = stack.scores(direction)
        else:
            trial_point = moved(longest)
            trial = stack.linearise(trial_point, self.widths)
            if (
                merit_of(trial.rounded_values, trial.values, longest)[0]
                > 0.1 * slope * longest + noise
            ):
                changes = (trial.scores - at.scores) / longest
                trial = None
        if trial is None:
            if slope >= -noise:
                value = merit_of(*stack.along(at.scores, changes, longest, self.widths), longest)[0]
                step = longest if value <= 4 * noise else 0.0
            else:
                step = search(
                    lambda t: merit_of(*stack.along(at.scores, changes, t, self.widths), t),
                    slope,
                    longest,
                    noise,
                )

        damped = self.damping * float(self.base @ (direction * direction))
        energy = solution.energy
        if step >= 0.7 * longest:
            if damped > 1e-5 * energy:
                self.damping = max(self.damping * P["down"], 1e-24)
        elif step < 0.4 * longest and damped > 0:
            share = max(step / longest, 1e-4)
            self.damping *= min(1 + P["up"] * (1 / share - 1) * energy / damped, 1e30)
            self.damping = min(self.damping, 1e6)

        full_weights = np.zeros(stack.n_risks)
        full_weights[live] = new_weights
        self.weights = np.zeros(stack.n_risks)
        blend = 1.0 if step >= 0.7 * longest else 0.5
        self.weights[live] = weights + blend * (new_weights - weights)
        self.multiplier = solution.multiplier
        user_weights = full_weights * judge.scales

        sums = None
        if rounded:
            sums = stack.combine(at.slopes + curvatures * changes)
            self.duals = sums.slopes
        new_point = moved(step) if trial is None else trial_point
        if barrier is not None:
            barrier.advance(slack_changes, step)

        # Tighten the smoothing once the step is small beside the error that smoothing leaves.
        row_gaps = np.zeros(stack.n_risks)
        if rounded:
            row_gaps = np.where(
                self.widths > 0, user_weights * np.maximum(at.rounded_values - at.values, 0), 0
            )
        smoothing = row_gaps.sum() + (barrier.gap if barrier else 0.0)
        tightened = False
        if (
            smoothing > 0
            and energy <= P["cen"] * smoothing
            and (step >= 0.3 or energy < 1e-3 * smoothing)
            and smoothing > noise
        ):
            tightened = True
            target = P["red"] * smoothing
            if barrier is not None and barrier.gap > target / 2:
                barrier.weight *= max(P["red"], target / 2 / barrier.gap)
            if rounded:
                limit = target / (2 * np.count_nonzero(row_gaps) + 1e-300)
                factors = np.clip(limit / np.maximum(row_gaps, 1e-300), P["red"], 1.0)
                self.widths = self.widths * factors
                self.widths[self.widths < self.band_widths] = 0
        if trial is None:
            trial = stack.linearise(new_point, self.widths)
        self.point, self.at = new_point, trial
        if sums is None:
            conjugates = trial.gradients @ new_point - trial.values
            sums = SlopeSums(trial.slopes, trial.gradients, conjugates, trial.sizes, trial.squares)

        values = statement.with_ridge(trial.values, new_point)
        if barrier is None:
            candidates = (Candidate(new_point, values),)
        else:
            admitted = judge.admit(new_point)
            candidates = (
                Candidate(
                    admitted, values if (admitted == new_point).all() else judge.values(admitted)
                ),
            )
        minorants = (judge.minorant(user_weights, sums),)

        estimate = None
        if live[0] and new_weights[0] > 0 and step >= 0.3:
            smooth = statement.with_ridge(trial.rounded_values, new_point)
            estimate = float(
                levels[0] + new_weights @ (scales * (smooth - levels)[live]) / new_weights[0]
            )
        busy = tightened or (step > 0 and -slope > 10 * noise)
        self.idle = 0 if busy else self.idle + 1
        if DEBUG:
            print(
                f"{judge.meter.passes:4.0f} r={levels[0]:.8g} t={step:.2g}/{longest:.2g} en={energy:.1e} sl={slope:.1e} dmp={self.damping:.0e} sm={smoothing:.1e} lam={self.multiplier:.2e} y={np.round(new_weights[:4], 4)} f={values[0]:.8g} v={(values - levels)[1:].max(initial=-1):.1e} lb={minorants[0].lower_bound:.8g} noise={noise:.0e}"
            )
        stalled = self.idle >= 6
        if stalled:
            self.idle = 3
        return Step(candidates, minorants, estimate, stalled)
