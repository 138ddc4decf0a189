# The passes over a vector that projections are made of, written so that compilers vectorise them.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs


cdef enum:
    LANES = 8
    PAIRWISE_BLOCK = 128

cdef enum Summand:
    VALUE
    MAGNITUDE
    SQUARE
    POSITIVE_PART


cdef inline double positive_part(double value) noexcept nogil:
    return 0 if value < 0 else value


cdef inline double summand_of(double value, Summand summand) noexcept nogil:
    if summand == MAGNITUDE:
        return fabs(value)
    if summand == SQUARE:
        return value * value
    return positive_part(value) if summand == POSITIVE_PART else value


cdef inline double block_sum(const double* x, Py_ssize_t n, Summand summand) noexcept nogil:
    cdef double[LANES] lanes
    cdef double total = 0
    cdef Py_ssize_t i, lane
    for lane in range(LANES):
        lanes[lane] = 0
    for i in range(n // LANES):
        for lane in range(LANES):
            lanes[lane] += summand_of(x[i * LANES + lane], summand)
    for i in range(n - n % LANES, n):
        total += summand_of(x[i], summand)
    for lane in range(LANES // 2):
        total += lanes[lane] + lanes[lane + LANES // 2]
    return total


cdef inline double pairwise_sum(const double* x, Py_ssize_t n, Summand summand) noexcept nogil:
    cdef Py_ssize_t half = n // (2 * LANES) * LANES
    if n > PAIRWISE_BLOCK:
        return pairwise_sum(x, half, summand) + pairwise_sum(x + half, n - half, summand)
    # A constant argument gives each summand a loop of its own.
    if summand == MAGNITUDE:
        return block_sum(x, n, MAGNITUDE)
    if summand == SQUARE:
        return block_sum(x, n, SQUARE)
    if summand == POSITIVE_PART:
        return block_sum(x, n, POSITIVE_PART)
    return block_sum(x, n, VALUE)


cdef inline double sum_round_off(Py_ssize_t n) noexcept nogil:
    """A bound on the relative error of a pairwise sum of n sizes and a few more operations."""
    return (0.5 * min(n, 64) + 3) * DBL_EPSILON


cdef inline double largest(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] lanes
    cdef double result = -INFINITY
    cdef Py_ssize_t i, lane
    for lane in range(LANES):
        lanes[lane] = -INFINITY
    for i in range(n // LANES):
        for lane in range(LANES):
            lanes[lane] = max(lanes[lane], x[i * LANES + lane])
    for i in range(n - n % LANES, n):
        result = max(result, x[i])
    for lane in range(LANES):
        result = max(result, lanes[lane])
    return result


cdef inline void scale(double* x, Py_ssize_t n, double factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= factor


cdef inline void add_multiple(
    double factor, const double* source, double* target, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        target[k] += factor * source[k]


cdef inline void shift(double* x, Py_ssize_t n, double origin) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] -= origin


cdef inline Py_ssize_t keep_at_least(
    const double* x, Py_ssize_t n, double floor, double* kept
) noexcept nogil:
    """Copies the entries from `floor` up into `kept`, which may be x, and counts them."""
    cdef Py_ssize_t i, count = 0
    cdef double value
    for i in range(n):
        value = x[i]
        kept[count] = value
        count += value >= floor
    return count
