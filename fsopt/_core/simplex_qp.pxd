cdef class ActiveSet:
    cdef const double[:, ::1] vectors
    cdef const double[::1] offsets
    cdef double[::1] weights, mixture, lengths, direction
    # Row j of `basis` and `triangle` factors vectors[members[j]] - vectors[pivot].
    cdef double[:, ::1] basis, triangle
    cdef Py_ssize_t[::1] members
    cdef Py_ssize_t count, size, pivot, n_members, n_factored

    cdef void solve_afresh(self) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef void run(self) noexcept nogil
    cdef void regroup(self) noexcept nogil
    cdef double gain(self, Py_ssize_t k) noexcept nogil
    cdef double gain_noise(self, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t most_violated(self) noexcept nogil
    cdef bint factor_next(self) noexcept nogil
    cdef void back_substitute(self) noexcept nogil
    cdef bint descend(self) noexcept nogil
    cdef bint move(self, Py_ssize_t n_moving, double step) noexcept nogil
    cdef void replace_pivot(self) noexcept nogil
    cdef void remove(self, Py_ssize_t place) noexcept nogil
