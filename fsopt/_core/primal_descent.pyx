"""Coordinate descent on a penalised quadratic, over a few columns gathered from the data."""

from libc.stdint cimport int32_t, int64_t

from .losses cimport clip
from .matrix cimport Matrix, index_t, row_add, row_dot, row_length

import numpy as np

ctypedef fused float_t:
    double
    float


def gather_columns(
    const float_t[::1] values, const index_t[::1] indices, const index_t[::1] indptr,
    const int32_t[::1] slots, Py_ssize_t n_slots, const double[::1] factors,
):
    """The CSC arrays of some columns of a CSR matrix, with each row times its factor.

    Column j becomes column slots[j], or is left out if that is negative.
    """
    cdef Py_ssize_t row, k, slot, place, count = 0, done = 0, n_rows = factors.shape[0]
    index_type = np.int32 if index_t is int32_t else np.int64
    cdef index_t[::1] found = np.empty(indptr[n_rows] + 1, dtype=index_type)
    cdef int64_t[::1] ends = np.empty(n_rows, dtype=np.int64)
    pointers = np.zeros(n_slots + 2, dtype=index_type)
    cdef index_t[::1] cursors = pointers
    with nogil:
        for row in range(n_rows):
            for k in range(indptr[row], indptr[row + 1]):
                found[count] = k
                count += slots[indices[k]] >= 0
            ends[row] = count
            for k in range(done, count):
                cursors[slots[indices[found[k]]] + 2] += 1
            done = count
        for slot in range(n_slots):
            cursors[slot + 2] += cursors[slot + 1]
    gathered = np.empty(count), np.empty(count, dtype=index_type)
    cdef double[::1] new_values = gathered[0]
    cdef index_t[::1] new_indices = gathered[1]
    with nogil:
        done = 0
        for row in range(n_rows):
            for k in range(done, ends[row]):
                slot = slots[indices[found[k]]] + 1
                place = cursors[slot]
                cursors[slot] += 1
                new_values[place] = factors[row] * values[found[k]]
                new_indices[place] = row
            done = ends[row]
    return *gathered, pointers[: n_slots + 1]


def sweep(
    Matrix columns not None, bint support_only, const double[::1] gradient,
    const double[::1] curvatures, const double[::1] means, double l1, double l2, double shift,
    double[::1] x, double[::1] image,
):
    """One epoch on g.d + (|A d|^2 - (m.d)^2) / 2 + the penalty, for the move d of `x`.

    The rows of `columns` are columns of A. `image` is A d and `shift` is m.d. Returns the sum of
    the squared violations of optimality that it met, the entries read, and the new shift.
    """
    cdef Py_ssize_t j, read = 0
    cdef double slope, centre, change, violation, squares = 0
    with nogil:
        for j in range(columns.rows.n_rows):
            if support_only and x[j] == 0:
                continue
            read += row_length(&columns.rows, j)
            slope = gradient[j] + row_dot(&columns.rows, j, &image[0]) - means[j] * shift
            centre = curvatures[j] * x[j] - slope
            change = (centre - clip(centre, -l1, l1)) / (curvatures[j] + l2) - x[j]
            if change != 0:
                violation = change * (curvatures[j] + l2)
                squares += violation * violation
                x[j] += change
                shift += means[j] * change
                row_add(&columns.rows, j, change, &image[0])
    return squares, read, shift
