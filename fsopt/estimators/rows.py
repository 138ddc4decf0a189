"""An estimator's rows, in memory or in Dask blocks, behind one interface.

Work on rows is a function of one block. `each` returns its small result for every block, and
`mapped` keeps its resulting rows where they are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector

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
        from scipy import sparse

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
        import dask

        return list(dask.compute(*self._delayed(function, arguments)))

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

        blocks = dask.persist(*self._delayed(Rows.scored, (coef, intercept)))
        return replace(self, blocks=list(blocks))

    def _delayed(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        import dask

        # Wrapped once, so that the graph holds one copy and Dask does not look inside.
        shared = [dask.delayed(argument, traverse=False) for argument in arguments]
        return [dask.delayed(function)(block, *shared) for block in self.blocks]

    def _array(self, name: str, meta: Any, *width: int) -> Any:
        import dask.array as da

        parts = zip(self._delayed(getattr, (name,)), self.sizes, strict=True)
        return da.concatenate([da.from_delayed(part, (n, *width), meta=meta) for part, n in parts])


AnyRows = Rows | SpreadRows
