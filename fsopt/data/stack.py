"""The passes that methods make over the rows of several risks.

This is the whole interface between a deterministic method and the data. A `RowVector` has an
entry for each row of each risk; such methods only hand it back, so it need not live in memory.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsopt._core.dispatch import Passes
from fsopt.data.checks import EPSILON, Vector
from fsopt.data.row_losses import NumpyPasses, RowLosses
from fsopt.data.sample import Sample

RowVector = Vector
NO_SMOOTHING = np.zeros(1)  # the widths for a single risk

# The kernels need a formula, although products never evaluate it.
NO_LOSS = dict.fromkeys(
    ["kind", "signed_by_target", "kink_at_target", "lowest", "highest", "band"], 0
)


class Meter:
    """Counts passes. Before each, `gate` sees the count that it would bring, and may raise."""

    def __init__(self) -> None:
        self.passes = 0.0
        self.gate: Callable[[float], None] | None = None

    def count(self, passes: float = 1.0) -> None:
        if self.gate is not None:
            self.gate(self.passes + passes)
        self.passes += passes

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Within this, passes are neither counted nor limited."""
        passes, gate, self.gate = self.passes, self.gate, None
        try:
            yield
        finally:
            self.passes, self.gate = passes, gate


class SampleMeter(Meter):
    """Counts a pass over the sample as its share of a pass over all the rows."""

    def __init__(self, whole: Meter, share: float) -> None:
        super().__init__()
        self.whole, self.share = whole, share

    def count(self, passes: float = 1.0) -> None:
        self.whole.count(self.share * passes)


class SlopeSums(NamedTuple):
    """A slope for each row, and per risk the weighted means that a lower bound needs."""

    slopes: RowVector
    products: Vector  # of slope * row; with an intercept, the mean slope comes last
    conjugates: Vector
    sizes: Vector  # of |slope|
    squares: Vector  # of slope^2


class Linearisation(NamedTuple):
    """The risks at a point, to first order. All but `values` are of the smoothed losses."""

    values: Vector
    smoothed_values: Vector
    gradients: Vector
    scores: RowVector
    slopes: RowVector
    sizes: Vector
    squares: Vector

    def sums(self, point: Vector) -> SlopeSums:
        """Without smoothing, the Fenchel-Young equality gives the slopes' conjugates free."""
        # Far from the optimum the two terms cancel, and a conjugate must not come out too low.
        conjugates = self.gradients.dot(point) - self.values + 4 * EPSILON * abs(self.values)
        return SlopeSums(self.slopes, self.gradients, conjugates, self.sizes, self.squares)


class Stack:
    """Risks in memory. A point is the coefficients, then the intercept if there is one."""

    in_memory = True  # whether a `RowVector` is an array
    _last_values: tuple[Vector, Vector] | None = None  # a point, and the risks there

    def __init__(
        self,
        samples: Sequence[Sample],
        losses: Sequence[Any] | None,
        *,
        intercept: bool,
        threads: int,
        meter: Meter,
    ) -> None:
        """Without `losses`, it offers only the products with the matrix."""
        self.samples = samples
        compiled = [None] * len(samples) if losses is None else [each.formula for each in losses]
        self.formulas = [NO_LOSS if each is None else each._asdict() for each in compiled]
        self.meter = meter
        self.threads = threads
        self.n_risks = len(samples)
        self.n_columns = samples[0].matrix.shape[1]
        self.size = self.n_columns + intercept
        self.spans = [slice(*ends) for ends in pairwise(accumulate(map(len, samples), initial=0))]
        self.n_rows = self.spans[-1].stop
        self.matrices = [sample.matrix.compiled(sample.selection) for sample in samples]
        self.n_entries = sum(matrix.n_entries for matrix in self.matrices)
        risks = [
            (matrix, formula, sample.targets, sample.offsets, sample.weights, 1 / len(sample))
            for matrix, formula, sample in zip(self.matrices, self.formulas, samples, strict=True)
        ]
        self._passes: Any = Passes(risks, intercept, threads)
        if losses is not None and None in compiled:
            self._passes = NumpyPasses(self._passes, RowLosses(samples, losses))

    @cached_property
    def column_squares(self) -> Vector:
        """The mean square of each column within each risk."""
        squares = np.zeros((self.n_risks, self.size))
        self._passes.column_squares(squares)
        return squares

    def values(self, point: Vector) -> Vector:
        self.meter.count()
        if self._last_values is None or not np.array_equal(self._last_values[0], point):
            self._last_values = point.copy(), self._values_at(point)
        return self._last_values[1].copy()

    def _values_at(self, point: Vector) -> Vector:
        return self._passes.values(point)

    def linearise(self, point: Vector, widths: Vector) -> Linearisation:
        """Every risk's value and gradient, with the kink of loss i smoothed by widths[i]."""
        self.meter.count()
        scores, slopes = np.empty(self.n_rows), np.empty(self.n_rows)
        gradients = np.zeros((self.n_risks, self.size))
        values, smoothed_values, sizes, squares = self._passes.evaluate(
            point, widths, scores, slopes, gradients
        )
        self._last_values = point.copy(), values.copy()
        return Linearisation(values, smoothed_values, gradients, scores, slopes, sizes, squares)

    def scores(self, point: Vector) -> RowVector:
        self.meter.count()
        scores = np.empty(self.n_rows)
        self._passes.scores(point, scores)
        return scores

    def combine(self, slopes: RowVector) -> SlopeSums:
        """Sums `slopes`, after clipping them in place to their conjugates' domains."""
        self.meter.count()
        products = np.zeros((self.n_risks, self.size))
        return SlopeSums(slopes, products, *self._passes.combine(slopes, products))

    def transposed(self, factors: RowVector) -> Vector:
        """Each risk's weighted mean of its rows times any factors."""
        self.meter.count()
        products = np.zeros((self.n_risks, self.size))
        self._passes.transposed(factors, products)
        return products

    def gram(self, curvatures: RowVector, weights: Vector) -> Vector:
        """The Hessian of the risks' weighted sum, of which only the lower triangle is set."""
        self.meter.count()
        lower = np.zeros((self.size, self.size))
        self._passes.gram(curvatures, weights, lower)
        return lower

    def add_to_grams(self, curvatures: Vector, grams: Vector, share: float) -> None:
        """Adds to each risk's own Hessian. Only `share` of the curvatures are not zero."""
        self.meter.count()
        self._passes.gram(curvatures, np.ones(self.n_risks), grams, share)

    def hessian_products(self, curvatures: RowVector, weights: Vector, vectors: Vector) -> Vector:
        self.meter.count()
        products = np.empty_like(vectors)
        self._passes.hessian_products(curvatures, weights, vectors, products)
        return products

    def hessian_diagonal(self, curvatures: RowVector, weights: Vector) -> Vector:
        self.meter.count()
        diagonal = np.zeros(self.size)
        self._passes.diagonal(curvatures, weights, diagonal)
        return diagonal

    def heaviest_rows(
        self, curvatures: RowVector, weights: Vector, count: int
    ) -> tuple[Any, RowVector]:
        """Splits the Hessian into R'R, for at most `count` rows, and the curvatures left over."""
        self.meter.count()
        masses = np.concatenate(
            [
                weight * sample.weights_of(slice(None)) * curvatures[span]
                for sample, span, weight in zip(self.samples, self.spans, weights, strict=True)
            ]
        )
        heavy = masses > 0
        if np.count_nonzero(heavy) > count:
            heavy[np.argpartition(masses, -count)[:-count]] = False
        parts = [
            sample.rows(np.flatnonzero(heavy[span]), self.size > self.n_columns)
            for sample, span in zip(self.samples, self.spans, strict=True)
        ]
        if any(sparse.issparse(part) for part in parts):
            rows = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
        else:
            rows = np.vstack(parts)
        return sparse.diags_array(np.sqrt(masses[heavy])) @ rows, np.where(heavy, 0.0, curvatures)

    # The rest read only vectors with an entry per row, not the matrix, and cost no pass.

    def curvatures(self, at: Any, duals: RowVector, widths: Vector) -> RowVector:
        """Each row's second derivative at `at.scores` and `at.slopes`.

        That of a smoothed loss also uses its dual estimate.
        """
        curvatures = np.empty(self.n_rows)
        self._passes.curvatures(at.scores, at.slopes, duals, widths, curvatures)
        return curvatures

    def along(
        self, scores: RowVector, changes: RowVector, step: float, widths: Vector
    ) -> tuple[Vector, Vector]:
        """The smoothed risks at scores + step * changes, and their derivatives in `step`."""
        return self._passes.along(scores, changes, step, widths)

    def shrink(self, slopes: RowVector, sign: float, factor: float) -> RowVector:
        """`slopes`, with those of the given sign multiplied by `factor`."""
        heavy = np.maximum(slopes, 0) if sign > 0 else np.minimum(slopes, 0)
        shrunk = slopes - heavy
        heavy *= factor
        shrunk += heavy
        return shrunk

    def zeros(self) -> RowVector:
        return np.zeros(self.n_rows)

    def reproducible(self, slopes: RowVector) -> RowVector:
        """`slopes`, with the last digits that `verify` will find in a certificate."""
        return slopes

    def close(self) -> None:
        """Frees whatever the passes hold outside this object."""

    def split(self, rows: RowVector) -> tuple[Vector, ...]:
        """Each risk's part of `rows`."""
        return tuple(rows[span] for span in self.spans)
