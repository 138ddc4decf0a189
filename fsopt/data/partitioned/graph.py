"""Lines up the blocks of Dask collections, and runs one task on each, with a tree to merge them."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fsopt.data.checks import as_one_dimensional
from fsopt.data.matrix import is_partitioned
from fsopt.data.threads import serial_blas

FAN_IN = 16


class Blocks:
    """A task graph, and for each block the keys of its part of every collection."""

    def __init__(self, X: Any, columns: Mapping[str, Any]) -> None:
        """`columns` have an entry per row of `X`, and may be in memory."""
        if X.ndim != 2:
            raise ValueError(
                f"X has {X.ndim} dimensions; give a two-dimensional array or a data frame."
            )
        if hasattr(type(X), "numblocks") and X.numblocks[1] > 1:
            X = X.rechunk({1: -1})
        self.graph: dict[Any, Any] = {}
        self.from_memory: dict[Any, Any] = {}
        self.keys = {"X": self._add(X)}
        lengths = _known_lengths(X)
        for name, column in columns.items():
            if is_partitioned(column):
                if hasattr(type(column), "numblocks") and column.numblocks[1:] > (1,):
                    raise ValueError(f"{name} has several columns; give a one-dimensional array.")
                own = _known_lengths(column)
                is_alike = own == lengths or own is None or lengths is None
                if is_alike and len(keys := self._add(column)) == len(self):
                    self.keys[name] = keys
                    continue
            lengths = lengths or self._measure(self.keys["X"])
            self.keys[name] = self._cut(column, name, lengths)

    def __len__(self) -> int:
        return len(self.keys["X"])

    def inputs(self, block: int) -> list[Any]:
        return [keys[block] for keys in self.keys.values()]

    def _add(self, collection: Any) -> list[Any]:
        import dask

        # Tuning would merge Parquet files, and more of them for y than for X. Fusing each
        # collection alone would repeat the work that they share.
        with dask.config.set(
            {"optimization.tune.active": False, "optimization.fuse.active": False}
        ):
            parts = collection.to_delayed()
        parts = list(parts.ravel()) if isinstance(parts, np.ndarray) else parts
        self.graph.update(parts[0].__dask_graph__())
        return [part.key for part in parts]

    def _measure(self, keys: list[Any]) -> tuple[int, ...]:
        return run(self.graph, [(_length, [key]) for key in keys], partial(sum, start=()))

    def _cut(self, column: Any, name: str, lengths: tuple[int, ...]) -> list[Any]:
        """Keys for the pieces of `column` that have these lengths."""
        from dask.task_spec import DataNode, Task, TaskRef

        prefix = f"fsopt-{name}-{uuid.uuid4().hex}"
        keys = [(prefix, block) for block in range(len(lengths))]
        spans = list(pairwise(accumulate(lengths, initial=0)))
        if not is_partitioned(column):
            if np.ma.is_masked(column):
                raise ValueError(f"{name} has masked entries; fill them in or drop their rows.")
            array = np.array(column)
            if array.dtype.kind in "US" and isinstance(column, list | tuple):
                array = np.array(column, dtype=object)  # keeps a NaN among text apart from "nan"
            array = as_one_dimensional(array, name, length=sum(lengths))
            for key, (first, stop) in zip(keys, spans, strict=True):
                self.from_memory[key] = Task(key, np.asarray, DataNode(None, array[first:stop]))
            self.graph.update(self.from_memory)
            return keys
        sources = self._add(column)
        ends = np.cumsum([0, *(_known_lengths(column) or self._measure(sources))])
        if ends[-1] != sum(lengths):
            raise ValueError(
                f"{name} has {ends[-1]} entries; give {sum(lengths)}, one per row of X."
            )
        for key, (first, stop) in zip(keys, spans, strict=True):
            used = np.flatnonzero((ends[:-1] < stop) & (ends[1:] > first))
            skipped = int(ends[used[0]]) if len(used) else 0
            parts = [TaskRef(sources[each]) for each in used]
            self.graph[key] = Task(key, _join, first - skipped, stop - skipped, *parts)
        return keys


def current_client() -> Any:
    """The client of `distributed` that Dask would compute with, or None."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def run(
    graph: Mapping[Any, Any],
    jobs: Sequence[tuple[Callable[..., Any], Sequence[Any]]],
    merge: Callable[[Sequence[Any]], Any],
    *shared: Any,
) -> Any:
    """One round. Each job gets `shared` and its keys' values; results merge in a fixed order."""
    from dask import threaded
    from dask.base import get_scheduler
    from dask.task_spec import DataNode, Task, TaskRef

    tasks, token = dict(graph), uuid.uuid4().hex
    common = [DataNode(None, each) for each in shared]
    level = [(f"fsopt-block-{token}", place) for place in range(len(jobs))]
    for key, (job, inputs) in zip(level, jobs, strict=True):
        tasks[key] = Task(key, _serially, job, *common, *map(TaskRef, inputs))
    tasks = fused(tasks, level)
    while len(level) > 1:
        groups = [level[first : first + FAN_IN] for first in range(0, len(level), FAN_IN)]
        level = [(f"fsopt-merge-{token}", len(tasks) + place) for place in range(len(groups))]
        for key, group in zip(level, groups, strict=True):
            tasks[key] = Task(key, _merged, merge, *map(TaskRef, group))
    result = (get_scheduler() or threaded.get)(tasks, level)[0]
    if isinstance(result, Exception):
        raise result
    return result


def fused(graph: Mapping[Any, Any], outputs: Sequence[Any]) -> dict[Any, Any]:
    """The graph of `outputs`, in which each absorbs the tasks that it alone needs.

    Left apart, a block's rows and its labels may be read on different workers, and then travel.
    """
    from dask.core import get_dependencies
    from dask.task_spec import Alias, Task

    owners: dict[Any, Any] = {}  # None for a key that stays a task of its own
    pending = [(key, key) for key in outputs]
    while pending:
        key, owner = pending.pop()
        if key not in graph or (key in owners and owners[key] in (owner, None)):
            continue
        task = graph[key]
        if key in owners or not isinstance(task, Task | Alias) or task.key != key:
            owner = None
        owners[key] = owner
        pending += [(each, owner) for each in get_dependencies(graph, key)]
    parts: dict[Any, list[Any]] = {}
    for key, owner in owners.items():
        if owner is not None:
            parts.setdefault(owner, []).append(graph[key])
    apart = {key: graph[key] for key, owner in owners.items() if owner is None}
    return apart | {key: Task.fuse(*tasks, key=key) for key, tasks in parts.items()}


def add_up(parts: Sequence[Any]) -> Any:
    """Knuth's two-sum keeps a certificate's sums good to a rounding for each level of the tree."""
    if isinstance(parts[0], tuple):
        return tuple(map(add_up, zip(*parts, strict=True)))
    total, lost = parts[0], 0.0
    with np.errstate(all="ignore"):
        for part in parts[1:]:
            updated = total + part
            added = updated - total
            lost = lost + ((total - (updated - added)) + (part - added))
            total = updated
        return total + np.where(np.isfinite(lost), lost, 0.0)


def _serially(job: Callable[..., Any], *arguments: Any) -> Any:
    """A task takes one thread. Bad input travels as a result, so that the first block's wins."""
    with serial_blas():
        try:
            return job(*arguments)
        except (TypeError, ValueError) as error:
            return error


def _merged(merge: Callable[[Sequence[Any]], Any], *parts: Any) -> Any:
    errors = [part for part in parts if isinstance(part, Exception)]
    return errors[0] if errors else _serially(merge, parts)


def _known_lengths(collection: Any) -> tuple[int, ...] | None:
    chunks: Any = collection.chunks[0] if hasattr(type(collection), "numblocks") else [np.nan]
    return None if np.isnan(chunks).any() else tuple(chunks)


def _length(block: Any) -> tuple[int]:
    return (block.shape[0],)


def _join(first: int, stop: int, *parts: Any) -> Any:
    return np.concatenate([np.asarray(part) for part in parts] or [np.empty(0)])[first:stop]
