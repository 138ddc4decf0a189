"""A dense or CSR matrix as the kernels see it, and the scans that check one."""

from libc.math cimport fabs

cdef enum:
    CACHED_ENTRIES = 1000000

ctypedef fused float_t:
    double
    float


cdef class Matrix:
    """Checked, contiguous arrays, held without a copy. Dense `values` are in row-major order."""

    def __init__(
        self, values, indices, indptr, Py_ssize_t n_rows, Py_ssize_t n_columns,
        bint all_ones=False, selection=None,
    ):
        cdef bint single = values.itemsize == 4
        self.buffers = (values, indices, indptr, selection)
        self.rows.values = address(values)
        self.rows.indices = address(indices)
        self.rows.indptr = address(indptr)
        self.rows.selection = <const int64_t*>address(selection)
        self.rows.n_rows = n_rows if selection is None else len(selection)
        self.rows.n_columns = n_columns
        if indptr is None:
            self.rows.layout = DENSE_FLOAT if single else DENSE_DOUBLE
        elif indptr.itemsize == 4:
            self.rows.layout = CSR32_ONES if all_ones else CSR32_FLOAT if single else CSR32_DOUBLE
        else:
            self.rows.layout = CSR64_ONES if all_ones else CSR64_FLOAT if single else CSR64_DOUBLE
        self.n_entries = count_entries(&self.rows, 0, self.rows.n_rows)
        self.rows.outgrows_cache = len(values) > CACHED_ENTRIES

    @property
    def shape(self):
        return self.rows.n_rows, self.rows.n_columns


cdef const void* address(array) except? NULL:
    if array is None or len(array) == 0:
        return NULL
    cdef const unsigned char[::1] content = array.view("u1")
    return &content[0]


def first_unusable(const float_t[::1] values, double largest):
    """The place of the first value that is NaN or beyond `largest` in size; -1 without one."""
    cdef Py_ssize_t k, start = 0, stop, n = values.shape[0]
    with nogil:
        while start < n:
            stop = min(start + 4096, n)
            if not distance(&values[start], stop - start, 0) <= largest:
                for k in range(start, stop):
                    if not fabs(values[k]) <= largest:
                        with gil:
                            return k
            start = stop
    return -1


def is_all_ones(const float_t[::1] values):
    cdef Py_ssize_t start = 0, n = values.shape[0]
    with nogil:
        while start < n and distance(&values[start], min(4096, n - start), 1) == 0:
            start += 4096
    return start >= n


cdef inline double distance(const float_t* values, Py_ssize_t n, float_t centre) noexcept nogil:
    """The sum of |value - centre|. Unlike a search, it has no branch and is vectorised."""
    cdef double lanes[16]
    cdef double total = 0
    cdef Py_ssize_t k, lane
    for lane in range(16):
        lanes[lane] = 0
    for k in range(n // 16):
        for lane in range(16):
            lanes[lane] += fabs(values[16 * k + lane] - centre)
    for k in range(n - n % 16, n):
        total += fabs(values[k] - centre)
    for lane in range(16):
        total += lanes[lane]
    return total


def has_increasing_indices(const index_t[::1] indices, const index_t[::1] indptr):
    """Whether no row has unsorted or repeated indices. The row pointers must be valid."""
    cdef Py_ssize_t k, start, descents = 0, n = indptr[indptr.shape[0] - 1]
    cdef Py_ssize_t first = 1, stop
    cdef index_t found  # as narrow as the indices, so that the loop is vectorised well
    with nogil:
        while first < n:
            found, stop = 0, min(first + 4096, n)
            for k in range(first, stop):
                found += indices[k] <= indices[k - 1]
            descents += found
            first = stop
        for k in range(1, indptr.shape[0] - 1):
            start = indptr[k]
            if indptr[k - 1] < start < n:
                descents -= indices[start] <= indices[start - 1]
    return descents == 0
