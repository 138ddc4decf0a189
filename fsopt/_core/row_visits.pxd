"""What coordinate methods share when they visit rows in a random order."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from .losses cimport clip
from .matrix cimport (
    CSR32_DOUBLE, CSR32_FLOAT, CSR32_ONES, CSR64_DOUBLE, CSR64_FLOAT, CSR64_ONES, DENSE_FLOAT,
    Rows, row_length,
)

cdef extern from *:
    """
    #ifdef __GNUC__
    #define fsopt_prefetch(address) __builtin_prefetch(address)
    #define fsopt_prefetch_far(address) __builtin_prefetch(address, 0, 2)
    #else
    #define fsopt_prefetch(address) ((void)0)
    #define fsopt_prefetch_far(address) ((void)0)
    #endif
    """
    void prefetch "fsopt_prefetch"(const void* address) noexcept nogil
    void prefetch_far "fsopt_prefetch_far"(const void* address) noexcept nogil  # into L2

cdef enum:
    AHEAD = 8  # rows between a prefetch and its use
    CACHE_LINE = 64
    FETCHED_BYTES = 1024  # of a row; by then the processor sees the pattern and fetches the rest
    VISIT_COST = 8  # of a row beside its entries, in entries


cdef inline Py_ssize_t value_bytes(const Rows* rows) noexcept nogil:
    if rows.layout == CSR32_ONES or rows.layout == CSR64_ONES:
        return 0
    if rows.layout == DENSE_FLOAT or rows.layout == CSR32_FLOAT or rows.layout == CSR64_FLOAT:
        return 4
    return 8


cdef inline Py_ssize_t index_bytes(const Rows* rows) noexcept nogil:
    return 8 if rows.layout >= CSR64_DOUBLE else 4 if rows.layout >= CSR32_DOUBLE else 0


cdef inline Py_ssize_t row_start(const Rows* rows, Py_ssize_t row) noexcept nogil:
    if rows.selection != NULL:
        row = rows.selection[row]
    if rows.layout >= CSR64_DOUBLE:
        return (<const int64_t*>rows.indptr)[row]
    if rows.layout >= CSR32_DOUBLE:
        return (<const int32_t*>rows.indptr)[row]
    return row * rows.n_columns


cdef inline void prefetch_span(
    const void* array, Py_ssize_t width, Py_ssize_t first, Py_ssize_t length
) noexcept nogil:
    cdef const char* start = <const char*>array + first * width
    cdef const char* stop = start + min(length * width, <Py_ssize_t>FETCHED_BYTES)
    while start < stop:
        prefetch(start)
        start += CACHE_LINE


cdef inline void prefetch_row(const Rows* rows, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t first = row_start(rows, row)
    # In the cache, a loop of unknown length would cost more than it saves.
    cdef Py_ssize_t length = row_length(rows, row) if rows.outgrows_cache else 24
    prefetch_span(rows.indices, index_bytes(rows), first, length)
    prefetch_span(rows.values, value_bytes(rows), first, length)


cdef inline void threshold_row(
    const Rows* rows, Py_ssize_t row, const double* sums, double level, double* x
) noexcept nogil:
    cdef Py_ssize_t k, column, first = row_start(rows, row), width = index_bytes(rows)
    for k in range(first, first + row_length(rows, row)):
        if width == 4:
            column = (<const int32_t*>rows.indices)[k]
        else:
            column = (<const int64_t*>rows.indices)[k] if width else k - first
        x[column] = sums[column] - clip(sums[column], -level, level)


cdef inline void prefetch_rows(const Rows* rows, const int64_t* upcoming) noexcept nogil:
    prefetch(<const char*>rows.indptr + upcoming[2 * AHEAD] * index_bytes(rows))
    prefetch_row(rows, upcoming[AHEAD])


cdef inline void shuffle(
    int64_t* active, Py_ssize_t count, const Rows* rows, uint64_t* random_state
) noexcept nogil:
    """`active` has room for 2 AHEAD more entries, since prefetches look past the end.

    Rows of a matrix too large for the cache move in short runs, which lie together in memory.
    """
    cdef uint64_t state = random_state[0]
    cdef Py_ssize_t k, place, other, run = 4 if rows.outgrows_cache and count > 1000 else 1
    for place in range(1, count // run):
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        other = run * <Py_ssize_t>(((state >> 33) * <uint64_t>(place + 1)) >> 31)
        for k in range(run):
            active[run * place + k], active[other + k] = active[other + k], active[run * place + k]
    for place in range(count, count + 2 * AHEAD):
        active[place] = 0
    random_state[0] = state
