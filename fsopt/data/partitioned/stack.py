"""The passes of `Stack`, as rounds over the blocks of Dask collections."""

import contextlib
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.data.partitioned.block import Request, answer
from fsopt.data.partitioned.cache import forget
from fsopt.data.partitioned.recipe import LazyRows
from fsopt.data.partitioned.rounds import add_up, current_client, run
from fsopt.data.partitioned.table import graph_of, placed_blocks
from fsopt.data.stack import Linearisation, Meter, SlopeSums, Stack

# Hessians with up to this many entries in all come back with the gradients, to save a round.
FUSED_ENTRIES = 200_000
# With so many rows for each coefficient, the first few Hessians come from one row in THINNING,
# unless that misses a column's curvature by more than a tenth.
THINNING, ROWS_TO_THIN, THINNED_HESSIANS = 8, 8000, 8


class PartitionedStack(Stack):
    """Its row vectors are `LazyRows`. Each task runs its kernels on one thread.

    Near a smoothed kink a slope magnifies the last digits of its score, so there the scores and
    slopes come from NumPy, just as `verify` will rebuild them, and the kernels sum them.
    """

    in_memory = False

    def __init__(
        self,
        samples: Sequence[Any],
        losses: Sequence[Any],
        *,
        intercept: bool,
        threads: int,
        meter: Meter,
    ) -> None:
        self.samples, self.losses, self.meter, self.threads = samples, losses, meter, threads
        self.n_risks, self.n_columns = len(samples), samples[0].matrix.shape[1]
        self.size = self.n_columns + intercept
        self.n_rows = sum(map(len, samples))
        self.n_entries = sum(int(sample.totals.n_entries) for sample in samples)
        self.column_squares = np.ones((self.n_risks, self.size))
        for sample, out in zip(samples, self.column_squares, strict=True):
            out[: self.n_columns] = sample.totals.column_squares / sample.totals.weight
        # Only if the blocks are in memory does a round on a sample cost less than a whole one.
        self.is_persisted = all(sample.matrix.blocks.is_persisted for sample in samples)
        self._solve = uuid.uuid4().hex
        self._graph = graph_of(samples)
        self._jobs = [(partial(answer, place), keys) for place, keys in placed_blocks(samples)]
        self._client = current_client()
        self._sent: list[Any] | None = None
        self._fuses = self.size <= 100 and self.n_risks * self.size**2 <= FUSED_ENTRIES
        is_tall = min(map(len, samples)) >= ROWS_TO_THIN * self.size and self.size >= THINNING
        self._thinned_left = THINNED_HESSIANS if self._fuses and is_tall else 0
        self._shares: tuple[float, ...] | None = None
        self._grams: tuple[bytes, Vector] | None = None

    def thinned(self, counts: Sequence[int], meter: Meter) -> "PartitionedStack":
        """The passes over about so many rows of each risk."""
        intercept = self.size > self.n_columns
        small = PartitionedStack(
            self.samples, self.losses, intercept=intercept, threads=self.threads, meter=meter
        )
        small._shares = tuple(n / len(each) for n, each in zip(counts, self.samples, strict=True))
        small._thinned_left = 0
        return small

    def close(self) -> None:
        forget(self._solve)
        self._graph = {}
        for future in self._sent or ():
            future.release()
        if self._client is not None and self._client.status == "running":
            # A worker that cannot be reached has lost its memory anyway.
            with contextlib.suppress(OSError):
                self._client.run(forget, self._solve, on_error="ignore")

    def _values_at(self, point: Vector) -> Vector:
        pairs = list(zip(self.samples, self.losses, strict=True))
        if point[: self.n_columns].any() or any(
            sample.has_offsets or not loss.is_margin for sample, loss in pairs
        ):
            return self._round("values", point)
        # All scores are equal, so the weight of each class is enough.
        score, values = point[self.n_columns :].sum(), []
        for sample, loss in pairs:
            classes = sample.outline()
            values.append(classes.mean(loss.value(classes.targets, np.full(len(classes), score))))
        return np.array(values)

    def linearise(self, point: Vector, widths: Vector) -> Linearisation:
        self.meter.count()
        scores: Any
        slopes: Any
        if widths.any():
            scores = LazyRows("scores", numbers=point)
            slopes = LazyRows("slopes", scores, numbers=widths)
            terms = self._round("linearise_smoothed", scores, slopes, widths)
        else:
            scores = LazyRows("kernel scores", numbers=point)
            slopes = LazyRows("kernel slopes", numbers=point)
            thinning = THINNING if self._thinned_left else int(self._fuses)
            is_trial = self._thinned_left == THINNED_HESSIANS
            terms = self._round("linearise", scores, slopes, thinning, is_trial)
            self._thinned_left = max(self._thinned_left - 1, 0)
            if is_trial and not np.allclose(terms[5].diagonal(0, 1, 2), terms[6], 0.1, 0):
                self._thinned_left = 0
            elif thinning:
                self._grams = self._unsmoothed_curvatures(scores, slopes).step.key, terms[5]
        values, smoothed_values, gradients, sizes, squares = terms[:5]
        self._last_values = point.copy(), values.copy()
        return Linearisation(values, smoothed_values, gradients, scores, slopes, sizes, squares)

    def scores(self, point: Vector) -> Any:
        self.meter.count()
        return LazyRows("scores", numbers=point)

    def combine(self, slopes: Any) -> SlopeSums:
        self.meter.count()
        clipped: Any = slopes if slopes.step.operation == "clip" else LazyRows("clip", slopes)
        return SlopeSums(clipped, *self._round("combine", slopes, clipped))

    def gram(self, curvatures: Any, weights: Vector) -> Vector:
        self.meter.count()
        if self._grams is not None and self._grams[0] == curvatures.step.key:
            return np.tensordot(weights, self._grams[1], 1)
        return self._round("gram", curvatures, weights)

    def hessian_products(self, curvatures: Any, weights: Vector, vectors: Vector) -> Vector:
        self.meter.count()
        return self._round("hessian_products", curvatures, weights, vectors)

    def hessian_diagonal(self, curvatures: Any, weights: Vector) -> Vector:
        self.meter.count()
        return self._round("hessian_diagonal", curvatures, weights)

    def heaviest_rows(self, curvatures: Any, weights: Vector, count: int) -> tuple[Any, Any]:
        """None, since rows stay on the workers."""
        return None, curvatures

    def curvatures(self, at: Any, duals: Any, widths: Vector) -> Any:
        if widths.any():
            return LazyRows("curvatures", at.scores, at.slopes, duals, numbers=widths)
        return self._unsmoothed_curvatures(at.scores, at.slopes)

    def along(self, scores: Any, changes: Any, step: float, widths: Vector) -> Any:
        self.meter.count(0)  # a round takes long enough for a time limit to matter
        return self._round("along", scores, changes, step, widths)

    def shrink(self, slopes: Any, sign: float, factor: float) -> Any:
        return LazyRows("shrink", slopes, numbers=[sign, factor])

    def zeros(self) -> Any:
        return LazyRows("zeros")

    def reproducible(self, slopes: Any) -> Any:
        return slopes.in_plain_numpy(self.n_risks)

    def split(self, rows: Any) -> Any:
        return rows.recipe()

    def _unsmoothed_curvatures(self, scores: LazyRows, slopes: LazyRows) -> LazyRows:
        return LazyRows("kernel curvatures", scores, slopes, slopes, numbers=np.zeros(self.n_risks))

    def _round(self, name: str, *arguments: Any) -> Any:
        if self._client is not None and self._sent is None:
            self._send_columns()
        sent = tuple(each.recipe() if isinstance(each, LazyRows) else each for each in arguments)
        request = Request(
            self._solve, self.losses, self.size > self.n_columns, name, sent, self._shares
        )
        terms = run(self._graph, self._jobs, add_up, request)
        # What came over the network may be read-only.
        return tuple(map(np.array, terms)) if isinstance(terms, tuple) else np.array(terms)

    def _send_columns(self) -> None:
        """Columns from the client's memory travel once, as tasks that outlive a lost worker."""
        tables: Any = dict.fromkeys(sample.matrix for sample in self.samples)
        tasks = {key: task for table in tables for key, task in table.blocks.from_memory.items()}
        self._sent = self._client.get(tasks, list(tasks), sync=False) if tasks else []
        self._graph.update(zip(tasks, self._sent or (), strict=True))
