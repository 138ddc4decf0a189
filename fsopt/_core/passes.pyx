"""Passes over the rows of several risks, shared among threads by their stored entries."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .buffers cimport entries
from .matrix cimport CSR32_DOUBLE, Matrix, count_entries
from .parts cimport Extent, Part, Pass, Risk, add, advance, is_left_out
from .row_runs cimport LANES, TILE
from .team cimport run_parts
from .tiles cimport (
    CONJUGATE, DERIVATIVE, N_SUMS, PANEL, SMOOTHED_VALUE, SLOPE_SIZE, SLOPE_SQUARE, VALUE, TileWork,
    combine_tile, curvature_tile, diagonal_tile, evaluate_tile, gram_tile, hessian_tile,
    interleaved_hessian_tile, line_tile, score_tile, transpose_tile, value_tile,
)

import numpy as np

cdef enum:
    ROW_COST = 8  # of the loss and the loop, in stored entries
    PART_COST = 30000  # below this many entries, waking a thread costs more than it saves
    TILE_COST = 16384  # entries that stay in the second-level cache beside the next tile's
    ROUND_COST = 200000000  # multiplications by one thread between two looks at Ctrl-C

# What each part does before the next look at Ctrl-C.
cdef struct Round:
    const Pass* plan
    Part* parts
    double allowance


cdef class Workspace:
    """Scratch memory that is kept, since fresh memory costs a page fault for every 4 KB."""

    cdef double* memory
    cdef Py_ssize_t size

    def __dealloc__(self):
        free(self.memory)

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        if size > self.size:
            free(self.memory)
            self.memory = <double*>malloc((size + 8) * sizeof(double))
            self.size = size if self.memory != NULL else 0
        if self.memory == NULL:
            raise MemoryError()
        return self.memory + (-<size_t>self.memory % 64) // sizeof(double)  # on a cache line


cdef class Passes:
    """`risks` holds each risk's matrix, loss, targets, offsets, weights, and the equal weight.

    A point is the coefficients followed by the intercept, if there is one. A vector with an entry
    per row runs through the risks in turn. Every sum over rows is weighted, and is added to `out`.
    """

    cdef Risk* risks
    cdef Extent* extents
    cdef Py_ssize_t n_risks, n_extents, n_rows, n_entries, size
    cdef int threads
    cdef bint all_sparse
    cdef list buffers
    cdef Workspace scratch, lanes
    cdef double[:, ::1] sums

    def __init__(self, list risks not None, bint intercept, int threads):
        cdef const double[::1] targets, offsets, weights
        cdef Matrix matrix
        cdef Risk* risk
        self.buffers, self.threads, self.all_sparse = risks.copy(), threads, True
        self.scratch, self.lanes = Workspace(), Workspace()
        self.sums = np.empty((len(risks), N_SUMS))
        self.risks = <Risk*>calloc(len(risks), sizeof(Risk))
        if self.risks == NULL:
            raise MemoryError()
        for matrix, loss, targets, offsets, weights, equal_weight in risks:
            risk = self.risks + self.n_risks
            risk.rows, risk.loss, risk.equal_weight = matrix.rows, loss, equal_weight
            risk.targets = &targets[0] if targets is not None else NULL
            risk.offsets = &offsets[0] if offsets is not None else NULL
            risk.weights = &weights[0] if weights is not None else NULL
            risk.place = self.n_rows
            self.size = matrix.rows.n_columns + intercept
            self.all_sparse &= matrix.rows.layout >= CSR32_DOUBLE
            self.n_risks += 1
            self.n_rows += matrix.rows.n_rows
            self.n_entries += matrix.n_entries
            self.n_extents += (matrix.rows.n_rows - 1) // tile_rows(matrix) + 1
        self.cut_into_tiles()

    def __dealloc__(self):
        free(self.risks)
        free(self.extents)

    cdef cut_into_tiles(self):
        cdef Py_ssize_t risk, first, count, cost, most
        self.extents = <Extent*>malloc(self.n_extents * sizeof(Extent))
        if self.extents == NULL:
            raise MemoryError()
        cdef Extent* extent = self.extents
        for risk in range(self.n_risks):
            first, most = 0, tile_rows(self.buffers[risk][0])
            while first < self.risks[risk].rows.n_rows:
                count = min(most, self.risks[risk].rows.n_rows - first)
                cost = count_entries(&self.risks[risk].rows, first, count) + ROW_COST * count
                extent[0] = Extent(risk, first, count, cost)
                extent += 1
                first += count

    def scores(self, point, scores):
        cdef Pass plan = self.plan(score_tile)
        plan.job.points, plan.job.scores = entries(point, self.size), self.per_row(scores)
        self.sweep(&plan, 1)

    def transposed(self, factors, out):
        """The sum of each risk's rows times `factors`."""
        cdef Pass plan = self.plan(transpose_tile)
        plan.job.slopes = self.per_row(factors)
        self.sum_rows(&plan, out)

    def values(self, point):
        cdef Pass plan = self.plan(value_tile)
        plan.job.points = self.unless_zero(entries(point, self.size))
        self.sweep(&plan, 1)
        return self.per_risk(VALUE)

    def evaluate(self, point, widths, scores, slopes, out):
        """The fused pass. Returns the values, the smoothed values, and sums of |slope| and slope^2.

        The slopes and the gradients `out` are those of the losses smoothed by `widths`.
        """
        cdef Pass plan = self.plan(evaluate_tile)
        plan.job.points = self.unless_zero(entries(point, self.size))
        plan.widths = entries(widths, self.n_risks)
        plan.job.scores, plan.job.slopes = self.per_row(scores), self.per_row(slopes)
        self.sum_rows(&plan, out)
        return (
            self.per_risk(VALUE), self.per_risk(SMOOTHED_VALUE), self.per_risk(SLOPE_SIZE),
            self.per_risk(SLOPE_SQUARE),
        )

    def combine(self, slopes, out):
        """Clips `slopes` to the conjugates' domains, and sums the rows times them.

        Returns the sums of the conjugate, |slope| and slope^2.
        """
        cdef Pass plan = self.plan(combine_tile)
        if not slopes.flags.writeable:
            raise ValueError("The slopes are read-only, so they cannot be clipped in place.")
        plan.job.slopes = self.per_row(slopes)
        self.sum_rows(&plan, out)
        return self.per_risk(CONJUGATE), self.per_risk(SLOPE_SIZE), self.per_risk(SLOPE_SQUARE)

    def along(self, scores, changes, double step, widths):
        """The smoothed values at scores + step * changes, and their derivatives in `step`."""
        cdef Pass plan = self.plan(line_tile)
        plan.job.scores, plan.job.changes = self.per_row(scores), self.per_row(changes)
        plan.job.step, plan.widths = step, entries(widths, self.n_risks)
        self.sweep(&plan, self.row_share())
        return self.per_risk(SMOOTHED_VALUE), self.per_risk(DERIVATIVE)

    def curvatures(self, scores, slopes, duals, widths, curvatures):
        cdef Pass plan = self.plan(curvature_tile)
        plan.job.scores, plan.job.slopes = self.per_row(scores), self.per_row(slopes)
        plan.job.duals, plan.job.curvatures = self.per_row(duals), self.per_row(curvatures)
        plan.widths = entries(widths, self.n_risks)
        self.sweep(&plan, self.row_share() / 4)

    def hessian_products(
        self, const double[::1] curvatures, const double[::1] scales,
        const double[:, ::1] vectors, double[:, ::1] out,
    ):
        """Overwrites `out`."""
        cdef Pass plan = self.plan(hessian_tile)
        cdef Py_ssize_t count = vectors.shape[0], groups = (count - 1) // LANES + 1
        plan.job.curvatures, plan.scales = <double*>&curvatures[0], &scales[0]
        # Interleaving reads and writes the vectors a few more times.
        if not (self.all_sparse and count > 1 and self.n_entries > 4 * LANES * self.size):
            plan.job.points, plan.job.n_points = &vectors[0, 0], count
            plan.out, plan.out_size = &out[0, 0], count * self.size
            memset(plan.out, 0, plan.out_size * sizeof(double))
            self.sweep(&plan, count)
            return
        plan.work, plan.out_size = interleaved_hessian_tile, groups * LANES * self.size
        cdef double* lanes = self.lanes.reserve(2 * plan.out_size)
        plan.job.points, plan.job.n_points, plan.out = lanes, groups, lanes + plan.out_size
        interleave(&vectors[0, 0], count, self.size, lanes)
        memset(plan.out, 0, plan.out_size * sizeof(double))
        self.sweep(&plan, 2 * groups)
        separate(plan.out, count, self.size, &out[0, 0])

    def column_squares(self, double[:, ::1] out):
        """The mean square of each column within each risk."""
        cdef Pass plan = self.plan(diagonal_tile)
        plan.out, plan.out_size, plan.out_stride = &out[0, 0], self.size, self.size
        self.sweep(&plan, 1)

    def diagonal(self, const double[::1] curvatures, const double[::1] scales, double[::1] out):
        cdef Pass plan = self.plan(diagonal_tile)
        plan.job.curvatures, plan.scales = <double*>&curvatures[0], &scales[0]
        plan.out, plan.out_size = &out[0], self.size
        self.sweep(&plan, 1)

    def gram(self, curvatures, scales, out, double share=1):
        """The Hessian's lower triangle. What it leaves above the diagonal means nothing.

        `out` holds one matrix, or one for each risk. About `share` of the curvatures, which may
        have either sign, are not zero.
        """
        cdef Pass plan = self.plan(gram_tile)
        plan.job.curvatures, plan.scales = self.per_row(curvatures), entries(scales, self.n_risks)
        plan.out_size = self.size * self.size
        plan.out_stride = plan.out_size if out.ndim == 3 else 0
        plan.out = entries(out, plan.out_size * (self.n_risks if plan.out_stride else 1))
        self.sweep(&plan, max(share * (1 + self.n_entries / (2.0 * self.n_rows)), 0.01))

    cdef Pass plan(self, TileWork work) noexcept:
        cdef Pass plan
        memset(&plan, 0, sizeof(Pass))
        plan.work, plan.job.size = work, self.size
        plan.risks, plan.extents, plan.sums = self.risks, self.extents, &self.sums[0, 0]
        return plan

    cdef double* per_row(self, vector) except NULL:
        return entries(vector, self.n_rows)

    cdef const double* unless_zero(self, const double* point) noexcept:
        cdef Py_ssize_t k
        for k in range(self.size):
            if point[k] != 0:
                return point
        return NULL

    cdef double row_share(self) noexcept:
        """Of the work in a pass, that which does not read the matrix."""
        return ROW_COST / (ROW_COST + self.n_entries / <double>self.n_rows)

    cdef per_risk(self, Py_ssize_t kind):
        array = np.empty(self.n_risks)
        cdef double* out = entries(array, self.n_risks)
        cdef Py_ssize_t risk
        for risk in range(self.n_risks):
            out[risk] = self.sums[risk, kind]
        return array

    cdef int sum_rows(self, Pass* plan, out) except -1:
        """A certificate needs its sums good to a few roundings, however many rows there are."""
        plan.out = entries(out, self.n_risks * self.size)
        plan.out_size = plan.out_stride = self.size
        plan.compensated = self.n_entries + ROW_COST * self.n_rows > 8 * self.size
        return self.sweep(plan, 1)

    cdef int sweep(self, const Pass* plan, double effort) except -1:
        """`effort` is the work on each stored entry, where that of the fused pass is 1."""
        cdef Py_ssize_t index, cost = 0
        for index in range(self.n_extents):
            cost += 0 if is_left_out(plan, index) else self.extents[index].cost
        # Each part fills an output of its own, which must not outweigh its share of the work.
        cdef double affordable = cost * min(
            min(effort, 1.0) / <double>PART_COST, effort / max(plan.out_size, 1)
        )
        cdef Py_ssize_t n_parts = <Py_ssize_t>max(1.0, min(<double>self.threads, affordable))
        cdef bint unfinished = True
        cdef Part* parts = <Part*>calloc(n_parts, sizeof(Part))
        if parts == NULL:
            raise MemoryError()
        cdef Round work = Round(plan, parts, ROUND_COST / effort)
        try:
            self.divide(plan, parts, n_parts, cost)
            while unfinished:
                run_parts(advance_part, &work, n_parts, self.threads)
                PyErr_CheckSignals()
                unfinished = False
                for index in range(n_parts):
                    unfinished |= parts[index].next < parts[index].stop
            for index in range(1, n_parts):
                merge(plan, &parts[index])
        finally:
            free(parts)
        return 0

    cdef int divide(
        self, const Pass* plan, Part* parts, Py_ssize_t n_parts, Py_ssize_t cost
    ) except -1:
        cdef Py_ssize_t index, place = 0, done = 0
        cdef Py_ssize_t own = plan.out_size if plan.compensated else 0
        if plan.work == gram_tile:
            own = 2 * PANEL * self.size
        # Parts share no cache line. The first needs no spare.
        cdef Py_ssize_t spare = (plan.out_size + 15) // 8 * 8
        own = (own + 15) // 8 * 8
        cdef double* scratch = self.scratch.reserve(n_parts * own + (n_parts - 1) * spare)
        for index in range(n_parts):
            parts[index].first = parts[index].next = place
            while place < self.n_extents and done * n_parts < (index + 1) * cost:
                done += 0 if is_left_out(plan, place) else self.extents[place].cost
                place += 1
            parts[index].stop, parts[index].spare_risk = place, -1
            parts[index].pending = parts[index].tile.panels = scratch + index * own
            parts[index].spare = scratch + n_parts * own + max(index - 1, 0) * spare
        return 0


cdef Py_ssize_t tile_rows(Matrix matrix) noexcept:
    cdef Py_ssize_t row_cost = matrix.n_entries // max(matrix.rows.n_rows, 1) + ROW_COST
    return max(8, min(<Py_ssize_t>TILE, TILE_COST // row_cost // 4 * 4))


cdef void advance_part(void* context, Py_ssize_t index) noexcept nogil:
    cdef Round* work = <Round*>context
    advance(work.plan, work.parts + index, work.allowance)


cdef void merge(const Pass* plan, const Part* part) noexcept nogil:
    cdef Py_ssize_t k, size = plan.job.size
    if part.spare_risk < 0:
        return
    add(part.spare_sums, plan.sums + part.spare_risk * N_SUMS, N_SUMS)
    cdef double* out = plan.out + part.spare_risk * plan.out_stride
    if plan.work != gram_tile:
        add(part.spare, out, plan.out_size)
        return
    for k in range(size):
        add(part.spare + k * size, out + k * size, k + 1)


cdef void interleave(
    const double* vectors, Py_ssize_t count, Py_ssize_t size, double* lanes
) noexcept nogil:
    """Packs groups of LANES vectors. The last vector fills the lanes that are left over."""
    cdef Py_ssize_t group, j, lane
    for group in range((count - 1) // LANES + 1):
        for j in range(size):
            for lane in range(LANES):
                lanes[LANES * (group * size + j) + lane] = vectors[
                    min(LANES * group + lane, count - 1) * size + j
                ]


cdef void separate(
    const double* lanes, Py_ssize_t count, Py_ssize_t size, double* vectors
) noexcept nogil:
    cdef Py_ssize_t group, j, lane
    for group in range((count - 1) // LANES + 1):
        for j in range(size):
            for lane in range(min(<Py_ssize_t>LANES, count - LANES * group)):
                vectors[(LANES * group + lane) * size + j] = lanes[
                    LANES * (group * size + j) + lane
                ]
