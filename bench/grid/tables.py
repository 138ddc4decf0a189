"""The grid's data: real sets, and generated ones of the shapes that those lack."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

import fsopt
from bench.harness import DataFolder


@dataclass(frozen=True, eq=False)
class Table:
    """Each solver gets the layout that it likes best. The labels are +1 and -1."""

    X: Any
    y: np.ndarray

    @cached_property
    def by_columns(self) -> Any:
        return self.X.tocsc() if sparse.issparse(self.X) else np.asfortranarray(self.X)


@cache
def table(folder: DataFolder, name: str) -> Table:
    generated = {
        "text": _text,
        "tall": lambda: _dense(13_000, 200),
        "wide": lambda: _dense(200, 20_000),
    }
    X, y = generated[name]() if name in generated else fsopt.read_libsvm(folder.file(name))
    found = Table(X, np.where(y > 0, 1.0, -1.0))
    assert found.by_columns is not None  # made now, off every clock
    return found


def _dense(n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns that share ten factors, of which a few decide the label."""
    rng = np.random.default_rng(n_rows)
    factors = rng.normal(size=(n_rows, 10)) @ rng.normal(size=(10, n_columns)) / np.sqrt(10)
    X = 0.6 * factors + 0.8 * rng.normal(size=(n_rows, n_columns))
    coefficients = rng.normal(size=40) / np.arange(1, 41) ** 0.5
    return X, X[:, :40] @ coefficients + rng.normal(size=n_rows)


def _text(n_rows: int = 34_000, n_words: int = 37_000) -> tuple[Any, np.ndarray]:
    """Short documents on 60 topics, as tf-idf. Words follow Zipf's law, and some come in pairs."""
    rng = np.random.default_rng(0)
    topics = rng.integers(60, size=n_rows)
    rows = np.repeat(np.arange(n_rows), 5 + rng.lognormal(3.2, 0.7, n_rows).astype(int))
    ranks = (30 * (n_words / 30 + 1) ** rng.random(len(rows)) - 30).astype(int)
    own = rng.integers(n_words, size=(60, 1500))[topics[rows], ranks % 1500]
    words = np.where(rng.random(len(rows)) < 0.25, own, ranks)
    is_paired = (words % 5 == 0) & (rng.random(len(rows)) < 0.95)
    places = np.r_[rows, rows[is_paired]], np.r_[words, words[is_paired] + 1]
    X = sparse.csr_array(
        (np.ones(len(places[0])), tuple(each.astype(np.int32) for each in places)),
        (n_rows, n_words),
    )
    frequencies = np.bincount(X.indices, minlength=n_words)
    X.data = (1 + np.log(X.data)) * (1 + np.log((1 + n_rows) / (1 + frequencies[X.indices])))
    X.data /= np.repeat(np.sqrt((X * X).sum(axis=1)), np.diff(X.indptr))
    return X, (topics % 3 == 0) ^ (rng.random(n_rows) < 0.05)
