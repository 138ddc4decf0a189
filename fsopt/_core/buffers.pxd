"""An array's entries, without a typed memoryview, which costs more than a short loop."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.string cimport strcmp


cdef inline double* entries(object array, Py_ssize_t count) except NULL:
    """Of a C-ordered NumPy array of `count` float64, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint fits = view.len == count * <Py_ssize_t>sizeof(double)
    fits = fits and (strcmp(view.format, "d") == 0 or strcmp(view.format, "<d") == 0)
    cdef double* first = <double*>view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"An array of {count} float64 entries is needed here.")
    return first
