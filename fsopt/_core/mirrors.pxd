# Dual domains with their mirror maps. Each object owns its scratch space, so it serves one thread.

cdef class Mirror:
    cdef readonly Py_ssize_t size
    cdef double[::1] scratch

    # y = argmin omega(y) - <z, y> over the domain.
    cdef void apply(self, const double* z, double* y) noexcept nogil
    # max <z, y> over the domain.
    cdef double highest(self, const double* z) noexcept nogil
    # Writes R g and returns its length, where R'R is the derivative of `apply` at z.
    cdef Py_ssize_t tangent(
        self, const double* z, const double* y, const double* g, double* out
    ) noexcept nogil
    # At least |R g|^2, at any z.
    cdef double curvature_bound(self, const double* g) noexcept nogil
