"""Runs the parts of a kernel's work on OpenMP's threads, while that is safe and saves time."""

from cpython.time cimport perf_counter
from cython.parallel cimport prange
from libc.math cimport INFINITY

import os

from fsopt._forks import may_have_lost_threads

# Until this time the parts run one after another, which gives the same bits. That happens for a
# while when other work has the cores, so that the threads mostly wait for each other, and for good
# after a fork, which OpenMP's threads do not survive.
cdef double serial_until = INFINITY if may_have_lost_threads() else 0


def _note_fork():
    global serial_until
    serial_until = INFINITY


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef int run_parts(PartWork work, void* context, Py_ssize_t n_parts, int threads) except -1:
    global serial_until
    cdef Py_ssize_t part
    cdef double lost, busy = 0, began = perf_counter()
    if n_parts == 1 or began < serial_until:
        with nogil:
            for part in range(n_parts):
                work(context, part)
        return 0
    with nogil:
        for part in prange(n_parts, num_threads=threads, schedule="static"):
            busy += timed(work, context, part)
        lost = perf_counter() - began - busy
    if lost > 1e-3:
        serial_until = perf_counter() + min(10 * lost, 1.0)
    return 0


cdef double timed(PartWork work, void* context, Py_ssize_t part) noexcept nogil:
    cdef double began = perf_counter()
    work(context, part)
    return perf_counter() - began
