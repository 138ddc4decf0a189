"""The work that each kind of pass does on one tile: a run of rows small enough to stay in cache.

Splitting a tile into products, loss and accumulation keeps the loss loop free of the matrix, so
that it is vectorised, while the matrix still comes from memory only once.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from .losses cimport (
    Local, Loss, clip_slope, conjugate_at, logistic_at, logistic_curvature, piecewise_at,
    piecewise_curvature, rounded_at, rounded_curvature,
)
from .matrix cimport (
    ADD_OUTER, ADD_SQUARES, CSR32_DOUBLE, Rows, dense_dot, row_act, row_add, row_dot, row_length,
)

cdef enum:
    TILE = 256
    PANEL = 64  # rows of a Gram matrix that go to BLAS at once

# The weighted sums over rows that a pass can return.
cdef enum:
    VALUE
    ROUNDED_VALUE
    CONJUGATE
    SLOPE_SIZE
    SLOPE_SQUARE
    DERIVATIVE
    N_SUMS

cdef struct Job:
    Rows rows
    Loss loss
    const double* targets
    const double* weights  # NULL where all are equal
    Py_ssize_t size  # of a point: the columns, and then the intercept if there is one
    const double* points
    Py_ssize_t n_points
    double width  # of the rounding of the loss's kink; 0 for none
    double step
    double scale  # of the curvatures
    double* scores
    double* slopes
    double* duals
    double* curvatures
    double* changes

cdef struct Tile:
    Py_ssize_t first
    Py_ssize_t count
    const double* weights
    double* out
    double* panel
    int panel_rows
    double sums[N_SUMS]

ctypedef void (*TileWork)(const Job*, Tile*) noexcept nogil


cdef inline void multiply(
    const Job* job, const Tile* tile, const double* point, double* scores
) noexcept nogil:
    cdef Rows rows = job.rows
    cdef double intercept = point[rows.n_columns] if job.size > rows.n_columns else 0
    cdef Py_ssize_t k
    for k in range(tile.count):
        scores[k] = row_dot(&rows, tile.first + k, point) + intercept


cdef inline Py_ssize_t find_nonzero(
    const Tile* tile, const double* factors, Py_ssize_t* places
) noexcept nogil:
    # Without a branch: which rows are active is as good as random.
    cdef Py_ssize_t k, found = 0
    for k in range(tile.count):
        places[found] = k
        found += factors[k] != 0
    return found


cdef inline void accumulate(
    const Job* job, const Tile* tile, const double* factors, double* out
) noexcept nogil:
    cdef Rows rows = job.rows
    cdef Py_ssize_t places[TILE]
    cdef Py_ssize_t k, found
    for found in range(find_nonzero(tile, factors, places)):
        k = places[found]
        row_add(&rows, tile.first + k, tile.weights[k] * factors[k], out)
    if job.size > rows.n_columns:
        out[rows.n_columns] += mean(tile, factors)


cdef inline double mean(const Tile* tile, const double* values) noexcept nogil:
    return dense_dot(tile.weights, values, tile.count)


cdef inline double apply_loss(
    const Job* job, const Tile* tile, const double* scores, double width, double* slopes
) noexcept nogil:
    """Writes the slopes, and returns the tile's share of the mean loss."""
    cdef Loss loss = job.loss
    cdef const double* targets = job.targets + tile.first
    cdef double values[TILE]
    cdef Local at
    cdef Py_ssize_t k, count = tile.count
    if loss.logistic:
        for k in range(count):
            at = logistic_at(targets[k], scores[k])
            values[k], slopes[k] = at.value, at.slope
    elif width > 0:
        for k in range(count):
            at = rounded_at(&loss, targets[k], scores[k], width)
            values[k], slopes[k] = at.value, at.slope
    else:
        for k in range(count):
            at = piecewise_at(&loss, targets[k], scores[k])
            values[k], slopes[k] = at.value, at.slope
    return mean(tile, values)


cdef inline void measure_slopes(Tile* tile, const double* slopes) noexcept nogil:
    cdef double sizes[TILE]
    cdef double squares[TILE]
    cdef Py_ssize_t k
    for k in range(tile.count):
        sizes[k] = fabs(slopes[k])
        squares[k] = slopes[k] * slopes[k]
    tile.sums[SLOPE_SIZE] = mean(tile, sizes)
    tile.sums[SLOPE_SQUARE] = mean(tile, squares)


cdef inline void score_tile(const Job* job, Tile* tile) noexcept nogil:
    multiply(job, tile, job.points, job.scores + tile.first)


cdef inline void value_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef double scores[TILE]
    cdef double slopes[TILE]
    multiply(job, tile, job.points, scores)
    tile.sums[VALUE] = apply_loss(job, tile, scores, 0, slopes)


cdef inline void evaluate_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef double* scores = job.scores + tile.first
    cdef double* slopes = job.slopes + tile.first
    multiply(job, tile, job.points, scores)
    tile.sums[VALUE] = tile.sums[ROUNDED_VALUE] = apply_loss(job, tile, scores, 0, slopes)
    if job.width > 0:
        tile.sums[ROUNDED_VALUE] = apply_loss(job, tile, scores, job.width, slopes)
    measure_slopes(tile, slopes)
    accumulate(job, tile, slopes, tile.out)


cdef inline void combine_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef Loss loss = job.loss
    cdef const double* targets = job.targets + tile.first
    cdef double* slopes = job.slopes + tile.first
    cdef double conjugates[TILE]
    cdef Py_ssize_t k
    for k in range(tile.count):
        slopes[k] = clip_slope(&loss, targets[k], slopes[k])
        conjugates[k] = conjugate_at(&loss, targets[k], slopes[k])
    tile.sums[CONJUGATE] = mean(tile, conjugates)
    measure_slopes(tile, slopes)
    accumulate(job, tile, slopes, tile.out)


cdef inline void transpose_tile(const Job* job, Tile* tile) noexcept nogil:
    accumulate(job, tile, job.slopes + tile.first, tile.out)


cdef inline void line_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef const double* changes = job.changes + tile.first
    cdef double scores[TILE]
    cdef double slopes[TILE]
    cdef Py_ssize_t k
    for k in range(tile.count):
        scores[k] = job.scores[tile.first + k] + job.step * changes[k]
    tile.sums[ROUNDED_VALUE] = apply_loss(job, tile, scores, job.width, slopes)
    for k in range(tile.count):
        slopes[k] *= changes[k]
    tile.sums[DERIVATIVE] = mean(tile, slopes)


cdef inline void curvature_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef Loss loss = job.loss
    cdef const double* targets = job.targets + tile.first
    cdef const double* scores = job.scores + tile.first
    cdef const double* duals = job.duals + tile.first
    cdef double* curvatures = job.curvatures + tile.first
    cdef double width = job.width
    cdef Py_ssize_t k, count = tile.count
    if loss.logistic:
        for k in range(count):
            curvatures[k] = logistic_curvature(job.slopes[tile.first + k])
    elif width > 0:
        for k in range(count):
            curvatures[k] = rounded_curvature(&loss, targets[k], scores[k], width, duals[k])
    elif loss.band > 0:
        for k in range(count):
            curvatures[k] = piecewise_curvature(&loss, targets[k], scores[k])
    else:
        memset(curvatures, 0, count * sizeof(double))


cdef inline void hessian_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef Rows rows = job.rows
    cdef const double* curvatures = job.curvatures + tile.first
    cdef const double* point
    cdef double factors[TILE]
    cdef Py_ssize_t places[TILE]
    cdef Py_ssize_t k, found, vector, n_curved = find_nonzero(tile, curvatures, places)
    cdef double intercept
    memset(factors, 0, tile.count * sizeof(double))
    for vector in range(job.n_points):
        point = job.points + vector * job.size
        intercept = point[rows.n_columns] if job.size > rows.n_columns else 0
        for found in range(n_curved):
            k = places[found]
            factors[k] = row_dot(&rows, tile.first + k, point) + intercept
            factors[k] *= job.scale * curvatures[k]
        accumulate(job, tile, factors, tile.out + vector * job.size)


cdef inline void diagonal_tile(const Job* job, Tile* tile) noexcept nogil:
    cdef Rows rows = job.rows
    cdef double factor
    cdef Py_ssize_t k
    for k in range(tile.count):
        factor = job.scale * tile.weights[k]
        if job.curvatures != NULL:
            factor *= job.curvatures[tile.first + k]
        if factor != 0:
            row_act(ADD_SQUARES, &rows, tile.first + k, factor, tile.out, 0)
            if job.size > rows.n_columns:
                tile.out[rows.n_columns] += factor


cdef inline void gram_tile(const Job* job, Tile* tile) noexcept nogil:
    """Adds to the lower triangle; what lies above it means nothing."""
    cdef Rows rows = job.rows
    cdef const double* curvatures = job.curvatures + tile.first
    cdef Py_ssize_t places[TILE]
    cdef Py_ssize_t row, found, size = job.size, n_columns = rows.n_columns
    cdef double factor
    cdef double* line
    for found in range(find_nonzero(tile, curvatures, places)):
        row = tile.first + places[found]
        factor = job.scale * tile.weights[places[found]] * curvatures[places[found]]
        # Scattered products cost about nine times as much each as those of BLAS.
        if rows.layout >= CSR32_DOUBLE and 3 * row_length(&rows, row) < n_columns:
            row_act(ADD_OUTER, &rows, row, factor, tile.out, size)
            if size > n_columns:
                row_add(&rows, row, factor, tile.out + n_columns * size)
                tile.out[size * size - 1] += factor
            continue
        line = tile.panel + tile.panel_rows * size
        memset(line, 0, size * sizeof(double))
        row_add(&rows, row, sqrt(factor), line)
        if size > n_columns:
            line[n_columns] = sqrt(factor)
        tile.panel_rows += 1
        if tile.panel_rows == PANEL:
            flush_panel(job, tile)


cdef inline void flush_panel(const Job* job, Tile* tile) noexcept nogil:
    cdef int size = job.size
    cdef double one = 1
    if tile.panel_rows == 0:
        return
    dsyrk("U", "N", &size, &tile.panel_rows, &one, tile.panel, &size, &one, tile.out, &size)
    tile.panel_rows = 0
