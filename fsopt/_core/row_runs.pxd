"""The row operations of matrix.pxd on many rows at once, so that the layout is looked at once."""

from libc.stdint cimport int32_t, int64_t

from .matrix cimport (
    ADD, ADD_OUTER, ADD_SQUARES, CSR32_DOUBLE, CSR32_FLOAT, CSR64_DOUBLE, CSR64_FLOAT,
    DENSE_DOUBLE, DOT, Action, Rows, dense_act, implicit_one, index_t, sparse_act, value_at,
    value_t,
)
from .row_visits cimport CACHE_LINE, prefetch_far, prefetch_row

cdef enum:
    TILE = 256  # the most rows in a run
    LANES = 4  # interleaved vectors that one instruction serves
    CHUNK = 64  # entries of a dense row between two bursts of prefetches
    LEAD = 6  # rows between a prefetch and its use

# Rows first + places[k], each with the number numbers[k].
cdef struct Run:
    Py_ssize_t first
    Py_ssize_t count
    Py_ssize_t period  # rows until the same place in the next run
    Py_ssize_t places[TILE]
    double numbers[TILE]


cdef inline Py_ssize_t stored_row(const Rows* rows, const Run* run, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t row = run.first + run.places[k]
    return row if rows.selection == NULL else rows.selection[row]


cdef inline void fetch_ahead(const Rows* rows, const Run* run, Py_ssize_t k) noexcept nogil:
    if rows.outgrows_cache and k + LEAD < run.count:
        prefetch_row(rows, run.first + run.places[k + LEAD])


cdef inline void add_four_rows(
    const value_t* values, const Rows* rows, const Run* run, Py_ssize_t k, double* vector
) noexcept nogil:
    """These rows are in the cache, so memory meanwhile delivers two of the next run."""
    cdef Py_ssize_t j, later, first = 0, stop, n = rows.n_columns
    cdef const value_t* a = values + n * stored_row(rows, run, k)
    cdef const value_t* b = values + n * stored_row(rows, run, k + 1)
    cdef const value_t* c = values + n * stored_row(rows, run, k + 2)
    cdef const value_t* d = values + n * stored_row(rows, run, k + 3)
    cdef double fa = run.numbers[k], fb = run.numbers[k + 1]
    cdef double fc = run.numbers[k + 2], fd = run.numbers[k + 3]
    cdef const char* cursor = NULL
    cdef const char* end = NULL
    later = run.first + run.places[k] + run.period
    if rows.outgrows_cache and later + 1 < rows.n_rows:
        later = later if rows.selection == NULL else rows.selection[later]
        cursor = end = <const char*>(values + n * later)
    while first < n:
        stop = min(first + CHUNK, n)
        if cursor != NULL:
            end += 2 * (stop - first) * sizeof(value_t)
            while cursor < end:
                prefetch_far(cursor)
                cursor += CACHE_LINE
        for j in range(first, stop):
            vector[j] += (fa * a[j] + fb * b[j]) + (fc * c[j] + fd * d[j])
        first = stop


cdef inline void dense_run(
    Action action, const value_t* values, const Rows* rows, Run* run, double* vector
) noexcept nogil:
    cdef Py_ssize_t k, n = rows.n_columns, n_groups = run.count // 4 if action == ADD else 0
    if action == DOT:
        for k in range(run.count):
            fetch_ahead(rows, run, k)
            run.numbers[k] = dense_act(DOT, values + n * stored_row(rows, run, k), n, 0, vector)
        return
    for k in range(n_groups):
        add_four_rows(values, rows, run, 4 * k, vector)
    for k in range(4 * n_groups, run.count):
        dense_act(action, values + n * stored_row(rows, run, k), n, run.numbers[k], vector)


cdef inline void sparse_run(
    Action action, const value_t* values, const index_t* indices, const Rows* rows, Run* run,
    double* vector, Py_ssize_t stride,
) noexcept nogil:
    cdef const index_t* extent
    cdef Py_ssize_t k
    for k in range(run.count):
        extent = <const index_t*>rows.indptr + stored_row(rows, run, k)
        if action == DOT:
            fetch_ahead(rows, run, k)
            run.numbers[k] = sparse_act(DOT, values, indices, extent, 0, vector, 0)
        elif action == ADD:
            sparse_act(ADD, values, indices, extent, run.numbers[k], vector, 0)
        elif action == ADD_SQUARES:
            sparse_act(ADD_SQUARES, values, indices, extent, run.numbers[k], vector, 0)
        else:
            sparse_act(ADD_OUTER, values, indices, extent, run.numbers[k], vector, stride)


cdef inline void csr_run(
    Action action, const index_t* indices, const Rows* rows, Run* run, double* vector,
    Py_ssize_t stride,
) noexcept nogil:
    if rows.layout == CSR32_DOUBLE or rows.layout == CSR64_DOUBLE:
        sparse_run(action, <const double*>rows.values, indices, rows, run, vector, stride)
    elif rows.layout == CSR32_FLOAT or rows.layout == CSR64_FLOAT:
        sparse_run(action, <const float*>rows.values, indices, rows, run, vector, stride)
    else:
        sparse_run(action, <const implicit_one*>rows.values, indices, rows, run, vector, stride)


cdef inline void run_act(
    Action action, const Rows* shared, Run* run, double* vector, Py_ssize_t stride
) noexcept nogil:
    """DOT writes the run's numbers, and the other actions are scaled by them."""
    cdef Rows rows = shared[0]
    if rows.layout >= CSR64_DOUBLE:
        csr_run(action, <const int64_t*>rows.indices, &rows, run, vector, stride)
    elif rows.layout >= CSR32_DOUBLE:
        csr_run(action, <const int32_t*>rows.indices, &rows, run, vector, stride)
    elif rows.layout == DENSE_DOUBLE:
        dense_run(action, <const double*>rows.values, &rows, run, vector)
    else:
        dense_run(action, <const float*>rows.values, &rows, run, vector)


cdef inline void add_lanes(double* target, double factor, const double* lanes) noexcept nogil:
    cdef double a = target[0] + factor * lanes[0], b = target[1] + factor * lanes[1]
    cdef double c = target[2] + factor * lanes[2], d = target[3] + factor * lanes[3]
    target[0], target[1], target[2], target[3] = a, b, c, d


cdef inline void sparse_sandwich(
    const value_t* values, const index_t* indices, const Rows* rows, const Run* run,
    bint intercept, const double* vectors, double* out,
) noexcept nogil:
    cdef const index_t* extent
    cdef double scores[LANES]
    cdef Py_ssize_t j, k, last = LANES * rows.n_columns
    for k in range(run.count):
        fetch_ahead(rows, run, k)
        extent = <const index_t*>rows.indptr + stored_row(rows, run, k)
        for j in range(LANES):
            scores[j] = vectors[last + j] if intercept else 0
        for j in range(extent[0], extent[1]):
            add_lanes(scores, value_at(values, j), vectors + LANES * <Py_ssize_t>indices[j])
        for j in range(LANES):
            scores[j] *= run.numbers[k]
        for j in range(extent[0], extent[1]):
            add_lanes(out + LANES * <Py_ssize_t>indices[j], value_at(values, j), scores)
        if intercept:
            add_lanes(out + last, 1, scores)


cdef inline void csr_sandwich(
    const index_t* indices, const Rows* rows, const Run* run, bint intercept,
    const double* vectors, double* out,
) noexcept nogil:
    if rows.layout == CSR32_DOUBLE or rows.layout == CSR64_DOUBLE:
        sparse_sandwich(<const double*>rows.values, indices, rows, run, intercept, vectors, out)
    elif rows.layout == CSR32_FLOAT or rows.layout == CSR64_FLOAT:
        sparse_sandwich(<const float*>rows.values, indices, rows, run, intercept, vectors, out)
    else:
        sparse_sandwich(
            <const implicit_one*>rows.values, indices, rows, run, intercept, vectors, out
        )


cdef inline void run_sandwich(
    const Rows* shared, const Run* run, bint intercept, const double* vectors, double* out
) noexcept nogil:
    """out += number * row <row, vector> for CSR rows and LANES interleaved vectors.

    The entries of a column share a cache line, so several vectors cost little more than one.
    """
    cdef Rows rows = shared[0]
    if rows.layout >= CSR64_DOUBLE:
        csr_sandwich(<const int64_t*>rows.indices, &rows, run, intercept, vectors, out)
    else:
        csr_sandwich(<const int32_t*>rows.indices, &rows, run, intercept, vectors, out)
