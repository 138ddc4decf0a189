"""Coordinate descent on a penalised quadratic, over a few columns gathered from the data."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from scipy.linalg.cython_blas cimport saxpy, sdot

from .draws cimport uniform
from .losses cimport clip
from .matrix cimport index_t
from .row_visits cimport prefetch, prefetch_span

import numpy as np

ctypedef fused float_t:
    double
    float


def count_columns(const index_t[::1] indices, Py_ssize_t n_columns):
    """The stored entries in each column of a CSR matrix."""
    counts = np.zeros(n_columns, dtype=np.int64)
    cdef int64_t[::1] out = counts
    cdef Py_ssize_t k
    with nogil:
        for k in range(indices.shape[0]):
            out[indices[k]] += 1
    return counts


def gather_columns(
    const float_t[::1] values, const index_t[::1] indices, const index_t[::1] indptr,
    const unsigned char[::1] is_wanted, int64_t[::1] cursors, const double[::1] factors,
    float[::1] new_values, int32_t[::1] new_rows,
):
    """Writes each wanted column j of a CSR matrix, times factors[j], from place cursors[j] on."""
    cdef Py_ssize_t row, k, column, count
    cdef index_t[::1] found = np.empty(is_wanted.shape[0] + 1, dtype=np.asarray(indices).dtype)
    with nogil:
        for row in range(indptr.shape[0] - 1):
            count = 0
            for k in range(indptr[row], indptr[row + 1]):
                found[count] = k  # without a branch, which would often be mispredicted
                count += is_wanted[indices[k]]
            for k in range(count):
                column = indices[found[k]]
                new_values[cursors[column]] = values[found[k]] * factors[column]
                new_rows[cursors[column]] = row
                cursors[column] += 1


def weigh_block(
    const float_t[:, ::1] array, const int64_t[::1] rows, const Py_ssize_t[::1] columns,
    const double[::1] centres, const double[::1] roots,
):
    """Some rows and columns of a dense matrix, less `centres`, and then a column of ones.

    Each row is multiplied by its root.
    """
    cdef Py_ssize_t i, j, size = columns.shape[0]
    block = np.empty((rows.shape[0], size + 1))
    cdef double[:, ::1] out = block
    cdef const float_t* row
    with nogil:
        for i in range(rows.shape[0]):
            row, out[i, size] = &array[rows[i], 0], roots[i]
            for j in range(size):
                out[i, j] = (row[columns[j]] - centres[j]) * out[i, size]
    return block


def weigh_columns(
    const float[::1] values, const int32_t[::1] rows, const int64_t[::1] starts,
    const double[::1] roots, const int64_t[::1] indptr, float[::1] new_values,
    int32_t[::1] new_rows,
):
    """Copies the columns that begin at `starts`, with each row times its root.

    Returns their squared norms, and their products with `roots`.
    """
    moments = np.empty((2, starts.shape[0]))
    cdef double[:, ::1] out = moments
    cdef Py_ssize_t j, k, lead
    cdef double value, root, square, product
    with nogil:
        for j in range(starts.shape[0]):
            square = product = 0
            lead = starts[j] - indptr[j]
            for k in range(indptr[j], indptr[j + 1]):
                root = roots[rows[k + lead]]
                new_values[k], new_rows[k] = values[k + lead] * root, rows[k + lead]
                value = new_values[k]
                square += value * value
                product += value * root
            out[0, j], out[1, j] = square, product
    return moments


cdef struct Column:
    const float* values
    const int32_t* rows  # NULL where it is dense
    int length

# What a step needs of its column.
cdef struct Coordinate:
    double x
    double gradient
    double curvature
    double mean
    double l1
    double l2
    double violation  # of optimality, at the last visit


def sweep(
    const float[::1] values, const int32_t[::1] rows, const int64_t[::1] starts,
    double[:, ::1] coordinates, Py_ssize_t[::1] order, int epochs, float[::1] image, double shift,
    uint64_t seed,
):
    """Epochs in random order on g.d + (|A d|^2 - (m.d)^2) / 2 + the penalty, for the move d.

    A is in CSC form, and dense if `rows` is None. `image` is A d, and `shift` is m.d.
    Most of the time goes to fetching `image`, so that is in float32 too.
    """
    cdef Py_ssize_t place, other, j, count = order.shape[0]
    cdef Coordinate* at
    cdef Column column = Column(NULL, NULL, 0)
    cdef double slope, centre, change
    cdef bint is_dense = rows is None
    cdef int _epoch
    with nogil:
        for _epoch in range(epochs):
            for place in range(1, count):
                other = <Py_ssize_t>(uniform(&seed) * (place + 1))
                order[place], order[other] = order[other], order[place]
            for place in range(count):
                prefetch(&starts[order[min(place + 6, count - 1)]])
                j = order[min(place + 2, count - 1)]
                prefetch(&coordinates[j, 0])
                prefetch_span(&values[0], 4, starts[j], starts[j + 1] - starts[j])
                if not is_dense:
                    prefetch_span(&rows[0], 4, starts[j], starts[j + 1] - starts[j])

                j = order[place]
                at = <Coordinate*>&coordinates[j, 0]
                column.values, column.length = &values[0] + starts[j], starts[j + 1] - starts[j]
                if not is_dense:
                    column.rows = &rows[0] + starts[j]
                slope = at.gradient + product(column, &image[0]) - at.mean * shift
                centre = at.curvature * at.x - slope
                change = (centre - clip(centre, -at.l1, at.l1)) / (at.curvature + at.l2) - at.x
                at.violation = fabs(change) * (at.curvature + at.l2)
                if change != 0:
                    at.x += change
                    shift += at.mean * change
                    add_multiple(column, <float>clip(change, -1e30, 1e30), &image[0])


cdef inline double product(Column column, const float* image) noexcept nogil:
    cdef const float* values = column.values
    cdef const int32_t* rows = column.rows
    cdef float s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t k, _block
    cdef int one = 1
    if rows == NULL:
        return sdot(&column.length, <float*>values, &one, <float*>image, &one)
    for _block in range(column.length >> 2):
        s0 += values[0] * image[rows[0]]
        s1 += values[1] * image[rows[1]]
        s2 += values[2] * image[rows[2]]
        s3 += values[3] * image[rows[3]]
        values += 4
        rows += 4
    for k in range(column.length & 3):
        s0 += values[k] * image[rows[k]]
    return (s0 + s1) + (s2 + s3)


cdef inline void add_multiple(Column column, float factor, float* image) noexcept nogil:
    cdef const float* values = column.values
    cdef const int32_t* rows = column.rows
    cdef Py_ssize_t k, _block
    cdef int one = 1
    if rows == NULL:
        saxpy(&column.length, &factor, <float*>values, &one, image, &one)
        return
    for _block in range(column.length >> 2):
        for k in range(4):
            image[rows[k]] += factor * values[k]
        values += 4
        rows += 4
    for k in range(column.length & 3):
        image[rows[k]] += factor * values[k]
