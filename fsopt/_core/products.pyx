"""A dense matrix times its own transpose, on the threads of the kernels and not those of BLAS."""

from scipy.linalg.cython_blas cimport dsyrk

from .team cimport run_parts

import numpy as np

cdef enum:
    PART_WORK = 2000000  # multiplications, below which waking a thread costs more than it saves
    LEAST_DEPTH = 200  # of a part's sums, since it fills a whole result of its own

cdef struct Product:
    double* values
    double* out
    double* spares
    int stride
    int size
    int depth
    int n_parts
    bint of_rows


def add_square(const double[:, :] block, double[:, ::1] lower, bint of_rows, int threads):
    """Adds the products of the block's rows, or else of its columns, to a lower triangle.

    Each row of the block must be contiguous.
    """
    cdef int size = lower.shape[0], depth = block.shape[of_rows]
    if block.shape[1 - of_rows] != size or (block.shape[1] > 1 and block.strides[1] != 8):
        raise ValueError("The block does not fit the triangle, or its rows are not contiguous.")
    cdef double affordable = min(0.5 * size * size * depth / PART_WORK, depth // LEAST_DEPTH)
    cdef int n_parts = <int>max(1, min(threads, affordable))
    spares = np.zeros((max(n_parts - 1, 1), size if n_parts > 1 else 1, size))
    cdef double[:, :, ::1] room = spares
    cdef Product job = Product(
        <double*>&block[0, 0], &lower[0, 0], &room[0, 0, 0],
        max(block.strides[0] // 8, block.shape[1]), size, depth, n_parts, of_rows,
    )
    run_parts(multiply_part, &job, n_parts, threads)
    for spare in spares[: n_parts - 1]:
        np.add(lower, spare, out=np.asarray(lower))


cdef void multiply_part(void* context, Py_ssize_t part) noexcept nogil:
    cdef Product job = (<Product*>context)[0]
    cdef Py_ssize_t first = part * job.depth // job.n_parts
    cdef int count = (part + 1) * job.depth // job.n_parts - first
    cdef double* out = job.spares + (part - 1) * job.size * job.size if part else job.out
    cdef double* values = job.values + first * (1 if job.of_rows else job.stride)
    cdef char side = c"T" if job.of_rows else c"N"
    cdef double one = 1
    dsyrk("U", &side, &job.size, &count, &one, values, &job.stride, &one, out, &job.size)


def mirror_centred(double[:, ::1] lower, const double[::1] centres, double mass):
    """A symmetric matrix from the first rows of a lower triangle, less mass * centres centres'."""
    cdef Py_ssize_t i, j, block, size = centres.shape[0]
    result = np.empty((size, size))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(size):
            for j in range(i + 1):
                out[i, j] = lower[i, j] - mass * centres[i] * centres[j]
        for block in range((size + 7) // 8):  # eight columns share a cache line
            for i in range(8 * block + 1, size):
                for j in range(8 * block, min(8 * block + 8, i)):
                    out[j, i] = out[i, j]
    return result
