"""The compiled losses on arrays, entry by entry."""

from libc.math cimport INFINITY

import numpy as np


def values_and_slopes(Loss loss, const double[::1] targets, const double[::1] scores):
    cdef double[:, ::1] out = np.empty((2, scores.shape[0]))
    cdef Local at
    cdef Py_ssize_t k
    with nogil:
        for k in range(scores.shape[0]):
            at = loss_at(&loss, targets[k], scores[k])
            out[0, k] = at.value
            out[1, k] = at.slope
    return tuple(out.base)


def conjugates(Loss loss, const double[::1] targets, const double[::1] slopes):
    cdef double[::1] out = np.full(slopes.shape[0], INFINITY)
    cdef Py_ssize_t k
    with nogil:
        for k in range(slopes.shape[0]):
            if clip_slope(&loss, targets[k], slopes[k]) == slopes[k]:
                out[k] = conjugate_at(&loss, targets[k], slopes[k])
    return out.base


def proxes(
    Loss loss, const double[::1] targets, const double[::1] centres, double step, bint conjugate
):
    """The prox of the loss, or of its conjugate."""
    cdef double[::1] out = np.empty(centres.shape[0])
    cdef Py_ssize_t k
    with nogil:
        for k in range(centres.shape[0]):
            if conjugate:
                out[k] = conjugate_prox(&loss, targets[k], centres[k], step)
            else:
                out[k] = loss_prox(&loss, targets[k], centres[k], step)
    return out.base
