"""Strategies for small problems of every class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from fsopt.terms.domains import L1Ball, L2Ball
from fsopt.testing.models import ModelSpec
from fsopt.testing.specs import (
    BilinearSpec,
    CompositeSpec,
    CompositionSpec,
    ConstrainedSpec,
    ProblemSpec,
    RegularizedSpec,
    SaddleSpec,
)
from fsopt.testing.strategies.data import TEXTURES, choices, generators, labels, matrices, weights
from fsopt.testing.strategies.general import general_problems
from fsopt.testing.strategies.terms import BOUNDED_KINDS, DOMAIN_KINDS, domains, risks
from fsopt.testing.terms import LOSS_NAMES, MARGIN_LOSSES, as_dense

PROBLEM_KINDS = (
    "constrained",
    "regularized",
    "composite",
    "composition",
    "bilinear",
    "dro",
    "f1_svm",
    "lpboost",
    "chain_crf",
    "chain_m3n",
    "auc",
    "mean_variance",
    "policy_evaluation",
    "multiclass_svm",
    "uniform_completion",
    "nuclear_svm",
    "saddle",
    "general",
)

_WIDTHS = st.sampled_from([3, 1, 2, 7])
_RIDGES = st.sampled_from([0.1, 1.0, 1e-3])
_PENALTIES = st.sampled_from([0.1, 0.0, 1e-3])
_RADII = st.sampled_from([1.0, 0.2, 5.0])


@st.composite
def problems(
    draw: st.DrawFn, kinds: Sequence[str] = PROBLEM_KINDS, *, textures: Sequence[str] = TEXTURES
) -> ProblemSpec:
    """A problem of one of these kinds. Some are infeasible or unbounded.

    Parameters
    ----------
    kinds : str or sequence of str
        From `PROBLEM_KINDS`, which cover every class of problem.
    textures : sequence of str
        The kinds of matrix, from `TEXTURES`.

    Returns
    -------
    SearchStrategy of ProblemSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.problems("dro"), lambda _: True)
    >>> drawn.model
    'dro'
    """
    kind = draw(choices(kinds, "kind", PROBLEM_KINDS))
    if kind == "constrained":
        return draw(constrained_problems(textures=textures))
    if kind == "regularized":
        return draw(regularized_problems(textures=textures))
    if kind == "general":
        return draw(general_problems(textures=textures))
    if kind == "bilinear":
        return draw(_bilinear_problems(textures))
    if kind == "saddle":
        return draw(_saddle_problems(textures))
    if kind not in ("composite", "composition"):
        return ModelSpec(kind, draw(_arguments(kind, textures)))
    rows = draw(st.sampled_from([(3, 4), (1, 1), (5, 1), (1, 3)]))
    A = as_dense(draw(matrices(rows[0] * rows[1], draw(_WIDTHS), textures)))
    b, l2, l1 = draw(generators()).normal(size=len(A)), draw(_PENALTIES), draw(_PENALTIES)
    if kind == "composite":
        return CompositeSpec(A, b, l2, l1)
    return CompositionSpec(A.reshape(*rows, -1), b.reshape(rows), l2, l1)


@st.composite
def constrained_problems(
    draw: st.DrawFn,
    *,
    feasible: bool = False,
    loss_names: Sequence[str] = LOSS_NAMES,
    textures: Sequence[str] = TEXTURES,
    kinds: Sequence[str] = DOMAIN_KINDS,
) -> ConstrainedSpec:
    """Problems with caps on risks.

    Parameters
    ----------
    feasible : bool
        Whether some point must satisfy every constraint strictly.
    loss_names : sequence of str
        The losses to choose from.
    textures : sequence of str
        The kinds of matrix, from `TEXTURES`.
    kinds : sequence of str
        The kinds of domain, from `DOMAIN_KINDS`.

    Returns
    -------
    SearchStrategy of ConstrainedSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.constrained_problems(feasible=True), lambda _: True)
    >>> type(drawn.build()).__name__
    'ConstrainedProblem'
    """
    n_columns = draw(_WIDTHS)
    domain = draw(domains(n_columns, kinds))
    bounded = domain is not None and domain._bounded
    l2 = draw(st.sampled_from([0.0, 0.0, 0.1] if bounded else [0.01, 1.0]))
    anchor = draw(generators()).normal(scale=0.3, size=n_columns)
    anchor = anchor if domain is None else domain.project(anchor)
    any_risk = risks(n_columns, loss_names, textures)
    margins = st.sampled_from([0.02, 0.3] if feasible else [0.02, 0.3, -0.1, -0.6])
    constraints = []
    for _ in range(draw(st.sampled_from([1, 0, 2, 3]))):
        risk = draw(any_risk)
        value = risk.value(anchor)
        assume(value < 1e50)  # an exponential loss on large columns
        constraints.append((risk, value + draw(margins) * (abs(value) + 0.1)))
    return ConstrainedSpec(draw(any_risk), tuple(constraints), domain, l2, draw(st.booleans()))


@st.composite
def regularized_problems(
    draw: st.DrawFn,
    *,
    loss_names: Sequence[str] = LOSS_NAMES,
    textures: Sequence[str] = TEXTURES,
    kinds: Sequence[str] = DOMAIN_KINDS,
) -> RegularizedSpec:
    """Problems of one risk with penalties.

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
    SearchStrategy of RegularizedSpec

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.regularized_problems(), lambda _: True)
    >>> type(drawn.build()).__name__
    'RegularizedProblem'
    """
    n_columns = draw(_WIDTHS)
    risk = draw(risks(n_columns, loss_names, textures))
    # Many methods take no domain, so that case is drawn often.
    unrestricted = "none" in kinds and draw(st.booleans())
    domain = None if unrestricted else draw(domains(n_columns, kinds))
    return RegularizedSpec(risk, draw(_PENALTIES), draw(_PENALTIES), domain, draw(st.booleans()))


@st.composite
def _bilinear_problems(draw: st.DrawFn, textures: Sequence[str]) -> BilinearSpec:
    n, d = draw(st.sampled_from([6, 1, 2, 20])), draw(_WIDTHS)
    A, b = draw(matrices(n, d, textures)), draw(generators()).normal(size=n)
    domain = draw(st.builds(L2Ball, _RADII) | st.builds(L1Ball, _RADII))
    dual_domain: Any = draw(domains(n, ["l1 ball", "l2 ball", "box", "simplex"]))
    return BilinearSpec(A, b, domain, dual_domain)


@st.composite
def _saddle_problems(draw: st.DrawFn, textures: Sequence[str]) -> SaddleSpec:
    # The simplest has no noise and no kink near its solution, so it can meet a fine tolerance.
    n, d = draw(st.sampled_from([1, 6, 2, 20, 6])), draw(_WIDTHS)
    A, b = as_dense(draw(matrices(n, d, textures))), draw(generators()).normal(size=n)
    b, penalty = draw(st.sampled_from([10, 1])) * b, draw(st.sampled_from([1.0, 0.01, 100.0]))
    return SaddleSpec(A, b, penalty, draw(st.sampled_from([1.0, 0.0, 0.01])), draw(domains(d)))


@st.composite
def _arguments(draw: st.DrawFn, model: str, textures: Sequence[str]) -> dict[str, Any]:
    def pick(*options: Any) -> Any:
        return draw(st.sampled_from(options))

    # The F1 objective is stated by listing all 2^n labellings.
    n, d = pick(6, 2, 3, 7 if model == "f1_svm" else 20), draw(_WIDTHS)
    X, rng = draw(matrices(n, d, textures)), draw(generators())
    n_classes = min(n, pick(2, 3)) if model in ("chain_crf", "chain_m3n", "multiclass_svm") else 2
    y, row_weights = draw(labels(n, n_classes)), draw(weights(n))
    if row_weights is not None:
        row_weights = row_weights + (np.arange(n) < n_classes)  # every class keeps some weight
    table = {"X": X, "y": y, "weights": row_weights}
    match model:
        case "dro":
            return table | {
                "penalty": pick(1.0, 0.01, 100.0),
                "l2": draw(_PENALTIES),
                "l1": pick(0.0, 0.05),
                "loss": pick("hinge", "hinge", *MARGIN_LOSSES),
                "intercept": pick(False, False, True),
            }
        case "f1_svm":
            return {"X": X, "y": y, "l2": draw(_RIDGES)}
        case "lpboost":
            return {"edges": X, "entropy": draw(_PENALTIES), "cap": pick(None, 1.5 / d, 1 / d)}
        case "chain_crf" | "chain_m3n":
            offsets = np.unique(np.minimum(np.cumsum([0, *rng.integers(1, 4, n)]), n))
            return table | {
                "offsets": offsets,
                "l2": draw(_RIDGES),
                "weights": draw(weights(len(offsets) - 1)),
            }
        case "auc":
            return table | {"domain": draw(domains(d, BOUNDED_KINDS))}
        case "mean_variance":
            return {
                "returns": X,
                "risk_aversion": pick(1.0, 0.0, 20.0),
                "l2": draw(_PENALTIES),
                "domain": draw(domains(d)),
                "weights": row_weights,
            }
        case "policy_evaluation":
            moves = rng.random((n, n)) * (rng.random((n, n)) < 0.4) + np.eye(n)[rng.permutation(n)]
            return {
                "features": X,
                "transitions": moves / moves.sum(axis=1, keepdims=True),
                "rewards": rng.normal(size=pick(n, (n, n))),
                "discount": pick(0.9, 0.0, 1.0),
                "l2": draw(_PENALTIES),
            }
        case "uniform_completion":
            shape = min(n, 6), d
            count = rng.integers(shape[0] * d) + 1
            rows, cols = np.divmod(rng.permutation(shape[0] * d)[:count], d)
            return {
                "rows": rows,
                "cols": cols,
                "values": as_dense(X)[rows, cols],
                "shape": shape,
                "radius": draw(_RADII),
            }
        case "nuclear_svm":
            stack = as_dense(draw(matrices(n, d * pick(2, 1, 3), textures))).reshape(n, -1, d)
            return {
                "matrices": stack,
                "y": y,
                "weights": row_weights,
                "radius": draw(_RADII),
                "intercept": draw(st.booleans()),
            }
    return table | {"radius": draw(_RADII)}
