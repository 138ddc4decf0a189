"""Steps on a quadratic plus an l1 term, where the quadratic's matrix is at hand.

Both update `x` and `slopes`, which is the quadratic's gradient at `x`.
"""

from libc.math cimport copysign, fabs, hypot
from libc.string cimport memmove
from scipy.linalg.cython_lapack cimport dpotrf

from .losses cimport clip
from .matrix cimport dense_dot
from .vector_loops cimport add_multiple

import numpy as np

# Of the diagonal. Equal columns then give a long step, which ends where a coefficient is zero.
cdef double DAMPING = 1e-12


def sweep(const double[:, ::1] gram, double[::1] slopes, double[::1] x, double l1, int epochs):
    """Cyclic epochs."""
    cdef Py_ssize_t j, size = x.shape[0]
    cdef double centre, change
    cdef int _epoch
    with nogil:
        for _epoch in range(epochs):
            for j in range(size):
                centre = gram[j, j] * x[j] - slopes[j]
                change = (centre - clip(centre, -l1, l1)) / gram[j, j] - x[j]
                if change != 0:
                    x[j] += change
                    add_multiple(change, &gram[j, 0], &slopes[0], size)


def solve_on_support(const double[:, ::1] gram, double[::1] slopes, double[::1] x, double l1):
    """Minimises with the signs of `x` fixed. A coefficient that reaches zero stays there.

    Osborne, Presnell and Turlach, "A new approach to variable selection in least squares problems".
    """
    cdef Py_ssize_t[::1] support = np.flatnonzero(x)
    cdef int failed, size = support.shape[0]
    if size == 0:
        return
    cdef double[:, ::1] upper = np.empty((size, size))
    cdef double[::1] pull = np.empty(size), direction = np.empty(size), before = np.array(x)
    cdef Py_ssize_t i, j, blocking, count = size
    cdef double step
    with nogil:
        for i in range(size):
            pull[i] = -slopes[support[i]] - copysign(l1, x[support[i]])
            for j in range(i, size):
                upper[i, j] = gram[support[i], support[j]]
            upper[i, i] *= 1 + DAMPING
        dpotrf("L", &size, &upper[0, 0], &size, &failed)
        while count and not failed:
            direction[:] = pull
            solve(&upper[0, 0], size, count, &direction[0])
            step, blocking = 1, -1
            for i in range(count):
                j = support[i]
                if -copysign(step, x[j]) * direction[i] >= fabs(x[j]):
                    step, blocking = fabs(x[j] / direction[i]) if x[j] else 0, i
            for i in range(count):
                x[support[i]] += step * direction[i]
                pull[i] *= 1 - step
            if blocking < 0:
                break
            x[support[blocking]] = 0
            drop(&upper[0, 0], size, count, blocking)
            count -= 1
            for i in range(blocking, count):
                support[i], pull[i] = support[i + 1], pull[i + 1]
        for j in range(x.shape[0]):
            if x[j] != before[j]:
                add_multiple(x[j] - before[j], &gram[j, 0], &slopes[0], x.shape[0])


cdef void solve(
    const double* upper, Py_ssize_t stride, Py_ssize_t count, double* vector
) noexcept nogil:
    """Multiplies by the inverse of R'R."""
    cdef Py_ssize_t i
    cdef const double* line
    for i in range(count):
        line = upper + i * stride + i
        vector[i] /= line[0]
        add_multiple(-vector[i], line + 1, vector + i + 1, count - i - 1)
    for i in range(count - 1, -1, -1):
        line = upper + i * stride + i
        vector[i] = (vector[i] - dense_dot(line + 1, vector + i + 1, count - i - 1)) / line[0]


cdef void drop(
    double* upper, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t column
) noexcept nogil:
    """Takes a column out of R, and makes R triangular again by Givens rotations."""
    cdef Py_ssize_t i, k, first
    cdef double length, cosine, sine, high
    cdef double* above
    cdef double* below
    for i in range(count):
        first = max(column, i - 1)
        above = upper + i * stride + first
        memmove(above, above + 1, (count - 1 - first) * sizeof(double))
    for i in range(column, count - 1):
        above, below = upper + i * stride, upper + (i + 1) * stride
        length = hypot(above[i], below[i])
        cosine, sine = above[i] / length, below[i] / length
        for k in range(i, count - 1):
            high = above[k]
            above[k], below[k] = cosine * high + sine * below[k], cosine * below[k] - sine * high
