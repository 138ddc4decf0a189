"""Lines up the blocks of Dask collections, and holds each block to the rows it first gave."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fsopt.data.checks import as_array, as_one_dimensional, as_vector, as_weights
from fsopt.data.labels import as_groups
from fsopt.data.matrix import is_partitioned
from fsopt.data.partitioned.fingerprint import PERSIST, fingerprint, unchanged
from fsopt.data.partitioned.plan import Plan, is_array
from fsopt.data.partitioned.rounds import chained, run


class Blocks:
    """A task graph, and for each block the keys of its part of every collection."""

    def __init__(self, X: Any, columns: Mapping[str, Any]) -> None:
        """`columns` have an entry per row of `X`, and may be in memory."""
        from dask.task_spec import Task

        if X.ndim != 2:
            raise ValueError(
                f"X has {X.ndim} dimensions; give a two-dimensional array or a data frame."
            )
        lazy = {
            name: _with_whole_rows(each, name)
            for name, each in {"X": X, **columns}.items()
            if is_partitioned(each)
        }
        plan = Plan(lazy)
        self.graph = plan.graph
        self.is_persisted = not any(isinstance(task, Task) for task in plan.graph.values())
        self.from_memory: dict[Any, Any] = {}
        self.keys = {"X": plan.keys["X"]}
        lengths = _known_lengths(X)
        for name, column in columns.items():
            if name in lazy:
                own = _known_lengths(column)
                is_alike = own == lengths or own is None or lengths is None
                is_alike = is_alike and len(plan.keys[name]) == len(self)
                plan.check_order(name, is_alike=is_alike)
                if is_alike:
                    self.keys[name] = plan.keys[name]
                    continue
            lengths = lengths or self._measure(self.keys["X"])
            if name in lazy:
                self.keys[name] = self._recut(plan.keys[name], own, name, lengths)
                continue
            array = _as_column(column, name, sum(lengths))
            if array.dtype.hasobject or (array != array[:1]).any():  # a constant fits any order
                plan.check_order(name, is_alike=False)
            self.keys[name] = self._cut(array, name, lengths)

    def __len__(self) -> int:
        return len(self.keys["X"])

    def inputs(self, block: int) -> list[Any]:
        return [keys[block] for keys in self.keys.values()]

    def survey(self, job: Callable[..., Any], merge: Callable[[Sequence[Any]], Any]) -> Any:
        """The first round, in which `job` gets a block's number and parts, and checks them.

        From then on the keys give these same parts, X's as a `DataMatrix`, or raise an error.
        """
        names = {
            name: place
            for place, (name, keys) in enumerate(self.keys.items())
            if keys[0] not in self.from_memory
        }
        jobs = [(partial(_surveyed, job, names, n), self.inputs(n)) for n in range(len(self))]
        result, fingerprints = run(self.graph, jobs, partial(_merged_surveys, merge))
        self._pin(fingerprints)
        return result

    def _pin(self, fingerprints: list[dict[str, bytes]]) -> None:
        """No round visits an empty block, so the others share the work of checking those."""
        from dask.task_spec import Task, TaskRef

        token = uuid.uuid4().hex
        filled = [block for block, each in enumerate(fingerprints) if each["X"]]
        empty = [block for block, each in enumerate(fingerprints) if not each["X"]]
        wards = {block: empty[place :: len(filled)] for place, block in enumerate(filled)}
        for name in fingerprints[0]:
            keys = [(f"fsopt-same-{name}-{token}", block) for block in range(len(self))]
            for block, (key, source) in enumerate(zip(keys, self.keys[name], strict=True)):
                check = partial(unchanged, name, block, fingerprints[block][name])
                after = [TaskRef(keys[ward]) for ward in wards.get(block, ())]
                self.graph[key] = Task(key, check, TaskRef(source), *after)
            self.keys[name] = keys

    def _measure(self, keys: list[Any]) -> tuple[int, ...]:
        return run(self.graph, [(_length, [key]) for key in keys], partial(sum, start=()))

    def _cut(self, array: Any, name: str, lengths: tuple[int, ...]) -> list[Any]:
        """Keys for the pieces of `array` that have these lengths."""
        from dask.task_spec import DataNode, Task

        spans = _spans(name, lengths)
        for key, (first, stop) in spans.items():
            self.from_memory[key] = Task(key, np.asarray, DataNode(None, array[first:stop]))
        self.graph.update(self.from_memory)
        return list(spans)

    def _recut(
        self, sources: list[Any], own: tuple[int, ...] | None, name: str, lengths: tuple[int, ...]
    ) -> list[Any]:
        """The same for the blocks of a collection, whose `own` lengths may be unknown."""
        from dask.task_spec import Task, TaskRef

        ends = np.cumsum([0, *(own or self._measure(sources))])
        if ends[-1] != sum(lengths):
            raise ValueError(
                f"{name} has {ends[-1]} entries; give {sum(lengths)}, one per row of X. If their "
                f"number changes each time that they are computed, {PERSIST}."
            )
        spans = _spans(name, lengths)
        for key, (first, stop) in spans.items():
            used = np.flatnonzero((ends[:-1] < stop) & (ends[1:] > first))
            skipped = int(ends[used[0]]) if len(used) else 0
            parts = [TaskRef(sources[each]) for each in used]
            self.graph[key] = Task(key, _join, first - skipped, stop - skipped, *parts)
        return list(spans)


def _with_whole_rows(collection: Any, name: str) -> Any:
    if not is_array(collection) or collection.numblocks[1:] <= (1,):
        return collection
    if name not in ("X", "groups"):
        raise ValueError(f"{name} has several columns; give a one-dimensional array.")
    return collection.rechunk({1: -1})


def _as_column(column: Any, name: str, n_rows: int) -> Any:
    """A copy of a column in memory, as a vector."""
    if name == "groups":
        return as_groups(column, name, n_rows).copy()
    if name == "offset":
        return as_vector(column, name, length=n_rows).copy()
    if name != "y":
        return np.array(as_weights(column, n_rows, name=name))
    array = as_array(column, name).copy()
    if array.dtype.kind in "US" and isinstance(column, list | tuple):
        array = np.array(column, dtype=object)  # keeps a NaN among text apart from "nan"
    return as_one_dimensional(array, name, length=n_rows)


def _spans(name: str, lengths: tuple[int, ...]) -> dict[Any, tuple[int, int]]:
    """A new key for each block, with its first row and the one after its last."""
    prefix = f"fsopt-{name}-{uuid.uuid4().hex}"
    spans = pairwise(accumulate(lengths, initial=0))
    return {(prefix, block): span for block, span in enumerate(spans)}


def _surveyed(job: Callable[..., Any], names: dict[str, int], block: int, *parts: Any) -> Any:
    result = job(block, *parts)
    return result, [{name: fingerprint(name, parts[place]) for name, place in names.items()}]


def _merged_surveys(merge: Callable[[Sequence[Any]], Any], parts: Sequence[Any]) -> Any:
    results, fingerprints = zip(*parts, strict=True)
    return merge(results), chained(fingerprints)


def _known_lengths(collection: Any) -> tuple[int, ...] | None:
    chunks: Any = collection.chunks[0] if is_array(collection) else [np.nan]
    return None if np.isnan(chunks).any() else tuple(chunks)


def _length(block: Any) -> tuple[int]:
    return (block.shape[0],)


def _join(first: int, stop: int, *parts: Any) -> Any:
    """Rows of consecutive blocks. Masks and the types of a frame's columns are kept."""
    if not parts:
        return np.empty(0)
    if hasattr(type(parts[0]), "iloc"):
        import pandas as pd

        return pd.concat(parts).iloc[first:stop]
    is_masked = any(isinstance(part, np.ma.MaskedArray) for part in parts)
    return (np.ma.concatenate if is_masked else np.concatenate)(parts)[first:stop]
