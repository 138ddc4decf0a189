cdef struct Node:
    double key
    Py_ssize_t row


cdef class LazySimplex:
    cdef const double[::1] masses
    cdef Py_ssize_t[::1] places
    cdef double[::1] storage
    cdef Node* heap
    cdef Py_ssize_t size, n_heaped
    cdef double scale, shift, floor, floor_mass

    cdef double ratio(self, Py_ssize_t row) noexcept nogil
    cdef void read(self, double* ratios) noexcept nogil
    cdef void write(self, const double* ratios) noexcept nogil
    cdef void step(self, double decay, Py_ssize_t row, double kick) noexcept nogil
    cdef void project(self, double* ratios) noexcept nogil
    cdef void sink(self, Py_ssize_t place, Node node) noexcept nogil
    cdef void rise(self, Py_ssize_t place, Node node) noexcept nogil
