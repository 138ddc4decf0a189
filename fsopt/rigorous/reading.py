"""States a problem's stored data as a `Program`, and a result's point as its x.

Classes are told apart by name, so that nothing of the solver is imported.
"""

from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

from fsopt.rigorous import losses
from fsopt.rigorous.exact import ONE, ZERO, Interval, Matrix, intervals, rational, rationals, total
from fsopt.rigorous.program import Budget, Program, Term


def kind_of(value: Any) -> str:
    """Empty for a class of the user's, which may have changed what it inherits."""
    return type(value).__name__ if type(value).__module__.startswith("fsopt.") else ""


def refusal(what: str) -> ValueError:
    return ValueError(f"The rigorous check does not cover {what}; verify without it.")


def read_program(problem: Any) -> Program:
    kind = kind_of(problem)
    if kind in ("AUCProblem", "MeanVarianceProblem"):
        return _quadratic_program(problem._program, is_auc=kind == "AUCProblem")
    if kind not in ("ConstrainedProblem", "RegularizedProblem", "RobustProblem"):
        raise refusal(f"a problem of the class {type(problem).__name__}")
    stored = problem._program
    if stored.is_partitioned:
        raise refusal("rows in Dask partitions")
    n_free, terms = int(stored.intercept), []
    if kind != "RobustProblem" and kind_of(stored) == "GeneralProgram":
        for function, each in zip(stored.owners.tolist(), stored.terms, strict=True):
            term = _mean(function, each.sample, each.loss, n_free)
            tail, penalty = (None if v is None else rational(v) for v in (each.tail, each.penalty))
            terms.append(term._replace(factor=rational(each.factor), tail=tail, penalty=penalty))
        return _program(stored, terms, stored.levels, stored.l1, n_free, stored.rows)
    for function, (sample, loss) in enumerate(zip(stored.samples, stored.losses, strict=True)):
        terms.append(_mean(function, sample, loss, n_free))
    if kind == "RobustProblem":
        terms = [terms[0]._replace(penalty=rational(problem._adversary.penalty))]
    return _program(stored, terms, stored.levels, stored.l1, n_free)


def read_point(problem: Any, program: Program, x: Any, intercept: float) -> list[fmpq]:
    x = np.asarray(x, dtype=float)
    if x.shape != (problem._n_features,) or not np.isfinite([*x, intercept]).all():
        raise ValueError(f"The point is not {problem._n_features} finite coefficients.")
    point, n_free = rationals(x), len(program.box) - len(x)
    if kind_of(problem._program) != "QuadraticProgram":
        return point + [rational(intercept)] * n_free
    means = []
    for term in program.terms[:n_free]:
        scores = term.rows.times(point + [ZERO] * n_free)
        means.append(total(q * s for q, s in zip(term.shares, scores, strict=True)))
    return point + means


def _program(
    stored: Any, terms: list[Term], levels: Any, l1: Any, n_free: int, linear: Any = None
) -> Program:
    """The last `n_free` entries of x have no penalty and no limits."""
    width = stored.n_features
    l2, l1 = (rationals(np.broadcast_to(v, width)) + [ZERO] * n_free for v in (stored.l2, l1))
    box, budget = _domain(stored.domain, width)
    box += [(None, None)] * n_free
    rows = _widened(np.empty((0, width)) if linear is None else linear.matrix, [0] * n_free)
    limits = [] if linear is None else intervals(linear.lower, linear.upper, len(linear))
    return Program(terms, [ZERO, *rationals(levels[1:])], l2, l1, box, budget, rows, limits)


def _domain(domain: Any, width: int) -> tuple[list[Interval], Budget]:
    kind = kind_of(domain)
    if kind == "WholeSpace":
        return [(None, None)] * width, Budget()
    if kind == "Box":
        return intervals(domain.lower, domain.upper, width), Budget()
    if kind == "Simplex":
        box = intervals(0, 1 if domain.cap is None else domain.cap, width)
        return box, Budget(width, linear=ONE, limit=ONE, is_equality=True)
    if kind not in ("L1Ball", "L2Ball", "ElasticNetBall"):
        raise refusal(f"a domain of your own, {type(domain).__name__}")
    # Each ball lies in its box, so the box excludes nothing.
    reach = radius = rational(domain.radius)
    if kind == "ElasticNetBall":
        budget = Budget(width, square=ONE, absolute=rational(domain.gamma), limit=radius)
        reach = radius + 1 if radius else ZERO
    elif kind == "L1Ball" or not radius:
        budget = Budget(width, absolute=ONE, limit=radius)
    else:  # in these units the excess, (|x|^2 - radius^2) / (2 radius), is at least |x| - radius
        budget = Budget(width, square=1 / radius, limit=radius / 2)
    return [(-reach, reach)] * width, budget


def _mean(function: int, sample: Any, loss: Any, n_free: int) -> Term:
    rows = _widened(_rows_of(sample), [1] * n_free)
    term = _term(function, _loss(loss, sample.targets), rows, sample.targets, sample.weights)
    return term if sample.offsets is None else term._replace(offsets=rationals(sample.offsets))


def _term(function: int, loss: losses.Loss, rows: Matrix, targets: Any, weights: Any) -> Term:
    count = rows.entries.shape[0]
    weights = [ONE] * count if weights is None else rationals(weights)
    whole = total(weights)  # the stored weights sum to 1 only up to round-off
    targets, shares = rationals(np.broadcast_to(targets, count)), [w / whole for w in weights]
    return Term(function, loss, rows, targets, [ZERO] * count, shares, ONE)


def _loss(loss: Any, targets: Any) -> losses.Loss:
    kind = kind_of(loss)
    if kind == "Huber":
        return losses.huber(rational(loss.delta))
    if kind == "Quantile":
        return losses.quantile(rational(loss.quantile))
    if kind in losses.MARGIN_LOSSES and (np.abs(targets) == 1).all():
        return losses.MARGIN_LOSSES[kind]
    if kind in losses.OTHER_LOSSES:
        return losses.OTHER_LOSSES[kind]
    raise refusal(f"a loss of your own, {loss.name!r}")


def _rows_of(sample: Any) -> Any:
    array = sample.matrix.array
    return array if sample.selection is None else array[sample.selection]


def _widened(rows: Any, constants: Any) -> Matrix:
    """`rows`, followed by a column for each constant."""
    columns = sparse.csr_array(np.tile(np.array(constants, dtype=float), (rows.shape[0], 1)))
    return Matrix(sparse.hstack([sparse.csr_array(rows, dtype=np.float64), columns]))


def _quadratic_program(stored: Any, is_auc: bool) -> Program:
    """A variance is the least mean of (s - t)^2 over a free t. These terms come first."""
    rows, weights = _rows_of(stored.sample), stored.sample.weights
    if not is_auc:
        variance = _term(0, losses.SQUARED, _widened(rows, [-1]), 0, weights)
        less_mean = _term(0, losses.LINEAR, _widened(rows, [0]), -1, weights)
        terms = [variance._replace(factor=rational(stored.factor)), less_mean]
        return _program(stored, terms, [0], 0, n_free=1)
    # The two classes' variances, plus (1 - (t_0 - t_1))^2. Two opposite constraints say that
    # mean_0(s - t_0) = mean_1(s - t_1), so that t_0 - t_1 is the difference of the mean scores.
    variances = [
        _term(0, losses.SQUARED, _widened(rows[group], free), 0, weights[group])
        for group, free in zip(stored.groups, ([-1, 0], [0, -1]), strict=True)
    ]
    difference = _widened(np.zeros((1, stored.n_features)), [1, -1])
    terms = [*variances, _term(0, losses.SQUARED, difference, 1, None)]
    for function, signs in (1, (ONE, -ONE)), (2, (-ONE, ONE)):
        for term, sign in zip(variances, signs, strict=True):
            targets = [sign] * len(term.targets)
            terms.append(term._replace(function=function, loss=losses.LINEAR, targets=targets))
    return _program(stored, terms, [0, 0, 0], 0, n_free=2)
