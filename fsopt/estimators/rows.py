"""An estimator's rows, in memory or in Dask blocks, behind one interface.

Work on rows is a function of one block. `each` returns its small result for every block, and
`mapped` keeps its resulting rows where they are.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fsopt.data.checks import Vector
from fsopt.data.partitioned.rounds import chained, fused, run
from fsopt.data.threads import serial_blas

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Rows:
    """One block of checked data. A classifier's `y` is true for the positive class."""

    X: Any
    y: NDArray[Any]
    weights: Vector
    groups: Any = None
    held: NDArray[np.bool_] | None = None  # rows that set a threshold
    first: int = 0  # the number of rows in earlier blocks
    offsets: Vector | None = None

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    @property
    def model_weights(self) -> Vector | None:
        return None if (self.weights == 1).all() else self.weights

    def each(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return [function(self, *arguments)]

    def mapped(self, function: Callable[..., "Rows"], *arguments: Any) -> "Rows":
        return function(self, *arguments)

    def joined(self, function: Callable[["Rows"], Any], dtype: Any) -> Any:
        return function(self)

    def scored(self, coef: Vector, intercept: float) -> "Rows":
        """These rows, with their scores in place of `X`."""
        return replace(self, X=self.X @ coef + intercept)


@dataclass(frozen=True, eq=False)
class SpreadRows:
    """Delayed `Rows`, none of them empty. Their parts are lazy Dask arrays."""

    blocks: list[Any]
    sizes: list[int]
    n_columns: int
    is_sparse: bool
    is_weighted: bool

    @property
    def X(self) -> Any:
        meta = sparse.csr_array((0, 0)) if self.is_sparse else np.empty((0, 0))
        return self._array("X", meta, self.n_columns)

    @property
    def y(self) -> Any:
        return self._array("y", np.empty(0))

    @property
    def groups(self) -> Any:
        return self._array("groups", np.empty(0, object))

    @property
    def model_weights(self) -> Any:
        return self._array("weights", np.empty(0)) if self.is_weighted else None

    def each(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return on_each(self.blocks, function, *arguments)

    def mapped(self, function: Callable[..., Rows], *arguments: Any) -> "SpreadRows":
        return replace(self, blocks=self._delayed(function, arguments))

    def joined(self, function: Callable[[Rows], Any], dtype: Any) -> Any:
        """A lazy vector, from a part of any length for each block."""
        import dask.array as da

        parts = self._delayed(function, ())
        return da.concatenate([da.from_delayed(part, (np.nan,), dtype) for part in parts])

    def scored(self, coef: Vector, intercept: float) -> "SpreadRows":
        """Workers keep the scores while these rows live, since a threshold reads them often."""
        import dask

        blocks = self._delayed(Rows.scored, (coef, intercept))
        keys = [block.key for block in blocks]
        blocks = as_delayed(fused(_graph_of(blocks), keys), keys)
        with serial_blas():  # as in every round, for the same last digits
            return replace(self, blocks=list(dask.persist(*blocks)))

    def _delayed(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        import dask

        call = dask.delayed(partial(_called, function, arguments), pure=False)
        return [call(block) for block in self.blocks]

    def _array(self, name: str, meta: Any, *width: int) -> Any:
        import dask.array as da

        parts = zip(self._delayed(getattr, (name,)), self.sizes, strict=True)
        return da.concatenate([da.from_delayed(part, (n, *width), meta=meta) for part, n in parts])


AnyRows = Rows | SpreadRows


def reweighted(rows: Any, function: Callable[..., Rows], *arguments: Any) -> Any:
    """`mapped`, for a function that changes the weights."""
    rows = rows.mapped(function, *arguments)
    return replace(rows, is_weighted=True) if isinstance(rows, SpreadRows) else rows


def on_each(blocks: list[Any], function: Callable[..., T], *arguments: Any) -> list[T]:
    """One round, which calls `function(block, *arguments)` on every delayed block."""
    jobs = [(partial(_listed, function), [block.key]) for block in blocks]
    return run(_graph_of(blocks), jobs, chained, arguments)


def as_delayed(graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph

    layer = f"fsopt-rows-{uuid.uuid4().hex}"
    layers = HighLevelGraph.from_collections(layer, graph)
    return [Delayed(key, layers, layer=layer) for key in keys]


def _graph_of(blocks: list[Any]) -> dict[Any, Any]:
    from dask.highlevelgraph import HighLevelGraph

    return dict(HighLevelGraph.merge(*(block.dask for block in blocks)))


def _called(function: Callable[..., T], arguments: tuple[Any, ...], block: Any) -> T:
    return function(block, *arguments)


def _listed(function: Callable[..., T], arguments: tuple[Any, ...], block: Any) -> list[T]:
    return [function(block, *arguments)]
