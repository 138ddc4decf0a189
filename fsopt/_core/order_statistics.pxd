# Selection in worst-case linear time. The values must not be NaN, and are reordered.

cdef inline double median_of_three(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline void insertion_sort(double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(1, n):
        j = i
        while j > 0 and values[j] < values[j - 1]:
            values[j], values[j - 1] = values[j - 1], values[j]
            j -= 1


cdef inline double central_value(double* values, Py_ssize_t n) noexcept nogil:
    """One of n > 0 values with about 3n/10 or more on each side: the median of medians."""
    cdef Py_ssize_t group, groups = n // 5
    if groups < 2:
        insertion_sort(values, n)
        return values[n // 2]
    for group in range(groups):
        insertion_sort(values + 5 * group, 5)
        values[group], values[5 * group + 2] = values[5 * group + 2], values[group]
    return value_of_rank(values, groups, groups // 2)


cdef inline double value_of_rank(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """The value that sorting would put at index `rank`."""
    cdef Py_ssize_t i, less_end, greater_start
    cdef double pivot
    while True:
        pivot = central_value(values, n)
        i, less_end, greater_start = 0, 0, n
        while i < greater_start:
            if values[i] > pivot:
                greater_start -= 1
                values[i], values[greater_start] = values[greater_start], values[i]
                continue
            if values[i] < pivot:
                values[i], values[less_end] = values[less_end], values[i]
                less_end += 1
            i += 1
        if rank < less_end:
            n = less_end
        elif rank < greater_start:
            return pivot
        else:
            values += greater_start
            rank -= greater_start
            n -= greater_start
