"""The best labelling of one sequence, and what else the kernels for chains share."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t


cdef inline int poll(Py_ssize_t* work, Py_ssize_t done) except -1 nogil:
    """Lets Ctrl-C through after every few million operations."""
    work[0] += done
    if work[0] > 1 << 23:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline double largest(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t b
    cdef double peak = values[0]
    for b in range(1, n):
        peak = max(peak, values[b])
    return peak


cdef inline void best_labelling(
    double* table, const double* transitions, Py_ssize_t length, Py_ssize_t k, int32_t* labels
) noexcept nogil:
    """`table` holds the rows' scores, and is overwritten. Ties go to the lowest label."""
    cdef Py_ssize_t t, a, b, chosen = 0
    cdef double value, best
    cdef const double* ahead
    for t in range(length - 1, 0, -1):
        ahead = table + t * k
        for a in range(k):
            best = transitions[a * k] + ahead[0]
            for b in range(1, k):
                best = max(best, transitions[a * k + b] + ahead[b])
            table[(t - 1) * k + a] += best
    for t in range(length):
        a, best = chosen, 0
        for b in range(k):
            value = table[t * k + b] + (transitions[a * k + b] if t else 0)
            if b == 0 or value > best:
                chosen, best = b, value
        labels[t] = <int32_t>chosen
