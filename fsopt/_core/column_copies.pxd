from libc.stdint cimport int32_t

# Of a sparse column. Gathering writes to thousands of columns at once, so each is one stream.
cdef struct Entry:
    float value
    int32_t row
