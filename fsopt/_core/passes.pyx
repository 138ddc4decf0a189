"""Passes over the rows of one risk, shared among threads by their stored entries."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport perf_counter
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc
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
    Py_ssize_t unzeroed  # doubles of output that the part's own thread clears first
    double* total
    double seconds
    double sums[N_SUMS]
    double sum_errors[N_SUMS]

# Until this time the parts run one after another, which gives the same bits. That happens for a
# while when other work has the cores, so that the threads mostly wait for each other, and for good
# after a fork, which OpenMP's threads do not survive.
cdef double serial_until = 0


def _note_fork():
    global serial_until
    serial_until = INFINITY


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


cdef inline void add(const double* source, double* target, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        target[k] += source[k]


cdef class Workspace:
    """Scratch memory for blocks that one Python thread uses in turn.

    Memory fresh from the system costs a page fault for every 4 KB, on every pass.
    """

    cdef double* memory
    cdef Py_ssize_t size

    def __dealloc__(self):
        free(self.memory)

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        if size > self.size:
            free(self.memory)
            self.memory = <double*>malloc(size * sizeof(double))
            self.size = size if self.memory != NULL else 0
        if self.memory == NULL:
            raise MemoryError()
        return self.memory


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
    cdef Workspace workspace

    def __init__(
        self, Matrix matrix not None, Loss loss, const double[::1] targets,
        const double[::1] weights, double equal_weight, bint intercept, int threads,
        Workspace workspace=None,
    ):
        cdef Py_ssize_t row, n_rows = matrix.rows.n_rows, done = 0
        cdef Py_ssize_t cost = matrix.n_entries + ROW_COST * n_rows
        cdef Py_ssize_t n_parts = max(1, min(threads, cost // PART_COST)), part = 1
        self.buffers = (matrix, targets, weights)
        self.workspace = workspace or Workspace()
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
        self.sweep(score_tile, &job, sums, NULL, 0)

    def transposed(self, const double[::1] factors, double[::1] out):
        """The sum of the rows times `factors`."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.slopes = <double*>&factors[0]
        self.sweep(transpose_tile, &job, sums, &out[0], job.size)

    def value(self, const double[::1] point):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.points = &point[0]
        self.sweep(value_tile, &job, sums, NULL, 0)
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
        self.sweep(evaluate_tile, &job, sums, &out[0], job.size)
        return sums[VALUE], sums[ROUNDED_VALUE], sums[SLOPE_SIZE], sums[SLOPE_SQUARE]

    def combine(self, double[::1] slopes, double[::1] out):
        """Clips `slopes` to the conjugate's domain, and sums the rows times them.

        Returns the sums of the conjugate, |slope| and slope^2.
        """
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.slopes = &slopes[0]
        self.sweep(combine_tile, &job, sums, &out[0], job.size)
        return sums[CONJUGATE], sums[SLOPE_SIZE], sums[SLOPE_SQUARE]

    def along(self, const double[::1] scores, const double[::1] changes, double step, double width):
        """The rounded value at scores + step * changes, and its derivative in `step`."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.scores, job.changes = <double*>&scores[0], <double*>&changes[0]
        job.step, job.width = step, width
        self.sweep(line_tile, &job, sums, NULL, 0)
        return sums[ROUNDED_VALUE], sums[DERIVATIVE]

    def curvatures(
        self, const double[::1] scores, const double[::1] slopes, const double[::1] duals,
        double width, double[::1] curvatures,
    ):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.scores, job.slopes = <double*>&scores[0], <double*>&slopes[0]
        job.duals, job.width, job.curvatures = <double*>&duals[0], width, &curvatures[0]
        self.sweep(curvature_tile, &job, sums, NULL, 0)

    def hessian_products(
        self, const double[::1] curvatures, const double[:, ::1] vectors, double scale,
        double[:, ::1] out,
    ):
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0]
        job.points, job.n_points = &vectors[0, 0], vectors.shape[0]
        job.scale = scale
        self.sweep(hessian_tile, &job, sums, &out[0, 0], job.n_points * job.size)

    def diagonal(self, const double[::1] curvatures, double scale, double[::1] out):
        """The Hessian's diagonal; without curvatures, the mean square of each column."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0] if curvatures is not None else NULL
        job.scale = scale
        self.sweep(diagonal_tile, &job, sums, &out[0], job.size)

    def gram(self, const double[::1] curvatures, double scale, double[:, ::1] out):
        """The Hessian's lower triangle. What it leaves above the diagonal means nothing."""
        cdef Job job = self.job
        cdef double sums[N_SUMS]
        job.curvatures = <double*>&curvatures[0]
        job.scale = scale
        self.sweep(gram_tile, &job, sums, &out[0, 0], job.size * job.size)

    cdef int sweep(
        self, TileWork work, const Job* job, double* sums, double* out, Py_ssize_t out_size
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
        cdef double* scratch = self.workspace.reserve(n_parts * stride)
        cdef Part* parts = <Part*>calloc(n_parts, sizeof(Part))
        try:
            if parts == NULL:
                raise MemoryError()
            for index in range(n_parts):
                parts[index].tile.first = self.cuts[index * n_cuts // n_parts]
                parts[index].stop = self.cuts[(index + 1) * n_cuts // n_parts]
                parts[index].tile.out = scratch + index * stride
                parts[index].tile.panel = scratch + index * stride + out_size
                parts[index].total = parts[index].tile.panel if compensated else NULL
                parts[index].unzeroed = out_size * (1 + compensated)
            if not compensated:
                parts[0].tile.out, parts[0].unzeroed = out, 0
            while unfinished:
                self.run_round(work, job, parts, n_parts, round_rows)
                PyErr_CheckSignals()
                unfinished = False
                for index in range(n_parts):
                    unfinished |= parts[index].tile.first < parts[index].stop
            memset(sums, 0, N_SUMS * sizeof(double))
            for index in range(n_parts):
                for k in range(N_SUMS):
                    sums[k] += parts[index].sums[k] + parts[index].sum_errors[k]
                if compensated:
                    add(parts[index].total, parts[index].tile.out, out_size)
                if index == 0 and not compensated:
                    continue
                if not gram:
                    add(parts[index].tile.out, out, out_size)
                    continue
                for k in range(job.size):
                    add(parts[index].tile.out + k * job.size, out + k * job.size, k + 1)
        finally:
            free(parts)
        return 0

    cdef int run_round(
        self, TileWork work, const Job* job, Part* parts, Py_ssize_t n_parts, Py_ssize_t round_rows
    ) except -1:
        global serial_until
        cdef Py_ssize_t index
        cdef int team = len(self.cuts) - 1
        cdef double lost, began = perf_counter()
        if n_parts == 1 or began < serial_until:
            with nogil:
                for index in range(n_parts):
                    self.advance(work, job, &parts[index], round_rows)
            return 0
        with nogil:
            for index in prange(n_parts, num_threads=team, schedule="static"):
                self.advance(work, job, &parts[index], round_rows)
            lost = perf_counter() - began
        for index in range(n_parts):
            lost -= parts[index].seconds
        if lost > 1e-3:
            serial_until = perf_counter() + min(10 * lost, 1.0)
        return 0

    cdef void advance(
        self, TileWork work, const Job* job, Part* shared, Py_ssize_t round_rows
    ) noexcept nogil:
        """Takes one part through its next `round_rows` rows."""
        cdef Part part = shared[0]
        cdef double began = perf_counter()
        cdef Tile* tile = &part.tile
        cdef Py_ssize_t k, stop = min(part.stop, tile.first + round_rows)
        if part.unzeroed:
            memset(tile.out, 0, part.unzeroed * sizeof(double))
            part.unzeroed = 0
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
        part.seconds = perf_counter() - began
        shared[0] = part
