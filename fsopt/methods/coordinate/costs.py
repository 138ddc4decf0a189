"""Which problems coordinate methods take, and what they and Newton's method would cost.

Costs are rough, and count passes of a coordinate method over the data.
"""

import math

import numpy as np

from fsopt.methods import tuning
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.risks.program import RiskProgram
from fsopt.terms.domains import WholeSpace

# "auto" hands over once coordinate steps have cost this many times Newton's whole estimate.
PATIENCE = 2.0
MOST_PASSES = 2000  # or else after so many passes
ROW_COST = 8  # of visiting a row, in entries
ROOT_COST = 40  # of a dual step where the curvature fades, which is a root search, in entries
WIDE_PASSES = 100  # of dual ascent on sparse rows that are too few to be nearly dependent
LINEAR_PROGRAM_PASSES = 1000  # with a kink and no ridge
STEP_OVERHEAD = 100_000  # the Python in one Newton step, in entries
CONJUGATE_GRADIENT_PASSES = 30  # of one Newton step without a factorisation
SAMPLED_VALUES = 4096
MOST_GRAM_COLUMNS = 1000  # of a working set; beyond, its matrix costs more than epochs do
NARROW = 256  # dense columns, whose matrix costs a dozen passes


def works_on_primal(program: RiskProgram) -> bool:
    return bool(program.l1 > 0 and program.losses[0].is_smooth)


def has_cheap_gram(program: RiskProgram) -> bool:
    """Whether the Gram matrix of all columns costs less than working sets would."""
    matrix = program.samples[0].matrix
    if not matrix.is_sparse:
        return program.losses[0].is_quadratic and matrix.shape[1] <= NARROW
    if matrix.shape[1] > MOST_GRAM_COLUMNS:
        return False
    lengths, n_columns = np.diff(matrix.array.indptr).astype(np.float64), matrix.shape[1]
    products = np.minimum(lengths**2 / 2, n_columns**2 / 18).sum() + 10 * n_columns**2
    return bool(products <= 50 * lengths.sum() + 1e6)


def refusal(program: RiskProgram) -> str:
    """Why coordinate methods cannot take the problem; empty if they can."""
    if not isinstance(program.domain, WholeSpace):
        return "takes no domain"
    if obstacle := program.first_order_obstacle:
        return f"does not take {obstacle}"
    if program.is_linear[0]:
        return "does not take the linear loss"
    if not (program.l2 > 0 or program.l1 > 0):
        return "needs l2 > 0 or l1 > 0"
    return ""


def cheaper_method(problem: RegularizedProblem) -> str:
    """The method with which "auto" begins."""
    program = problem._program
    if refusal(program):
        return "newton"
    # The primal side scales columns away, and their correlation shows only during the run.
    is_cheaper = works_on_primal(program) or dual_passes(program) < newton_passes(program)
    return "coordinate" if is_cheaper else "newton"


def allowed_passes(program: RiskProgram) -> float:
    """The passes after which "auto" goes on with Newton's method."""
    passes = min(PATIENCE * newton_passes(program), MOST_PASSES)
    # On a linear program that it cannot factorise, Newton's method is far slower than its estimate.
    return passes if program.l2 or works_on_primal(program) else 10 * passes


def newton_passes(program: RiskProgram) -> float:
    matrix = program.samples[0].matrix
    n_rows, n_columns = matrix.shape
    length = matrix.array.size / n_rows
    entries = n_rows * (length + ROW_COST)
    gram = length / (8 if matrix.is_sparse else 40)
    factorisation = n_columns**3 / 60 / entries
    step = 1 + min(gram + factorisation, CONJUGATE_GRADIENT_PASSES) + STEP_OVERHEAD / entries
    if works_on_primal(program):
        steps = 25  # along the barrier's path
    elif program.losses[0].is_quadratic:
        steps = 2
    else:
        steps = 8 if program.losses[0].is_smooth else 40
    return float(steps * step)


def dual_passes(program: RiskProgram) -> float:
    if not program.l2:
        # With few rows or few columns, Newton's method factorises, and is the surer.
        matrix = program.samples[0].matrix
        is_large = matrix.is_sparse and min(matrix.shape) > tuning.NEVER_FORMED
        return LINEAR_PROGRAM_PASSES if is_large else math.inf
    # Shalev-Shwartz and Zhang, "Stochastic dual coordinate ascent methods for regularized loss
    # minimization", bound the epochs by a multiple of 1 + condition.
    array = program.samples[0].matrix.array
    values = array.reshape(-1) if isinstance(array, np.ndarray) else array.data
    # A golden-ratio sequence cannot fall in step with the columns, as a stride could.
    shares = np.arange(min(SAMPLED_VALUES, len(values))) * 0.6180339887498949 % 1
    sampled = values[(shares * len(values)).astype(np.intp)].astype(np.float64)
    row_square = float(sampled @ sampled) / max(len(sampled), 1) * len(values) / array.shape[0]
    ratio = row_square / (program.l2 * array.shape[0])
    loss = program.losses[0]
    if loss.is_smooth:
        passes = 10 + 5 * ratio / loss.inverse_smoothness
    else:
        # Shrinking leaves only the rows at the kink, so that late epochs are short.
        passes = 15 + 5 * (ratio / float(program.scales.score[0] or 1.0)) ** 0.75
    if program.samples[0].matrix.is_sparse and array.shape[0] <= 2 * array.shape[1]:
        passes = min(passes, WIDE_PASSES)
    if loss.curvature_fades:
        passes *= 1 + ROOT_COST / (len(values) / array.shape[0] + ROW_COST)
    return passes * (1.5 if program.intercept else 1.0)
