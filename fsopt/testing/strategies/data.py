"""Strategies for arrays."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.checks import Vector, as_choice

TEXTURES = ("normal", "sparse", "binary", "degenerate", "badly scaled", "raw")
WELL_SCALED = TEXTURES[:4]


def seeds() -> st.SearchStrategy[int]:
    """Seeds for a random generator.

    Returns
    -------
    SearchStrategy of int

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.seeds(), lambda _: True)
    >>> drawn >= 0
    True
    """
    return st.integers(0, 2**32 - 1)


@cache  # building a strategy costs more than drawing from it
def generators() -> st.SearchStrategy[np.random.Generator]:
    """Seeded NumPy generators.

    Returns
    -------
    SearchStrategy of numpy.random.Generator

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.generators(), lambda _: True)
    >>> drawn.normal(size=2).shape
    (2,)
    """
    return seeds().map(np.random.default_rng)


def choices(options: Sequence[str], name: str, known: Sequence[str]) -> st.SearchStrategy[str]:
    """One of `options`, or the one name given. Each must be among the `known`."""
    names = [options] if isinstance(options, str) else options
    return st.sampled_from([as_choice(each, name, known) for each in names])


@st.composite
def vectors(
    draw: st.DrawFn,
    min_size: int = 1,
    max_size: int = 20,
    *,
    scales: Sequence[float] = (1,),
    shifts: Sequence[float] = (0,),
) -> Vector:
    """Vectors with entries from -4 to 4, rich in ties and zeros.

    Parameters
    ----------
    min_size, max_size : int
    scales, shifts : sequence of float
        A vector is multiplied by one of `scales`, and then gains one of `shifts`.

    Returns
    -------
    SearchStrategy of ndarray

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.vectors(3, 3), lambda _: True)
    >>> drawn.shape
    (3,)
    """
    entries = st.integers(-3, 3).map(float) | st.floats(-4, 4)
    v = np.array(draw(st.lists(entries, min_size=min_size, max_size=max_size)))
    return v * draw(st.sampled_from(scales)) + draw(st.sampled_from(shifts))


@st.composite
def matrices(
    draw: st.DrawFn, n_rows: int, n_columns: int, textures: Sequence[str] = TEXTURES
) -> Any:
    """Matrices that are dense or CSR, in single or double precision.

    Parameters
    ----------
    n_rows, n_columns : int
    textures : sequence of str
        The kinds of matrix, from `TEXTURES`.

    Returns
    -------
    SearchStrategy of ndarray or sparse matrix

    Notes
    -----
    The textures are "normal", "sparse", "binary", "degenerate" (repeated, constant and empty rows
    or columns), "badly scaled" (columns from 1e-3 to 1e5) and "raw" (years, huge counts, and totals
    of other columns stored to seven digits). `WELL_SCALED` omits the last two.

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.matrices(4, 2), lambda _: True)
    >>> drawn.shape
    (4, 2)
    """
    rng, texture = draw(generators()), draw(choices(textures, "texture", TEXTURES))
    X: Any = rng.normal(size=(n_rows, n_columns))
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
    elif texture == "raw":
        X = _raw_columns(X, rng)
    X = X.astype(draw(st.sampled_from([np.float64, np.float32])))
    return sparse.csr_array(X) if draw(st.booleans()) else X


def _raw_columns(normal: Vector, rng: np.random.Generator) -> Vector:
    """Amounts, years, large counts and indicators, and totals and ratios of seven digits."""
    X = np.exp(normal)
    for column in range(X.shape[1]):
        kind, (a, b) = rng.integers(6 if column else 4), X.T[rng.integers(column or 1, size=2)]
        if kind == 1:
            X[:, column] = 2000 + np.round(8 * normal[:, column])
        elif kind == 2:
            X[:, column] = np.round(1e8 * X[:, column])
        elif kind == 3:
            X[:, column] = normal[:, column] > 0
        elif kind > 3:
            derived = a + b if kind == 4 else a / (rng.choice([3.0, 7e3]) + rng.integers(2) * b)
            X[:, column] = [float(f"{entry:.7g}") for entry in derived]
    return X


@st.composite
def labels(draw: st.DrawFn, n_rows: int, n_classes: int = 2) -> NDArray[np.int64]:
    """Classes from 0 up. The first rows hold one of each.

    Parameters
    ----------
    n_rows, n_classes : int

    Returns
    -------
    SearchStrategy of ndarray

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.labels(5, 3), lambda _: True)
    >>> len(set(drawn))
    3
    """
    y = draw(generators()).integers(n_classes, size=n_rows)
    y[:n_classes] = np.arange(n_classes)[:n_rows]
    return y


@st.composite
def weights(draw: st.DrawFn, n_rows: int) -> Vector | None:
    """Row weights: None, counts with zeros among them, or reals of very different sizes.

    Parameters
    ----------
    n_rows : int

    Returns
    -------
    SearchStrategy of ndarray or None

    Examples
    --------
    >>> from hypothesis import find
    >>> from fsopt.testing import strategies
    >>> drawn = find(strategies.weights(4), lambda _: True)
    >>> drawn is None or len(drawn) == 4
    True
    """
    rng = draw(generators())
    counts = rng.integers(0, 4, n_rows).astype(float)
    counts[rng.integers(n_rows)] += 1
    return draw(st.sampled_from([None, counts, rng.lognormal(sigma=2, size=n_rows)]))
