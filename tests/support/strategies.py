"""Hypothesis strategies for data, losses, domains and constrained problems.

Hypothesis chooses the structure, and a seeded generator fills in the numbers.
"""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

import fsopt
from tests.support.reference import LOSS_NAMES, MARGIN_LOSSES, LossSpec, ProblemSpec, RiskSpec

TEXTURES = ("normal", "sparse", "binary", "degenerate", "badly scaled")
WELL_SCALED = TEXTURES[:-1]
DOMAIN_KINDS = ("l2 ball", "l1 ball", "box", "simplex", "open box", "none")


def generators():
    return st.integers(0, 2**32 - 1).map(np.random.default_rng)


@st.composite
def matrices(draw, n_rows, n_columns, textures=TEXTURES):
    """Dense or CSR, in single or double precision."""
    rng, texture = draw(generators()), draw(st.sampled_from(textures))
    X = rng.normal(size=(n_rows, n_columns))
    if texture == "sparse":
        X *= rng.random(X.shape) < 0.3
    elif texture == "binary":
        X = (X > 0.3).astype(float)
    elif texture == "degenerate":
        X[:, -1] = X[:, 0]
        X[:, rng.integers(n_columns)] = rng.integers(2)
        X[-1] = X[0]
        X[rng.integers(n_rows)] = 0
    elif texture == "badly scaled":
        X *= np.logspace(-3, 5, n_columns)
    X = X.astype(draw(st.sampled_from([np.float64, np.float32])))
    return sparse.csr_array(X) if draw(st.booleans()) else X


@st.composite
def losses(draw, names=LOSS_NAMES):
    name = draw(st.sampled_from(names))
    parameters = {"huber": [None, 0.1, 3.0], "quantile": [None, 0.05, 0.8]}.get(name, [None])
    return LossSpec(name, draw(st.sampled_from(parameters)))


@st.composite
def targets(draw, loss, n_rows):
    values = draw(generators()).normal(size=n_rows)
    return np.where(values > 0, 1.0, -1.0) if loss.name in MARGIN_LOSSES else values


@st.composite
def weights(draw, n_rows):
    """None, counts with zeros among them, or reals of very different sizes."""
    rng = draw(generators())
    counts = rng.integers(0, 4, n_rows).astype(float)
    counts[rng.integers(n_rows)] += 1
    return draw(st.sampled_from([None, counts, rng.lognormal(sigma=2, size=n_rows)]))


@st.composite
def domains(draw, n_columns, kinds=DOMAIN_KINDS):
    kind, size = draw(st.sampled_from(kinds)), draw(st.sampled_from([1.0, 0.2, 5.0]))
    if kind == "none":
        return None
    if kind == "simplex":
        return fsopt.Simplex(draw(st.sampled_from([None, 1.5 / n_columns])))
    if kind in ("l2 ball", "l1 ball"):
        return fsopt.L2Ball(size) if kind == "l2 ball" else fsopt.L1Ball(size)
    lower, upper = np.sort(size * draw(generators()).normal(size=(2, n_columns)), axis=0)
    if kind == "open box":
        lower[::2], upper[::3] = -np.inf, np.inf
    return fsopt.Box(lower, upper)


@st.composite
def risks(draw, n_columns, loss_names=LOSS_NAMES, textures=TEXTURES):
    n_rows, loss = draw(st.sampled_from([12, 1, 3, 30])), draw(losses(loss_names))
    X = draw(matrices(n_rows, n_columns, textures))
    return RiskSpec(X, draw(targets(loss, n_rows)), loss, draw(weights(n_rows)))


@st.composite
def problems(draw, *, feasible=False, loss_names=LOSS_NAMES, textures=TEXTURES, kinds=DOMAIN_KINDS):
    """A `ProblemSpec`. With `feasible`, some point satisfies every constraint strictly."""
    n_columns = draw(st.sampled_from([3, 1, 2, 7]))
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
        constraints.append((risk, value + draw(margins) * (abs(value) + 0.1)))
    return ProblemSpec(draw(any_risk), tuple(constraints), domain, l2, draw(st.booleans()))
