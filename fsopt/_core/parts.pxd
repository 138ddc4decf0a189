"""One thread's part of a pass: a range of tiles, which may span several risks."""

from libc.string cimport memset

from .losses cimport Loss
from .matrix cimport Rows
from .row_runs cimport TILE
from .tiles cimport N_SUMS, Job, Tile, TileWork, flush_panels

cdef struct Risk:
    Rows rows
    Loss loss
    const double* targets
    const double* offsets  # of the scores; NULL for none
    const double* weights  # NULL where all are equal
    double equal_weight
    Py_ssize_t place  # of its first row in a vector with an entry per row of every risk

cdef struct Extent:
    Py_ssize_t risk
    Py_ssize_t first
    Py_ssize_t count
    Py_ssize_t cost  # in stored entries

cdef struct Pass:
    TileWork work
    Job job  # without what differs between the risks
    const Risk* risks
    const Extent* extents
    const double* widths  # per risk; NULL for none
    const double* scales  # per risk; NULL for ones. A risk whose scale is zero is left out
    double* sums  # N_SUMS per risk
    double* out
    Py_ssize_t out_size
    Py_ssize_t out_stride  # between the risks' outputs; 0 where they share one
    bint compensated

# The part that begins an output adds to it directly. One that continues it adds to a spare.
cdef struct Part:
    Py_ssize_t first
    Py_ssize_t next
    Py_ssize_t stop
    Py_ssize_t spare_risk  # whose output is in `spare`; -1 while that is unused
    double* spare
    double* pending  # what a compensated pass has yet to add to `total`
    double* total
    Py_ssize_t pending_cost
    Job job
    Tile tile
    double sums[N_SUMS]
    double sum_errors[N_SUMS]
    double spare_sums[N_SUMS]
    double equal_weights[TILE]


cdef inline void fold(double* pending, double* total, Py_ssize_t size) noexcept nogil:
    """Kahan's summation: adds `pending` to `total`, and leaves the round-off error pending."""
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


cdef inline bint is_left_out(const Pass* plan, Py_ssize_t extent) noexcept nogil:
    return plan.scales != NULL and plan.scales[plan.extents[extent].risk] == 0


cdef inline void begin_risk(const Pass* plan, Part* part, const Extent* extent) noexcept nogil:
    cdef const Risk* risk = plan.risks + extent.risk
    cdef Py_ssize_t k
    part.job = plan.job
    part.job.rows, part.job.loss, part.job.targets = risk.rows, risk.loss, risk.targets
    part.job.offsets = risk.offsets
    part.job.width = 0 if plan.widths == NULL else plan.widths[extent.risk]
    part.job.scale = 1 if plan.scales == NULL else plan.scales[extent.risk]
    for k in range(TILE):
        part.equal_weights[k] = risk.equal_weight
    memset(part.sums, 0, sizeof(part.sums))
    memset(part.sum_errors, 0, sizeof(part.sum_errors))
    if extent.first > 0 or (plan.out_stride == 0 and part.first > 0):
        if part.spare_risk < 0:
            memset(part.spare, 0, plan.out_size * sizeof(double))
            part.spare_risk = extent.risk
        part.total = part.spare
    else:
        part.total = plan.out + extent.risk * plan.out_stride
    part.tile.out = part.total
    if plan.compensated:
        memset(part.pending, 0, plan.out_size * sizeof(double))
        part.tile.out, part.pending_cost = part.pending, 0


cdef inline void end_risk(const Pass* plan, Part* part, Py_ssize_t risk) noexcept nogil:
    cdef const Extent* first = plan.extents + part.first
    cdef double* sums = plan.sums + risk * N_SUMS
    cdef Py_ssize_t k
    if first.risk == risk and first.first > 0:
        sums = part.spare_sums
    for k in range(N_SUMS):
        sums[k] = part.sums[k] + part.sum_errors[k]
    flush_panels(&part.job, &part.tile)
    if plan.compensated:
        add(part.pending, part.total, plan.out_size)


cdef inline void advance(const Pass* plan, Part* part, double allowance) noexcept nogil:
    """Takes the part through its next tiles, until they have cost `allowance`."""
    cdef const Extent* extent
    cdef const Risk* risk
    cdef Tile* tile = &part.tile
    while part.next < part.stop and allowance > 0:
        extent = plan.extents + part.next
        part.next += 1
        if is_left_out(plan, part.next - 1):
            continue
        if extent.first == 0 or part.next - 1 == part.first:
            begin_risk(plan, part, extent)
        risk = plan.risks + extent.risk
        tile.first, tile.count, tile.place = extent.first, extent.count, risk.place + extent.first
        tile.weights = &part.equal_weights[0]
        if risk.weights != NULL:
            tile.weights = risk.weights + extent.first
        plan.work(&part.job, tile)
        add(tile.sums, part.sum_errors, N_SUMS)
        fold(part.sum_errors, part.sums, N_SUMS)
        allowance -= extent.cost
        part.pending_cost += extent.cost
        if part.next == part.stop or extent[1].first == 0:
            end_risk(plan, part, extent.risk)
        elif plan.compensated and part.pending_cost > 8 * plan.out_size:
            fold(part.pending, part.total, plan.out_size)
            part.pending_cost = 0
