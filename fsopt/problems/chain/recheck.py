"""A chain model's primal and dual values, in plain NumPy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.problems.base import Assessment, CertificateError, Recheck
from fsopt.problems.chain.statement import MarkovCertificate, MixtureCertificate, Statement

# The most label pairs, over all the sequences of a batch, that are held at once.
BATCH_ENTRIES = 1 << 16


@np.errstate(over="ignore", invalid="ignore")
def recheck(statement: Statement, x: Any, intercept: float, certificate: Any) -> Recheck:
    x = _as_finite(x, (statement.n_coefficients,), "x")
    if intercept != 0:
        raise CertificateError(f"The intercept is {intercept:g}, but the problem has none.")
    objective, rounding = _risk(statement, x), statement.objective_rounding(x)
    objective += statement.l2 / 2 * float(x @ x)
    if not math.isfinite(objective + rounding):
        raise CertificateError("The objective overflows at this point.")
    bound, allowance = proven_bound(statement, certificate)
    nothing = np.zeros(0)
    assessment = Assessment(objective, nothing, 0.0)
    return Recheck(assessment, bound, nothing, rounding, nothing, allowance / 4)


@np.errstate(over="ignore", invalid="ignore")
def proven_bound(statement: Statement, certificate: Any) -> tuple[float, float]:
    """The bound, and the allowance for rounding by which it has been lowered."""
    if isinstance(certificate, MarkovCertificate):
        nodes, edges, entropy = _markov_marginals(statement, certificate)
    elif isinstance(certificate, MixtureCertificate):
        # An entropy is at least zero.
        (nodes, edges), entropy = mixture_marginals(statement, _checked(statement, certificate)), 0
    else:
        raise CertificateError("The certificate is not one of a chain model.")
    excess, loss = statement.excess(nodes, edges)
    value, allowance = statement.dual_value(excess, loss if statement.max_margin else entropy)
    # Neither loss is ever negative.
    return (value - allowance, allowance) if value > allowance else (0.0, 0.0)


def mixture_marginals(statement: Statement, mixture: MixtureCertificate) -> tuple[Vector, Vector]:
    n_rows, k = len(statement.rows), statement.n_labels
    shares = mixture.shares / mixture.shares.sum(axis=1, keepdims=True)
    nodes, edges, rows = np.zeros((n_rows, k)), np.zeros((k, k)), np.arange(n_rows)
    for labels, share in zip(mixture.labellings, shares.T, strict=True):
        if share.any():
            row_shares = np.repeat(share, statement.lengths)
            nodes[rows, labels] += row_shares
            edges += statement.edges_of(labels, row_shares * statement.row_weights)
    return nodes, edges


def _markov_marginals(
    statement: Statement, chain: MarkovCertificate
) -> tuple[Vector, Vector, float]:
    """Each step's probabilities are normalised here, so the marginals agree at any scale."""
    from scipy.special import entr  # slow to import

    k = statement.n_labels
    potentials = _as_finite(chain.potentials, (len(statement.rows), k), "certificate.potentials")
    transitions = _as_finite(chain.transitions, (k, k), "certificate.transitions")
    nodes, edges, entropy = np.empty(potentials.shape), np.zeros((k, k)), 0.0
    for first, lengths in _batches(statement):
        nodes[first] = _softmax(potentials[first])
        entropy += statement.row_weights[first] @ entr(nodes[first]).sum(axis=1)
        for t in range(1, lengths.max()):
            rows = first[lengths > t] + t
            steps = _softmax(transitions + potentials[rows, None, :])
            pairs = nodes[rows - 1, :, None] * steps
            nodes[rows] = pairs.sum(axis=1)
            weights = statement.row_weights[rows]
            edges += np.tensordot(weights, pairs, 1)
            if not statement.max_margin:
                entropy += weights @ (nodes[rows - 1] * entr(steps).sum(axis=2)).sum(axis=1)
    return nodes, edges, float(entropy)


def _risk(statement: Statement, x: Vector) -> float:
    scores, transitions = statement.margins(x)
    reduce = np.max if statement.max_margin else _log_sum_exp
    total = -float((statement.true_edges * transitions).sum())
    for first, lengths in _batches(statement):
        values = scores[first]
        for t in range(1, lengths.max()):
            going = lengths > t
            values[going] = reduce(values[going, :, None] + transitions, 1)
            values[going] += scores[first[going] + t]
        total += float(statement.row_weights[first] @ reduce(values, 1))
    return total


def _batches(statement: Statement) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """The first rows and the lengths of a few sequences of similar length."""
    order = np.argsort(statement.lengths, kind="stable")
    count = max(1, BATCH_ENTRIES // statement.n_labels**2)
    for start in range(0, len(order), count):
        batch = order[start : start + count]
        yield statement.offsets[batch], statement.lengths[batch]


def _softmax(logits: Vector) -> Vector:
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _log_sum_exp(values: Vector, axis: int) -> Vector:
    peak = values.max(axis=axis, keepdims=True)
    return peak.squeeze(axis) + np.log(np.exp(values - peak).sum(axis=axis))


def _checked(statement: Statement, mixture: MixtureCertificate) -> MixtureCertificate:
    labellings = np.asarray(mixture.labellings)
    if (
        labellings.dtype.kind != "i"
        or labellings.shape[1:] != (len(statement.rows),)
        or ((labellings < 0) | (labellings >= statement.n_labels)).any()
    ):
        raise CertificateError("The certificate's labellings do not fit this problem.")
    shape = (len(statement.weights), len(labellings))
    shares = _as_finite(mixture.shares, shape, "certificate.shares")
    if (shares < 0).any() or not np.allclose(shares.sum(axis=1), 1):
        raise CertificateError("The certificate's shares are not a distribution for each sequence.")
    return MixtureCertificate(labellings, shares)


def _as_finite(values: Any, shape: tuple[int, ...], name: str) -> Vector:
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise CertificateError(f"{name} has shape {array.shape}, but the problem needs {shape}.")
    if not np.isfinite(array).all():
        raise CertificateError(f"{name} is not finite.")
    return array
