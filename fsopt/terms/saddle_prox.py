"""Proposition 1 of Lin, Ma and Yang on ordinary arrays, in the paper's own divergence."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt._core.saddle import DualProx
from fsopt.data.checks import LARGEST_MAGNITUDE, Vector, as_number, as_vector
from fsopt.terms.losses import Loss, as_loss

SMALLEST_STEP = 1e-60


def entropy_factor(B: float) -> float:
    """The weight of the entropy in h_B, equation 10."""
    return 2 * (1 + B) ** 2


def dual_steps(tau: float, B: float, sizes: Vector, scales: Vector) -> tuple[Vector, float]:
    """The steps of `DualProx`, for the slopes and for y, that make its distance D / tau."""
    return tau * scales / (2 * sizes), tau / entropy_factor(B)


def as_size(value: object, name: str, *, may_be_zero: bool = False) -> float:
    """A step or a weight, in the range where its products do not overflow."""
    least = 0.0 if may_be_zero else SMALLEST_STEP
    return as_number(value, name, at_least=least, below=LARGEST_MAGNITUDE)


def saddle_prox(
    y: ArrayLike,
    slopes: Sequence[ArrayLike],
    scores: Sequence[ArrayLike],
    targets: Sequence[ArrayLike],
    levels: ArrayLike,
    *,
    loss: str | Loss | Sequence[str | Loss],
    tau: float = 1.0,
    nu: float = 0.0,
    B: float = 0.0,
) -> tuple[Vector, tuple[Vector, ...]]:
    """One proximal step on the weights of several risks and on their rows' slopes together.

    This is Proposition 1 of Lin, Ma and Yang, "Level-Set Methods for Finite-Sum Constrained Convex
    Optimization". Over p in the simplex and a vector a_i for each risk, it maximises::

        sum_i p_i (mean(a_i * scores_i - conjugate(a_i)) - levels_i)
            - D((p, a), (y, slopes)) / tau - nu D((p, a), (uniform, 0)),

        D((p, a), (y, b)) = 2 (1 + B)^2 KL(p, y) + sum_i p_i |a_i - b_i|^2.

    Parameters
    ----------
    y : array_like
        A non-negative weight for each risk. They need not sum to 1. Where y is zero, so is p.
    slopes : sequence of array_like
        For each risk, a dual variable for each row: the paper's alpha_i / y_i.
    scores : sequence of array_like
        For each risk, its rows times the primal point: the paper's n_i v_i.
    targets : sequence of array_like
        For each risk, its rows' targets. A margin loss needs +1 and -1.
    levels : array_like
        A level for each risk.
    loss : str or Loss, or a sequence of them
        One for all the risks, or one for each.
    tau : float
        The step.
    nu : float
        The weight of the regulariser h_B of equation 10.
    B : float
        The constant of the divergence.

    Returns
    -------
    p : ndarray
        The new weights.
    a : tuple of ndarray
        The new slopes of each risk.

    Notes
    -----
    In Cython, `DualProx` of `fsopt._core.saddle` takes this step in place. It has
    `slope_steps[i] = tau / (2 n_i)` for a risk of n_i rows, `weight_step = tau / (2 (1 + B)^2)`,
    `offsets = -levels`, `pull = tau * nu` and an `anchor` of zeros.

    Examples
    --------
    >>> from fsopt.primitives import saddle_prox
    >>> zeros, targets = [[0, 0], [0]], [[1, 1], [-1]]
    >>> p, a = saddle_prox([0.5, 0.5], zeros, zeros, targets, [0.0, 0.1], loss="hinge")
    >>> print(p.round(3), *a)
    [0.497 0.503] [-0.25 -0.25] [0.5]
    """
    weights = as_vector(y, "y")
    if (weights < 0).any() or not weights.any():
        raise ValueError("y needs a positive entry and no negative one; give each risk's weight.")
    count = len(weights)
    offsets = -as_vector(levels, "levels", length=count, per="entry of y")
    tau = as_size(tau, "tau")
    nu, B = as_size(nu, "nu", may_be_zero=True), as_size(B, "B", may_be_zero=True)
    names = [loss] * count if isinstance(loss, str | Loss) else _per_risk(loss, "loss", count)
    losses = [as_loss(each) for each in names]
    blocks = _checked_targets(targets, losses)
    lengths = [len(block) for block in blocks]
    old_slopes, all_scores = _joined(slopes, "slopes", lengths), _joined(scores, "scores", lengths)

    sizes, ones = np.array(lengths, dtype=float), np.ones(count)
    starts = list(accumulate(lengths, initial=0))
    formulas = [each.formula._asdict() for each in losses if each.formula]
    prox = DualProx(formulas, starts, np.concatenate(blocks), np.repeat(1 / sizes, lengths), ones)
    with np.errstate(divide="ignore"):
        logs = np.log(weights)
    steps, centre = dual_steps(tau, B, sizes, ones), (np.zeros(count), np.zeros(starts[-1]))
    logs, new_slopes = prox.step(logs, old_slopes, all_scores, offsets, *steps, tau * nu, centre)
    return np.exp(logs), tuple(np.split(new_slopes, starts[1:-1]))


def _per_risk(parts: Any, name: str, count: int) -> list[Any]:
    if not np.iterable(parts):
        raise TypeError(f"{name} is a {type(parts).__name__}; give a list with a part per risk.")
    listed = list(parts)
    if len(listed) != count:
        raise ValueError(f"{name} has {len(listed)} parts; give {count}, one per entry of y.")
    return listed


def _checked_targets(targets: Any, losses: list[Loss]) -> list[Vector]:
    blocks = []
    for risk, part in enumerate(_per_risk(targets, "targets", len(losses))):
        block = as_vector(part, f"targets[{risk}]")
        if not len(block):
            raise ValueError(f"targets[{risk}] has no entries; give each risk at least one row.")
        if not losses[risk].has_prox:
            raise ValueError(
                f"The conjugate of the {losses[risk].name} loss has no compiled prox; use a "
                "piecewise loss or the logistic one, or solve with oracle='newton'."
            )
        if losses[risk].is_margin and (np.abs(block) != 1).any():
            raise ValueError(
                f"The {losses[risk].name} loss needs labels; give +1 and -1 in targets[{risk}]."
            )
        blocks.append(block)
    return blocks


def _joined(parts: Any, name: str, lengths: list[int]) -> Vector:
    checked = [
        as_vector(part, f"{name}[{risk}]", length=lengths[risk], per=f"entry of targets[{risk}]")
        for risk, part in enumerate(_per_risk(parts, name, len(lengths)))
    ]
    return np.concatenate(checked)
