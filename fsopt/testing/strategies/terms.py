"""Strategies for losses, domains and risks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fsopt.data.checks import Vector
from fsopt.terms.domains import Box, Domain, ElasticNetBall, L1Ball, L2Ball, Simplex
from fsopt.testing.strategies.data import TEXTURES, choices, generators, matrices, weights
from fsopt.testing.terms import LOG_LINK_LOSSES, LOSS_NAMES, MARGIN_LOSSES, LossSpec, RiskSpec

BOUNDED_KINDS = ("l2 ball", "l1 ball", "elastic-net ball", "box", "simplex")
DOMAIN_KINDS = (*BOUNDED_KINDS, "open box", "none")


@st.composite
def losses(draw: st.DrawFn, names: Sequence[str] = LOSS_NAMES) -> LossSpec:
    """Losses, with their parameters.

    Parameters
    ----------
    names : sequence of str
        The losses to choose from.

    Returns
    -------
    SearchStrategy of LossSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.losses(["huber"]), lambda _: True)
    >>> drawn.name
    'huber'
    """
    name = draw(choices(names, "loss", (*LOSS_NAMES, *LOG_LINK_LOSSES)))
    parameters: dict[str, Any] = {"huber": [None, 0.1, 3.0], "quantile": [None, 0.05, 0.8]}
    return LossSpec(name, draw(st.sampled_from(parameters.get(name, [None]))))


@st.composite
def targets(draw: st.DrawFn, loss: LossSpec, n_rows: int) -> Vector:
    """Targets that a loss takes.

    Parameters
    ----------
    loss : LossSpec
    n_rows : int

    Returns
    -------
    SearchStrategy of ndarray

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import LossSpec, strategies
    >>> drawn = find(strategies.targets(LossSpec("hinge"), 4), lambda _: True)
    >>> set(drawn) <= {-1, 1}
    True
    """
    values = draw(generators()).normal(size=n_rows)
    if loss.name in LOG_LINK_LOSSES:
        return np.floor(np.exp(values + 1)) if loss.name == "poisson" else np.exp(values)
    return np.where(values > 0, 1.0, -1.0) if loss.name in MARGIN_LOSSES else values


@st.composite
def domains(draw: st.DrawFn, n_columns: int, kinds: Sequence[str] = DOMAIN_KINDS) -> Domain | None:
    """Sets for the coefficients.

    Parameters
    ----------
    n_columns : int
    kinds : sequence of str
        The kinds of domain, from `DOMAIN_KINDS`.

    Returns
    -------
    SearchStrategy of Domain or None

    Notes
    -----
    `BOUNDED_KINDS` are "l2 ball", "l1 ball", "elastic-net ball", "box" and "simplex".
    `DOMAIN_KINDS` adds "open box" and "none".

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.domains(3, ["simplex"]), lambda _: True)
    >>> type(drawn).__name__
    'Simplex'
    """
    kind, size = draw(choices(kinds, "kind", DOMAIN_KINDS)), draw(st.sampled_from([1.0, 0.2, 5.0]))
    if kind == "none":
        return None
    if kind == "simplex":
        return Simplex(draw(st.sampled_from([None, 1.5 / n_columns])))
    if kind == "elastic-net ball":
        return ElasticNetBall(draw(st.sampled_from([1.0, 0.0, 0.05, 10.0])), size)
    if kind in ("l2 ball", "l1 ball"):
        return L2Ball(size) if kind == "l2 ball" else L1Ball(size)
    lower, upper = np.sort(size * draw(generators()).normal(size=(2, n_columns)), axis=0)
    if kind == "open box":
        lower[::2], upper[::3] = -np.inf, np.inf
    return Box(lower, upper)


@st.composite
def risks(
    draw: st.DrawFn,
    n_columns: int,
    loss_names: Sequence[str] = LOSS_NAMES,
    textures: Sequence[str] = TEXTURES,
) -> RiskSpec:
    """Risks on a few rows, some with weights.

    Parameters
    ----------
    n_columns : int
    loss_names : sequence of str
        The losses to choose from.
    textures : sequence of str
        The kinds of matrix, from `TEXTURES`.

    Returns
    -------
    SearchStrategy of RiskSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.risks(3), lambda _: True)
    >>> drawn.X.shape[1]
    3
    """
    n_rows, loss = draw(st.sampled_from([12, 1, 3, 30])), draw(losses(loss_names))
    X = draw(matrices(n_rows, n_columns, textures))
    y, row_weights = draw(targets(loss, n_rows)), draw(weights(n_rows))
    has_offset = loss.name in LOG_LINK_LOSSES and draw(st.booleans())
    offset = draw(generators()).normal(size=n_rows) if has_offset else None
    return RiskSpec(X, y, loss, row_weights, offset)
