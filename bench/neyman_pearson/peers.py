"""What a skilled user would write without fsopt.

A peer's pass is one evaluation of both risks, with or without their gradients.
"""

import math
import warnings

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bench.neyman_pearson.instance import Answer, Instance, Vector
from bench.neyman_pearson.risks import class_risks, project_on_ball

# SLSQP starts from the identity as its Hessian, which is far above the curvature of a mean loss.
SLSQP_SCALE = 10.0

FIRST_PENALTY = 10.0
PENALTY_GROWTH = 5.0
REQUIRED_CONTRACTION = 0.25
MOST_ROUNDS = 50
# With many columns, L-BFGS-B's own algebra costs more than the passes that a long memory saves.
MANY_COLUMNS = 2000
SHORT_MEMORY, LONG_MEMORY = 5, 30


def slsqp_workspace_bytes(columns: int) -> float:
    return 8 * 8.5 * columns**2


def slsqp(instance: Instance, tolerance: float) -> Answer:
    missed, alarms = class_risks(instance)
    level, radius = instance.level, instance.radius

    def slacks(x: Vector) -> Vector:
        return np.array([SLSQP_SCALE * (level - alarms.value(x)), (radius**2 - x @ x) / radius / 2])

    def slack_gradients(x: Vector) -> Vector:
        return np.array([-SLSQP_SCALE * alarms.gradient(x), -x / radius])

    found = minimize(
        lambda x: SLSQP_SCALE * missed.value(x),
        np.zeros(instance.X.shape[1]),
        jac=lambda x: SLSQP_SCALE * missed.gradient(x),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": slack_gradients},
        options={"ftol": SLSQP_SCALE * tolerance, "maxiter": 2000},
    )
    passes = (missed.rows_read + alarms.rows_read) / len(instance.y)
    return Answer(project_on_ball(found.x, radius), passes)


class AugmentedLagrangian:
    """Of the cap and the ball, the latter scaled to be of the order of a loss."""

    def __init__(self, instance: Instance) -> None:
        self.missed, self.alarms = class_risks(instance)
        self.level, self.radius = instance.level, instance.radius
        self.multipliers = np.zeros(2)
        self.penalty = FIRST_PENALTY
        self.gradient_norm = math.inf

    def next_multipliers(self, x: Vector) -> Vector:
        excess = np.array([self.alarms.value(x) - self.level, (x @ x / self.radius**2 - 1) / 2])
        return np.maximum(self.multipliers + self.penalty * excess, 0)

    def __call__(self, in_unit_ball: Vector) -> tuple[float, Vector]:
        """Of x / radius, since the first step of L-BFGS-B has length 1."""
        x = self.radius * in_unit_ball
        weights = self.next_multipliers(x)
        charge = (weights @ weights - self.multipliers @ self.multipliers) / (2 * self.penalty)
        gradient = self.missed.gradient(x) + (weights[1] / self.radius**2) * x
        if weights[0] > 0:
            gradient += weights[0] * self.alarms.gradient(x)
        self.gradient_norm = math.sqrt(gradient @ gradient)
        return self.missed.value(x) + charge, self.radius * gradient

    def minimise(self, start: Vector, gradient_norm: float) -> Vector:
        # L-BFGS-B's own test is on the largest entry, which says little when columns are many.
        def stop_when_flat(intermediate_result: OptimizeResult) -> None:
            if self.gradient_norm <= gradient_norm:
                raise StopIteration

        memory = SHORT_MEMORY if len(start) > MANY_COLUMNS else LONG_MEMORY
        options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 2000}
        found = minimize(
            self,
            start / self.radius,
            jac=True,
            method="L-BFGS-B",
            callback=stop_when_flat,
            options=options,
        )
        return self.radius * found.x


def method_of_multipliers(instance: Instance, tolerance: float) -> Answer:
    """Warm-started rounds of L-BFGS-B, each only as exact as the last round's residual warrants.

    It ends when the gradient is within `tolerance`, and the constraints within a hundredth of it,
    since the objective's error is of second order in the one and of first order in the other.
    """
    lagrangian = AugmentedLagrangian(instance)
    x = np.zeros(instance.X.shape[1])
    residual = 0.1
    for _ in range(MOST_ROUNDS):
        x = lagrangian.minimise(x, max(tolerance, residual))
        multipliers = lagrangian.next_multipliers(x)
        previous = residual
        residual = np.abs(multipliers - lagrangian.multipliers).max() / lagrangian.penalty
        lagrangian.multipliers = multipliers
        if residual <= tolerance / 100 and lagrangian.gradient_norm <= tolerance:
            break
        if residual > max(REQUIRED_CONTRACTION * previous, tolerance / 100):
            lagrangian.penalty *= PENALTY_GROWTH
    passes = (lagrangian.missed.rows_read + lagrangian.alarms.rows_read) / len(instance.y)
    return Answer(project_on_ball(x, instance.radius), passes)


def cvxpy_clarabel(instance: Instance, tolerance: float) -> Answer:
    import cvxpy as cp

    x = cp.Variable(instance.X.shape[1])
    constraints = [cp.norm(x) <= instance.radius]

    # One sum of squares per class; `cp.huber` in a constraint would make a cone for every row.
    def risk(label: float) -> cp.Expression:
        rows = instance.X[instance.y == label]
        count = rows.shape[0]
        curved, straight = cp.Variable(count), cp.Variable(count, nonneg=True)
        constraints.append(curved + straight >= 1 - label * (rows @ x))
        return cp.sum_squares(curved / math.sqrt(2 * count)) + cp.sum(straight) / count

    missed, alarms = risk(1.0), risk(-1.0)
    problem = cp.Problem(cp.Minimize(missed), [*constraints, alarms <= instance.level])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
    if x.value is None:
        return Answer(np.full(x.size, np.nan))
    return Answer(project_on_ball(x.value, instance.radius))
