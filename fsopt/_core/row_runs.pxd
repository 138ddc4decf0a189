"""The row operations of matrix.pxd on many rows at once, so that the layout is looked at once."""

from libc.stdint cimport int32_t, int64_t

from .matrix cimport (
    ADD, ADD_OUTER, ADD_SQUARES, CSR32_DOUBLE, CSR32_FLOAT, CSR64_DOUBLE, CSR64_FLOAT,
    DENSE_DOUBLE, DOT, Action, Rows, dense_act, implicit_one, index_t, sparse_act, value_at,
    value_t,
)
from .quad cimport Quad, fill, load, load_doubles, multiply_add, store, total
from .row_visits cimport prefetch_far, prefetch_row

cdef enum:
    TILE = 256  # the most rows in a run
    LANES = 4  # interleaved vectors that one instruction serves
    LEAD = 6  # rows between a prefetch and its use

# Rows first + places[k], each with the number numbers[k].
cdef struct Run:
    Py_ssize_t first
    Py_ssize_t count
    Py_ssize_t period  # the rows of this tile and the next, where all are read; else 0
    Py_ssize_t places[TILE]
    double numbers[TILE]


cdef inline Py_ssize_t stored_row(const Rows* rows, const Run* run, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t row = run.first + run.places[k]
    return row if rows.selection == NULL else rows.selection[row]


cdef inline void fetch_ahead(const Rows* rows, const Run* run, Py_ssize_t k) noexcept nogil:
    if rows.outgrows_cache and k + LEAD < run.count:
        prefetch_row(rows, run.first + run.places[k + LEAD])


cdef inline const value_t* later_row(
    const value_t* values, const Rows* rows, const Run* run, Py_ssize_t k, bint second_half
) noexcept nogil:
    """Memory delivers the next tile's first half during the products, and the rest during the sums.

    Otherwise it would idle while the sums read the same rows again from the cache.
    """
    cdef Py_ssize_t row = run.first + run.places[k]
    if run.period:
        row = run.first + run.period + (run.places[k] + second_half * run.period) // 2
        row = min(row, rows.n_rows - 1)
    return values + rows.n_columns * (row if rows.selection == NULL else rows.selection[row])


cdef inline void dot_four_rows(
    const value_t* values, const Rows* rows, Run* run, Py_ssize_t k, const double* x
) noexcept nogil:
    cdef Py_ssize_t j, block, n = rows.n_columns
    cdef const value_t* a = values + n * stored_row(rows, run, k)
    cdef const value_t* b = values + n * stored_row(rows, run, k + 1)
    cdef const value_t* c = values + n * stored_row(rows, run, k + 2)
    cdef const value_t* d = values + n * stored_row(rows, run, k + 3)
    cdef const value_t* coming = later_row(values, rows, run, k, False)
    cdef const value_t* after = later_row(values, rows, run, k + 2, False)
    cdef Quad part, sa = fill(0), sb = sa, sc = sa, sd = sa
    for block in range(n >> 2):
        j = 4 * block
        prefetch_far(coming + j)
        coming, after = after, coming
        part = load_doubles(x + j)
        sa, sb = multiply_add(load(a + j), part, sa), multiply_add(load(b + j), part, sb)
        sc, sd = multiply_add(load(c + j), part, sc), multiply_add(load(d + j), part, sd)
    prefetch_far(coming + n - 1)
    cdef double ta = total(sa), tb = total(sb), tc = total(sc), td = total(sd)
    for j in range(n & ~3, n):
        ta, tb, tc, td = ta + a[j] * x[j], tb + b[j] * x[j], tc + c[j] * x[j], td + d[j] * x[j]
    run.numbers[k], run.numbers[k + 1], run.numbers[k + 2], run.numbers[k + 3] = ta, tb, tc, td


cdef inline void add_four_rows(
    const value_t* values, const Rows* rows, const Run* run, Py_ssize_t k, double* vector
) noexcept nogil:
    cdef Py_ssize_t j, block, n = rows.n_columns
    cdef const value_t* a = values + n * stored_row(rows, run, k)
    cdef const value_t* b = values + n * stored_row(rows, run, k + 1)
    cdef const value_t* c = values + n * stored_row(rows, run, k + 2)
    cdef const value_t* d = values + n * stored_row(rows, run, k + 3)
    cdef double fa = run.numbers[k], fb = run.numbers[k + 1]
    cdef double fc = run.numbers[k + 2], fd = run.numbers[k + 3]
    cdef Quad part, qa = fill(fa), qb = fill(fb), qc = fill(fc), qd = fill(fd)
    cdef const value_t* coming = later_row(values, rows, run, k, True)
    cdef const value_t* after = later_row(values, rows, run, k + 2, True)
    for block in range(n >> 2):
        j = 4 * block
        prefetch_far(coming + j)
        coming, after = after, coming
        part = multiply_add(load(a + j), qa, multiply_add(load(b + j), qb, fill(0)))
        part = multiply_add(load(c + j), qc, multiply_add(load(d + j), qd, part))
        store(vector + j, multiply_add(part, fill(1), load_doubles(vector + j)))
    prefetch_far(coming + n - 1)
    for j in range(n & ~3, n):
        vector[j] += (fa * a[j] + fb * b[j]) + (fc * c[j] + fd * d[j])


cdef inline void dense_run(
    Action action, const value_t* values, const Rows* rows, Run* run, double* vector
) noexcept nogil:
    cdef Py_ssize_t k, n = rows.n_columns, n_groups = 0
    if action == ADD or (action == DOT and run.period):
        n_groups = run.count // 4
    for k in range(n_groups):
        if action == DOT:
            dot_four_rows(values, rows, run, 4 * k, vector)
        else:
            add_four_rows(values, rows, run, 4 * k, vector)
    for k in range(4 * n_groups, run.count):
        fetch_ahead(rows, run, k)
        if action == DOT:
            run.numbers[k] = dense_act(DOT, values + n * stored_row(rows, run, k), n, 0, vector)
        else:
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


cdef inline void sparse_sandwich(
    const value_t* values, const index_t* indices, const Rows* rows, const Run* run,
    bint intercept, const double* vectors, double* out,
) noexcept nogil:
    cdef const index_t* extent
    cdef double* column
    cdef Quad scores
    cdef Py_ssize_t j, k, first, stop, last = LANES * rows.n_columns
    for k in range(run.count):
        fetch_ahead(rows, run, k)
        extent = <const index_t*>rows.indptr + stored_row(rows, run, k)
        first, stop = extent[0], extent[1]
        scores = load_doubles(vectors + last) if intercept else fill(0)
        for j in range(first, stop):
            column = <double*>vectors + LANES * <Py_ssize_t>indices[j]
            scores = multiply_add(fill(value_at(values, j)), load_doubles(column), scores)
        scores = multiply_add(scores, fill(run.numbers[k]), fill(0))
        for j in range(first, stop):
            column = out + LANES * <Py_ssize_t>indices[j]
            store(column, multiply_add(fill(value_at(values, j)), scores, load_doubles(column)))
        if intercept:
            store(out + last, multiply_add(fill(1), scores, load_doubles(out + last)))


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
