"""Passes over the rows of one risk, shared among threads by their stored entries."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .losses cimport Loss
from .matrix cimport Matrix, row_length
from .tiles cimport (
    CONJUGATE, DERIVATIVE, N_SUMS, PANEL, ROUNDED_VALUE, SLOPE_SIZE, SLOPE_SQUARE, TILE, VALUE,
    Job, Tile, TileWork, combine_tile, curvature_tile, diagonal_tile, evaluate_tile, flush_panel,
    gram_tile, hessian_tile, line_tile, score_tile, transpose_tile, value_tile,
)

import os

cdef enum:
    ROW_COST = 8  # of the loss and the loop, in stored entries
    PART_COST = 30000  # below this many entries, waking a thread costs more than it saves
    TILE_COST = 32768  # entries that stay in the second-level cache
    ROUND_COST = 200000000  # multiplications by one thread between two looks at Ctrl-C

cdef struct Part:
    Tile tile
    Py_ssize_t stop
    Py_ssize_t unflushed
    double* total
    double sums[N_SUMS]
    double sum_errors[N_SUMS]

# OpenMP's threads do not survive a fork, and waiting for them would hang. A child runs the same
# parts one after another, which gives the same bits.
cdef bint forked = False


def _note_fork():
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef inline void fold(double* pending, double* total, Py_ssize_t size) noexcept nogil:
    """Kahan's summation: adds `pending` to `total`, and leaves the rounding error pending."""
    cdef double updated
    cdef Py_ssize_t k
    for k in range(size):
        updated = total[k] + pending[k]
        pending[k] -= updated - total[k]
        total[k] = updated


cdef class Block:
    """The rows, targets, weights and loss of one risk.

    A point is the coefficients followed by the intercept, if there is one. Vectors with an entry
    per row belong to the caller. Every sum over rows is weighted, and is added to `out`.
    """

    cdef Job job
    cdef tuple buffers
    cdef double equal_weights[TILE]
    cdef Py_ssize_t tile_rows
    cdef Py_ssize_t row_cost
    cdef list cuts

    def __init__(
        self, Matrix matrix not None, Loss loss, const double[::1] targets,
        const double[::1] weights, double equal_weight, bint intercept, int threads,
    ):
        cdef Py_ssize_t row, n_rows = matrix.rows.n_rows, done = 0
        cdef Py_ssize_t cost = matrix.n_entries + ROW_COST * n_rows
        cdef Py_ssize_t n_parts = max(1, min(threads, cost // PART_COST)), part = 1
        self.buffers = (matrix, targets, weights)
        self.job.rows = matrix.rows
        self.job.loss = loss
        self.job.targets = &targets[0] if targets is not None else NULL
        self.job.weights = &weights[0] if weights is not None else NULL
        self.job.size = matrix.rows.n_columns + intercept
        for row in range(TILE):
            self.equal_weights[row] = equal_weight
        self.row_cost = max(1, cost // max(n_rows, 1))
        self.tile_rows = max(8, min(<Py_ssize_t>TILE, TILE_COST // self.row_cost))
        self.cuts = [0]
        for row in range(n_rows):
            if part == n_parts:
                break
            done += row_length(&matrix.rows, row) + ROW_COST
            if done >= part * (cost // n_parts):
                self.cuts.append(row + 1)
                part += 1
        self.cuts.append(n_rows)

    def scores(self, const double[::1] point, double[::1] scores):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.points, job.scores = &point[0], &scores[0]
        self.sweep(score_tile, &job, sums, NULL, 0, 0)

    def transposed(self, const double[::1] factors, double[::1] out):
        """The sum of the rows times `factors`."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.slopes = <double*>&factors[0]
        self.sweep(transpose_tile, &job, sums, &out[0], job.size, 1)

    def value(self, const double[::1] point):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.points = &point[0]
        self.sweep(value_tile, &job, sums, NULL, 0, 0)
        return sums[VALUE]

    def evaluate(
        self, const double[::1] point, double width, double[::1] scores, double[::1] slopes,
        double[::1] out,
    ):
        """The fused pass. Returns the value, the rounded value, and sums of |slope| and slope^2.

        The slopes and the gradient `out` are those of the loss rounded by `width`.
        """
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.points, job.width, job.scores, job.slopes = &point[0], width, &scores[0], &slopes[0]
        self.sweep(evaluate_tile, &job, sums, &out[0], job.size, 1)
        return sums[VALUE], sums[ROUNDED_VALUE], sums[SLOPE_SIZE], sums[SLOPE_SQUARE]

    def combine(self, double[::1] slopes, double[::1] out):
        """Clips `slopes` to the conjugate's domain, and sums the rows times them.

        Returns the sums of the conjugate, |slope| and slope^2.
        """
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.slopes = &slopes[0]
        self.sweep(combine_tile, &job, sums, &out[0], job.size, 1)
        return sums[CONJUGATE], sums[SLOPE_SIZE], sums[SLOPE_SQUARE]

    def along(self, const double[::1] scores, const double[::1] changes, double step, double width):
        """The rounded value at scores + step * changes, and its derivative in `step`."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.scores, job.changes = <double*>&scores[0], <double*>&changes[0]
        job.step, job.width = step, width
        self.sweep(line_tile, &job, sums, NULL, 0, 0)
        return sums[ROUNDED_VALUE], sums[DERIVATIVE]

    def curvatures(
        self, const double[::1] scores, const double[::1] slopes, const double[::1] duals,
        double width, double[::1] curvatures,
    ):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.scores, job.slopes = <double*>&scores[0], <double*>&slopes[0]
        job.duals, job.width, job.curvatures = <double*>&duals[0], width, &curvatures[0]
        self.sweep(curvature_tile, &job, sums, NULL, 0, 0)

    def hessian_products(
        self, const double[::1] curvatures, const double[:, ::1] vectors, double scale,
        double[:, ::1] out,
    ):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0]
        job.points, job.n_points = &vectors[0, 0], vectors.shape[0]
        self.sweep(hessian_tile, &job, sums, &out[0, 0], job.n_points * job.size, scale)

    def diagonal(self, const double[::1] curvatures, double scale, double[::1] out):
        """The Hessian's diagonal; without curvatures, the mean square of each column."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0] if curvatures is not None else NULL
        self.sweep(diagonal_tile, &job, sums, &out[0], job.size, scale)

    def half_gram(self, const double[::1] curvatures, double scale, double[:, ::1] out):
        """A matrix T for which the Hessian is T + T'."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0]
        self.sweep(gram_tile, &job, sums, &out[0, 0], job.size * job.size, scale)

    cdef int sweep(
        self, TileWork work, const Job* job, double* sums, double* out, Py_ssize_t out_size,
        double scale,
    ) except -1:
        cdef bint gram = work == gram_tile
        cdef Py_ssize_t n_cuts = len(self.cuts) - 1, n_rows = job.rows.n_rows
        cdef Py_ssize_t row_work = self.row_cost * (self.row_cost if gram else max(job.n_points, 1))
        # Each part fills an output of its own, which must not outweigh its share of the work.
        cdef Py_ssize_t n_parts = max(1, min(n_cuts, n_rows * row_work // max(out_size, 1)))
        # A certificate needs its sums good to a few roundings, however many rows there are.
        cdef bint compensated = (
            (work == evaluate_tile or work == combine_tile or work == transpose_tile)
            and n_rows * self.row_cost > 8 * out_size * n_parts
        )
        cdef Py_ssize_t spare = PANEL * job.size if gram else out_size if compensated else 0
        cdef Py_ssize_t stride = out_size + spare + 16  # parts share no cache line
        cdef Py_ssize_t round_rows = max(self.tile_rows, ROUND_COST // row_work)
        cdef Py_ssize_t index, k
        cdef bint unfinished = True
        cdef Part* parts = <Part*>calloc(n_parts, sizeof(Part))
        cdef double* scratch = <double*>calloc(n_parts * stride, sizeof(double))
        try:
            if parts == NULL or scratch == NULL:
                raise MemoryError()
            for index in range(n_parts):
                parts[index].tile.first = self.cuts[index * n_cuts // n_parts]
                parts[index].stop = self.cuts[(index + 1) * n_cuts // n_parts]
                parts[index].tile.out = scratch + index * stride
                parts[index].tile.panel = scratch + index * stride + out_size
                parts[index].total = parts[index].tile.panel if compensated else NULL
            while unfinished:
                with nogil:
                    if n_parts == 1 or forked:
                        for index in range(n_parts):
                            self.advance(work, job, &parts[index], round_rows)
                    else:
                        for index in prange(n_parts, num_threads=n_cuts, schedule="static"):
                            self.advance(work, job, &parts[index], round_rows)
                PyErr_CheckSignals()
                unfinished = False
                for index in range(n_parts):
                    unfinished |= parts[index].tile.first < parts[index].stop
            memset(sums, 0, N_SUMS * sizeof(double))
            for index in range(n_parts):
                for k in range(N_SUMS):
                    sums[k] += parts[index].sums[k] + parts[index].sum_errors[k]
                if compensated:
                    for k in range(out_size):
                        parts[index].tile.out[k] += parts[index].total[k]
                for k in range(out_size):
                    out[k] += scale * parts[index].tile.out[k]
        finally:
            free(parts)
            free(scratch)
        return 0

    cdef void advance(
        self, TileWork work, const Job* job, Part* shared, Py_ssize_t round_rows
    ) noexcept nogil:
        """Takes one part through its next `round_rows` rows."""
        cdef Part part = shared[0]
        cdef Tile* tile = &part.tile
        cdef Py_ssize_t k, stop = min(part.stop, tile.first + round_rows)
        while tile.first < stop:
            tile.count = min(self.tile_rows, stop - tile.first)
            tile.weights = &self.equal_weights[0]
            if job.weights != NULL:
                tile.weights = job.weights + tile.first
            work(job, tile)
            for k in range(N_SUMS):
                part.sum_errors[k] += tile.sums[k]
            fold(part.sum_errors, part.sums, N_SUMS)
            part.unflushed += tile.count * self.row_cost
            if part.total != NULL and part.unflushed > 8 * job.size:
                fold(tile.out, part.total, job.size)
                part.unflushed = 0
            tile.first += tile.count
        flush_panel(job, tile)
        shared[0] = part
