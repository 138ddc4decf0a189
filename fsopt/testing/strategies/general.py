"""A strategy for problems that mix every form of objective and constraint."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from scipy import sparse

from fsopt.data.checks import Vector
from fsopt.testing.general import GeneralSpec, TermSpec
from fsopt.testing.strategies.data import TEXTURES, generators, matrices
from fsopt.testing.strategies.terms import DOMAIN_KINDS, domains, risks
from fsopt.testing.terms import LOSS_NAMES, as_dense

_WORST_CASES = [{}, {"tail": 0.3}, {"penalty": 1.0}, {"tail": 0.05}, {"penalty": 0.05}]


@st.composite
def general_problems(
    draw: st.DrawFn,
    *,
    loss_names: Sequence[str] = LOSS_NAMES,
    textures: Sequence[str] = TEXTURES,
    kinds: Sequence[str] = DOMAIN_KINDS,
) -> GeneralSpec:
    """Sums of risks and worst cases, linear rows, and a penalty for each coefficient.

    Some are infeasible or unbounded.

    Parameters
    ----------
    loss_names : sequence of str
        The losses to choose from.
    textures : sequence of str
        The kinds of matrix, from `TEXTURES`.
    kinds : sequence of str
        The kinds of domain, from `DOMAIN_KINDS`.

    Returns
    -------
    SearchStrategy of GeneralSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.general_problems(), lambda _: True)
    >>> type(drawn).__name__
    'GeneralSpec'
    """
    width, rng = draw(st.sampled_from([3, 2, 7])), draw(generators())
    domain, anchor = draw(domains(width, kinds)), rng.normal(scale=0.3, size=width)
    anchor = anchor if domain is None else domain.project(anchor)

    def function() -> tuple[TermSpec, ...]:
        return tuple(
            TermSpec(
                draw(risks(width, loss_names, textures)),
                draw(st.sampled_from([1.0, 0.3, 5.0])),
                **draw(st.sampled_from(_WORST_CASES)),
            )
            for _ in range(draw(st.sampled_from([2, 1, 3])))
        )

    constraints = []
    for _ in range(draw(st.sampled_from([1, 0, 2]))):
        terms, margin = function(), draw(st.sampled_from([0.3, 0.02, -0.2]))
        value = sum(term.value(anchor) for term in terms)
        assume(value < 1e50)  # an exponential loss on large columns
        constraints.append((terms, value + margin * (abs(value) + 0.1)))
    each = rng.random(width) * (np.arange(width) % 3 > 0)
    penalties: list[Any] = [0.0, 0.1, 1e-3, each]
    l2, l1 = (penalties[draw(st.sampled_from([0, 0, 1, 2, 3]))] for _ in range(2))
    rows = draw(_rows(anchor, textures))
    return GeneralSpec(function(), tuple(constraints), rows, domain, l2, l1, draw(st.booleans()))


@st.composite
def _rows(draw: st.DrawFn, anchor: Vector, textures: Sequence[str]) -> tuple[Any, Any, Any] | None:
    kind = draw(
        st.sampled_from(["two-sided", "none", "one-sided", "equal", "dependent", "shifted"])
    )
    if kind == "none":
        return None
    count = draw(st.sampled_from([1, 2] if kind in ("equal", "dependent") else [2, 1, 12]))
    A, rng = draw(matrices(count, len(anchor), textures)), draw(generators())
    if kind == "dependent":
        A = as_dense(A)
        A = sparse.csr_array(np.vstack([A, -2 * A[:1], 0 * A[:1], A.sum(axis=0)]))
    values = as_dense(A) @ anchor
    below, above = 0.2 * rng.random((2, len(values))) * (np.abs(values) + 0.1)
    if kind == "two-sided":
        return A, values - below, values + above
    if kind == "one-sided":
        return A, -np.inf, values + above
    return (A, values + 20 * (above - below), np.inf) if kind == "shifted" else (A, values, values)
