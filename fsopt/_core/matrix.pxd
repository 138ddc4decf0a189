"""Row operations that serve dense and CSR storage alike. Every sum is in double precision."""

from libc.stdint cimport int32_t, int64_t

cdef extern from *:
    """
    static const double fsopt_ones_then_zeros[7] = {1, 1, 1, 1, 0, 0, 0};
    """
    const double ONES_THEN_ZEROS "fsopt_ones_then_zeros"[7]

# A matrix whose stored values are all 1, such as one-hot data, never reads them.
ctypedef char implicit_one

ctypedef fused value_t:
    double
    float
    implicit_one

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum Layout:
    DENSE_DOUBLE
    DENSE_FLOAT
    CSR32_DOUBLE
    CSR32_FLOAT
    CSR32_ONES
    CSR64_DOUBLE
    CSR64_FLOAT
    CSR64_ONES

cdef enum Action:
    DOT  # return <row, vector>
    ADD  # vector += scale * row
    ADD_SQUARES  # vector += scale * row**2
    ADD_OUTER  # the lower triangle of a matrix += scale * row row'

cdef struct Rows:
    Layout layout
    const void* values
    const void* indices
    const void* indptr
    const int64_t* selection  # the stored row behind each row; NULL for all rows in order
    Py_ssize_t n_rows
    Py_ssize_t n_columns
    bint outgrows_cache  # whether a row in a new place is a wait for memory


cdef class Matrix:
    cdef Rows rows
    cdef tuple buffers
    cdef readonly Py_ssize_t n_entries


cdef inline double value_at(const value_t* values, Py_ssize_t k) noexcept nogil:
    if value_t is implicit_one:
        return 1.0
    else:
        return values[k]


cdef inline double dense_dot(const value_t* values, const double* x, Py_ssize_t n) noexcept nogil:
    # Separate partial sums let the compiler use vector registers without reordering anything.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0, tail = 0
    cdef Py_ssize_t _k
    for _k in range(n >> 3):
        s0 += value_at(values, 0) * x[0]
        s1 += value_at(values, 1) * x[1]
        s2 += value_at(values, 2) * x[2]
        s3 += value_at(values, 3) * x[3]
        s4 += value_at(values, 4) * x[4]
        s5 += value_at(values, 5) * x[5]
        s6 += value_at(values, 6) * x[6]
        s7 += value_at(values, 7) * x[7]
        values += 8
        x += 8
    for _k in range(n & 7):
        tail += value_at(values, _k) * x[_k]
    return ((s0 + s4) + (s1 + s5)) + ((s2 + s6) + (s3 + s7)) + tail


cdef inline double dense_act(
    Action action, const value_t* values, Py_ssize_t n, double scale, double* vector
) noexcept nogil:
    cdef Py_ssize_t k
    if action == DOT:
        return dense_dot(values, vector, n)
    if action == ADD:
        for k in range(n):
            vector[k] += scale * value_at(values, k)
    elif action == ADD_SQUARES:
        for k in range(n):
            vector[k] += scale * value_at(values, k) * value_at(values, k)
    return 0


cdef inline void add_outer(
    const value_t* values,
    const index_t* indices,
    Py_ssize_t n,
    double scale,
    double* matrix,
    Py_ssize_t stride,
) noexcept nogil:
    """Four lines at a time, since a short loop's exit costs more than its work.

    That also writes a few entries above the diagonal, which mean nothing.
    """
    cdef Py_ssize_t k, other, column, first = n & 3
    cdef double value, f0, f1, f2, f3
    cdef double *line0
    cdef double *line1
    cdef double *line2
    cdef double *line3
    for k in range(first):
        f0, line0 = scale * value_at(values, k), matrix + indices[k] * stride
        for other in range(k + 1):
            line0[indices[other]] += f0 * value_at(values, other)
    for k in range(first, n, 4):
        f0, line0 = scale * value_at(values, k), matrix + indices[k] * stride
        f1, line1 = scale * value_at(values, k + 1), matrix + indices[k + 1] * stride
        f2, line2 = scale * value_at(values, k + 2), matrix + indices[k + 2] * stride
        f3, line3 = scale * value_at(values, k + 3), matrix + indices[k + 3] * stride
        for other in range(k + 4):
            column, value = indices[other], value_at(values, other)
            line0[column] += f0 * value
            line1[column] += f1 * value
            line2[column] += f2 * value
            line3[column] += f3 * value


cdef inline double sparse_dot(
    const value_t* values, const index_t* indices, Py_ssize_t k, Py_ssize_t stop, const double* x
) noexcept nogil:
    """The last few entries are masked, since a branch on their number is often mispredicted."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    if k == stop:
        return 0
    while k + 4 < stop:
        s0 += value_at(values, k) * x[indices[k]]
        s1 += value_at(values, k + 1) * x[indices[k + 1]]
        s2 += value_at(values, k + 2) * x[indices[k + 2]]
        s3 += value_at(values, k + 3) * x[indices[k + 3]]
        k += 4
    cdef const double* mask = &ONES_THEN_ZEROS[4 - (stop - k)]
    cdef Py_ssize_t last = stop - 1, second = min(k + 1, last), third = min(k + 2, last)
    s0 += value_at(values, k) * x[indices[k]]
    s1 += mask[1] * value_at(values, second) * x[indices[second]]
    s2 += mask[2] * value_at(values, third) * x[indices[third]]
    s3 += mask[3] * value_at(values, last) * x[indices[last]]
    return (s0 + s1) + (s2 + s3)


cdef inline double sparse_act(
    Action action,
    const value_t* values,
    const index_t* indices,
    const index_t* extent,
    double scale,
    double* vector,
    Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t k, first = extent[0], stop = extent[1]
    if action == DOT:
        return sparse_dot(values, indices, first, stop, vector)
    if action == ADD:
        while stop - first >= 16:
            for k in range(16):  # a fixed length, which compilers unroll
                vector[indices[first + k]] += scale * value_at(values, first + k)
            first += 16
        for k in range(first, stop):
            vector[indices[k]] += scale * value_at(values, k)
    elif action == ADD_SQUARES:
        for k in range(first, stop):
            vector[indices[k]] += scale * value_at(values, k) * value_at(values, k)
    else:
        add_outer(values + first, indices + first, stop - first, scale, vector, stride)
    return 0


cdef inline double csr_act(
    Action action,
    const Rows* rows,
    const index_t* extent,
    double scale,
    double* vector,
    Py_ssize_t stride,
) noexcept nogil:
    cdef const index_t* indices = <const index_t*>rows.indices
    if rows.layout == CSR32_DOUBLE or rows.layout == CSR64_DOUBLE:
        return sparse_act(
            action, <const double*>rows.values, indices, extent, scale, vector, stride
        )
    if rows.layout == CSR32_FLOAT or rows.layout == CSR64_FLOAT:
        return sparse_act(action, <const float*>rows.values, indices, extent, scale, vector, stride)
    return sparse_act(
        action, <const implicit_one*>rows.values, indices, extent, scale, vector, stride
    )


cdef inline double row_act(
    Action action, const Rows* rows, Py_ssize_t row, double scale, double* vector, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t width = rows.n_columns
    if rows.selection != NULL:
        row = rows.selection[row]
    if rows.layout >= CSR64_DOUBLE:
        return csr_act(action, rows, <const int64_t*>rows.indptr + row, scale, vector, stride)
    if rows.layout >= CSR32_DOUBLE:
        return csr_act(action, rows, <const int32_t*>rows.indptr + row, scale, vector, stride)
    if rows.layout == DENSE_DOUBLE:
        return dense_act(action, <const double*>rows.values + row * width, width, scale, vector)
    return dense_act(action, <const float*>rows.values + row * width, width, scale, vector)


cdef inline double row_dot(const Rows* rows, Py_ssize_t row, const double* x) noexcept nogil:
    return row_act(DOT, rows, row, 0, <double*>x, 0)


cdef inline void row_add(
    const Rows* rows, Py_ssize_t row, double scale, double* out
) noexcept nogil:
    row_act(ADD, rows, row, scale, out, 0)


cdef inline Py_ssize_t row_length(const Rows* rows, Py_ssize_t row) noexcept nogil:
    """The number of stored entries."""
    if rows.selection != NULL:
        row = rows.selection[row]
    if rows.layout >= CSR64_DOUBLE:
        return (<const int64_t*>rows.indptr)[row + 1] - (<const int64_t*>rows.indptr)[row]
    if rows.layout >= CSR32_DOUBLE:
        return (<const int32_t*>rows.indptr)[row + 1] - (<const int32_t*>rows.indptr)[row]
    return rows.n_columns


cdef inline Py_ssize_t count_entries(
    const Rows* rows, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t row, total = 0
    if rows.layout < CSR32_DOUBLE:
        return count * rows.n_columns
    for row in range(first, first + count):
        total += row_length(rows, row)
    return total
