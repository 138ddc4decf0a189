ctypedef void (*PartWork)(void* context, Py_ssize_t part) noexcept nogil

cdef int run_parts(PartWork work, void* context, Py_ssize_t n_parts, int threads) except -1
