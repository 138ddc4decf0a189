"""The entropic projection onto the simplex with a cap."""

from libc.math cimport INFINITY, exp, log

import numpy as np


def capped_log_softmax(const double[::1] logits, double cap):
    """The logarithms of p = min(cap, exp(logits - t)), for the t at which p sums to 1.

    Logits may be -inf, so long as the others number at least 1 / cap.
    """
    cdef Py_ssize_t i, n = logits.shape[0]
    cdef double[::1] logarithms = np.empty(n)
    cdef const double[::1] ascending
    cdef double pivot = -INFINITY, total = 0, log_cap = log(cap), level, left
    cdef double least_capped = INFINITY
    with nogil:
        for i in range(n):
            pivot = max(pivot, logits[i])
        for i in range(n):
            total += exp(logits[i] - pivot)
        level = -log(total)
    if level > log_cap:
        ascending = np.sort(logits)
        with nogil:
            # The pivot is the greatest entry below the cap. Measuring from it, rather than from
            # the greatest of all, keeps the sum from underflowing.
            pivot, level, total = -INFINITY, log_cap, 0
            for i in range(n):
                if ascending[i] == -INFINITY:
                    continue
                total = 1 + (total * exp(pivot - ascending[i]) if total else 0)
                left = 1 - (n - 1 - i) * cap
                if left > cap * total and -INFINITY < pivot < ascending[i]:
                    least_capped = ascending[i]
                    break
                pivot, level = ascending[i], log(left / total) if left > 0 else -INFINITY
    with nogil:
        for i in range(n):
            if logits[i] >= least_capped:
                logarithms[i] = log_cap
            else:
                logarithms[i] = min(logits[i] - pivot + level, log_cap)
    return logarithms.base
