"""Turns a result's certificate into exact dual points. Nothing here needs to be trusted."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import arb, fmpq

from fsopt.rigorous.bounds import column_sums, lower_bound
from fsopt.rigorous.exact import ONE, ZERO, clip, rational, rationals, total
from fsopt.rigorous.program import Dual, Program, Term
from fsopt.rigorous.reading import kind_of
from fsopt.rigorous.repair import TooManyEquations, repairs


def best_bound(problem: Any, program: Program, certificate: Any, wanted: float = math.inf) -> float:
    """The best bound of some dual points near the certificate. It stops at one near `wanted`."""
    best, enough = -math.inf, min(wanted * (1 - 1e-13), wanted * (1 + 1e-13))
    try:
        for dual in _candidates(problem, program, certificate):
            best = max(best, lower_bound(program, _with_budget_multiplier(program, dual)))
            if best > -math.inf and best >= enough:
                break
    except TooManyEquations:
        if best == -math.inf:
            raise
    return best


def _candidates(problem: Any, program: Program, certificate: Any) -> Iterator[Dual]:
    if certificate is not None:
        yield from repairs(program, _admissible(program, *_parts(problem, program, certificate)))
    # Slopes of zero need no repair, and show that a loss is at least 0.
    zeros = [np.zeros(len(term.shares)) for term in program.terms]
    weights = np.arange(len(program.levels)) == 0
    yield _admissible(program, weights, zeros, zeros, np.zeros(len(program.row_limits)))


def _parts(problem: Any, program: Program, certificate: Any) -> tuple[Any, Any, Any, Any]:
    """The weights, each term's slopes, each worst case's distribution, and the row multipliers."""
    kind, unused = kind_of(certificate), [()] * len(program.terms)
    if kind == "Certificate":
        return certificate.weights, certificate.slopes, unused, ()
    if kind == "RobustCertificate":
        return [1], [certificate.slopes], [certificate.weights], ()
    if kind == "GeneralCertificate":
        distributions = [
            _floats(term.shares) * ratios if len(ratios) == len(term.shares) else ()
            for term, ratios in zip(program.terms, certificate.ratios, strict=True)
        ]
        return certificate.weights, certificate.slopes, distributions, certificate.row_multipliers
    if kind == "QuadraticCertificate" and kind_of(problem._program) == "QuadraticProgram":
        return *_of_variances(program, problem._program, certificate.slopes), unused, ()
    raise ValueError("The certificate is not one of this kind of problem.")


def _of_variances(program: Program, stored: Any, given: Any) -> tuple[Any, Any]:
    """The weights and slopes. A variance's free mean needs slopes of mean zero."""
    given = _floats(_finite(given, len(stored.sample) + stored.has_contrast))
    slopes = [np.zeros(len(term.shares)) for term in program.terms]
    for place, group in enumerate(stored.groups):
        slopes[place] = given[group] - _floats(program.terms[place].shares) @ given[group]
    if not stored.has_contrast:
        return [1], slopes
    slopes[2] = given[-1:]
    return [1, given[-1], -given[-1]], slopes


def _admissible(
    program: Program, weights: Any, slopes: Any, distributions: Any, multipliers: Any
) -> Dual:
    """Each number is moved into its own interval."""
    weights = [max(each, ZERO) for each in _finite(weights, len(program.levels))]
    all_masses, all_pulls = [], []
    for term, given, distribution in zip(program.terms, slopes, distributions, strict=True):
        whole = weights[term.function] * term.factor
        masses = [whole * p for p in _distribution(term, distribution)]
        rows = zip(masses, _finite(given, len(masses)), term.targets, strict=True)
        all_masses.append(masses)
        all_pulls.append([mass * clip(slope, term.loss.slopes(y)) for mass, slope, y in rows])
    limits = program.row_limits
    multipliers = [
        ZERO if (upper if m > 0 else lower) is None else m
        for m, (lower, upper) in zip(_finite(multipliers, len(limits)), limits, strict=True)
    ]
    return Dual(weights, all_masses, all_pulls, multipliers)


def _finite(numbers: Any, count: int) -> list[fmpq]:
    numbers = np.asarray(numbers, dtype=float)
    if numbers.shape != (count,):
        raise ValueError("The certificate does not fit this problem's risks and rows.")
    return rationals(np.where(np.isfinite(numbers), numbers, 0.0))


def _distribution(term: Term, given: Any) -> list[fmpq]:
    """One that the term allows, near `given`, whose sum is exactly 1."""
    if term.tail is None and term.penalty is None:
        return term.shares
    allowed = term.masses_allowed(ONE)
    p = list(map(clip, _finite(given, len(allowed)), allowed))
    if not (held := total(p)):
        return term.shares
    if held >= 1 or term.tail is None:
        return [each / held for each in p]
    spare = [share / term.tail - each for share, each in zip(term.shares, p, strict=True)]
    if total(of_used_rows := list(map(min, spare, p))) >= 1 - held:
        spare = of_used_rows
    filled = (1 - held) / total(spare)
    return [each + filled * room for each, room in zip(p, spare, strict=True)]


@np.errstate(all="ignore")
def _with_budget_multiplier(program: Program, dual: Dual) -> Dual:
    """Bisects, in floats, for the multiplier at which the minimiser just keeps the budget."""
    budget, width, weight = program.budget, program.budget.width, float(arb(dual.weights[0]))
    if not width:
        return dual
    u = _floats(column_sums(program, dual)[:width])
    l1, l2 = (weight * _floats(each[:width]) for each in (program.l1, program.l2))
    lower, upper = _floats(program.box[0])
    square, absolute, linear, limit = _floats(budget[1:5])

    def overspends(n: float) -> bool:
        shifted, flat = u + n * linear, l1 + n * absolute
        descent = np.clip(shifted, -flat, flat) - shifted
        x = np.clip(np.where(descent == 0, 0.0, descent / (l2 + n * square)), lower, upper)
        return bool(((square * x / 2 + linear) * x + absolute * np.abs(x)).sum() > limit)

    def number(rank: int) -> float:
        """Floats of one sign are in the order of their bits."""
        return math.copysign(np.int64(abs(rank)).view(np.float64), rank)

    # On the simplex every entry is at an end beyond this multiplier.
    largest = 2 * (np.abs(u) + l1 + l2).max() if budget.is_equality else math.inf
    high = int(np.float64(np.fmin(largest, 1e308)).view(np.int64))
    low = -high if budget.is_equality else -1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if overspends(number(middle)) else (low, middle)
    return dual._replace(budget_multiplier=rational(number(high)))


def _floats(numbers: Any) -> Any:
    return np.array([float(arb(each)) for each in numbers])
