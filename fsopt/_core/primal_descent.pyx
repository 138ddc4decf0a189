"""Coordinate descent on a penalised quadratic, over a few columns gathered from the data."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from scipy.linalg.cython_blas cimport saxpy, sdot

from .column_copies cimport Entry
from .draws cimport uniform
from .losses cimport clip
from .row_visits cimport prefetch, prefetch_span

cdef struct Column:
    const float* values  # NULL where it is sparse
    const Entry* entries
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
    const float[::1] values, const Entry[::1] entries, const int64_t[::1] starts,
    double[:, ::1] coordinates, Py_ssize_t[::1] order, int epochs, float[::1] image, double shift,
    uint64_t seed,
):
    """Epochs in random order on g.d + (|A d|^2 - (m.d)^2) / 2 + the penalty, for the move d.

    A's columns are dense `values`, or else sparse `entries`. `image` is A d, and `shift` is m.d.
    Most of the time goes to fetching `image`, so that is in float32 too.
    """
    cdef Py_ssize_t place, other, j, count = order.shape[0]
    cdef Coordinate* at
    cdef Column column = Column(NULL, NULL, 0)
    cdef double slope, centre, change
    cdef bint is_dense = entries is None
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
                if is_dense:
                    prefetch_span(&values[0], 4, starts[j], starts[j + 1] - starts[j])
                else:
                    prefetch_span(&entries[0], 8, starts[j], starts[j + 1] - starts[j])

                j = order[place]
                at = <Coordinate*>&coordinates[j, 0]
                column.length = starts[j + 1] - starts[j]
                if is_dense:
                    column.values = &values[0] + starts[j]
                else:
                    column.entries = &entries[0] + starts[j]
                slope = at.gradient + product(column, &image[0]) - at.mean * shift
                centre = at.curvature * at.x - slope
                change = (centre - clip(centre, -at.l1, at.l1)) / (at.curvature + at.l2) - at.x
                at.violation = fabs(change) * (at.curvature + at.l2)
                if change != 0:
                    at.x += change
                    shift += at.mean * change
                    add_column(column, <float>clip(change, -1e30, 1e30), &image[0])


cdef inline double product(Column column, const float* image) noexcept nogil:
    cdef const Entry* entries = column.entries
    cdef float s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t k, _block
    cdef int one = 1
    if column.values != NULL:
        return sdot(&column.length, <float*>column.values, &one, <float*>image, &one)
    for _block in range(column.length >> 2):
        s0 += entries[0].value * image[entries[0].row]
        s1 += entries[1].value * image[entries[1].row]
        s2 += entries[2].value * image[entries[2].row]
        s3 += entries[3].value * image[entries[3].row]
        entries += 4
    for k in range(column.length & 3):
        s0 += entries[k].value * image[entries[k].row]
    return (s0 + s1) + (s2 + s3)


cdef inline void add_column(Column column, float factor, float* image) noexcept nogil:
    cdef const Entry* entries = column.entries
    cdef Py_ssize_t k, _block
    cdef int one = 1
    if column.values != NULL:
        saxpy(&column.length, &factor, <float*>column.values, &one, image, &one)
        return
    for _block in range(column.length >> 2):
        for k in range(4):
            image[entries[k].row] += factor * entries[k].value
        entries += 4
    for k in range(column.length & 3):
        image[entries[k].row] += factor * entries[k].value
