from libc.stdint cimport int64_t, uint64_t

from .matrix cimport Matrix


cdef class RowEpochs:
    cdef Matrix matrix
    cdef double[:, ::1] table
    cdef double[::1] sums, x
    cdef int64_t[::1] active
    cdef Py_ssize_t n_active
    cdef double l2, level
    cdef double margin  # by which a resting row must clear its kink to be set aside
    cdef uint64_t random_state
    cdef double price
    cdef readonly double intercept, imbalance
    cdef public double stiffness

    cdef double epoch(self, double goal, Py_ssize_t* read) noexcept nogil
