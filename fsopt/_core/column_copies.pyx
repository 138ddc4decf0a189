"""Copies of a few columns of a matrix that is stored by rows."""

from libc.stdint cimport int64_t

from .matrix cimport Matrix, Rows, implicit_one, index_t, row_length, value_at, value_t
from .row_visits cimport index_bytes, row_start, value_bytes
from .team cimport run_parts

import numpy as np

ENTRY = np.dtype([("value", np.float32), ("row", np.int32)])

cdef enum:
    PART_ENTRIES = 50000  # below this many, waking a thread costs more than it saves
    RUN = 512  # entries that are looked through at once

ctypedef fused float_t:
    double
    float

# Each part takes a range of rows, and has a cursor of its own in every column.
cdef struct Gathering:
    Rows rows
    Py_ssize_t n_parts
    int64_t* cursors
    const unsigned char* is_wanted  # NULL to count the entries instead
    const double* factors
    Entry* out

cdef struct Weighing:
    const Entry* entries
    const int64_t* starts
    const int64_t* indptr
    const Py_ssize_t* limits  # of the parts' ranges of columns
    const double* roots
    Entry* out
    double* squares
    double* products


cdef class SparseColumns:
    """The columns of a CSR matrix that have been gathered so far, each times its factor."""

    cdef readonly object lengths, starts  # a column that is yet to be gathered starts at -1
    cdef object counts, entries, copies
    cdef Matrix matrix
    cdef const double[::1] factors
    cdef Py_ssize_t filled
    cdef int threads

    def __init__(self, Matrix matrix not None, const double[::1] factors, int threads):
        self.matrix, self.factors, self.threads = matrix, factors, threads
        n_parts = self.parts_for(matrix.n_entries // 4, matrix.rows.n_columns)
        self.counts = np.zeros((n_parts, matrix.rows.n_columns), np.int64)
        # Only the pages that are written take memory.
        self.entries = np.empty(matrix.n_entries + 1, ENTRY)
        self.copies = np.empty(matrix.n_entries + 1, ENTRY)
        self.visit_rows(self.counts, None)
        self.lengths, self.starts = self.counts.sum(axis=0), np.full(matrix.rows.n_columns, -1)

    def gather(self, columns):
        """It reads the whole matrix, however few of `columns` are new."""
        columns = columns[self.starts[columns] < 0]
        counts, lengths = self.counts[:, columns], self.lengths[columns]
        self.starts[columns] = starts = self.filled + np.cumsum(lengths) - lengths
        self.filled += lengths.sum()
        is_wanted, cursors = np.zeros(len(self.starts), np.uint8), np.empty_like(self.counts)
        is_wanted[columns], cursors[:, columns] = 1, starts + np.cumsum(counts, axis=0) - counts
        self.visit_rows(cursors, is_wanted)

    def weighed(self, columns, const double[::1] roots):
        """Gathered columns side by side, with each row times its root, until the next call.

        Returns their entries and where each begins, their squared norms, and their products with
        `roots`.
        """
        indptr = np.append(0, np.cumsum(self.lengths[columns]))
        moments = np.empty((2, len(columns)))
        n_parts = self.parts_for(indptr[len(columns)], 1)
        shares = np.arange(n_parts) * indptr[len(columns)] // n_parts
        cdef const Py_ssize_t[::1] limits = np.append(indptr.searchsorted(shares), len(columns))
        cdef const int64_t[::1] starts = self.starts[columns], pointers = indptr
        cdef Entry[::1] entries = self.entries, out = self.copies
        cdef double[:, ::1] sums = moments
        cdef Weighing job
        if len(columns):
            job = Weighing(
                &entries[0], &starts[0], &pointers[0], &limits[0], &roots[0], &out[0],
                &sums[0, 0], &sums[1, 0],
            )
            run_parts(weigh_part, &job, n_parts, self.threads)
        return self.copies, indptr, moments[0], moments[1]

    cdef Py_ssize_t parts_for(self, Py_ssize_t n_entries, Py_ssize_t overhead) noexcept:
        return max(1, min(self.threads, n_entries // max(PART_ENTRIES, overhead)))

    cdef visit_rows(self, int64_t[:, ::1] cursors, const unsigned char[::1] is_wanted):
        cdef Entry[::1] out = self.entries
        cdef Gathering job = Gathering(
            self.matrix.rows, cursors.shape[0], &cursors[0, 0], NULL, &self.factors[0], &out[0]
        )
        if is_wanted is not None:
            job.is_wanted = &is_wanted[0]
        run_parts(gather_part, &job, job.n_parts, self.threads)


cdef void gather_part(void* context, Py_ssize_t part) noexcept nogil:
    cdef const Gathering* job = <Gathering*>context
    if index_bytes(&job.rows) == 4:
        gather_indexed(job, part, <const int32_t*>job.rows.indices)
    else:
        gather_indexed(job, part, <const int64_t*>job.rows.indices)


cdef inline void gather_indexed(
    const Gathering* job, Py_ssize_t part, const index_t* indices
) noexcept nogil:
    if value_bytes(&job.rows) == 8:
        gather_rows(job, part, indices, <const double*>job.rows.values)
    elif value_bytes(&job.rows) == 4:
        gather_rows(job, part, indices, <const float*>job.rows.values)
    else:
        gather_rows(job, part, indices, <const implicit_one*>job.rows.values)


cdef inline void gather_rows(
    const Gathering* job, Py_ssize_t part, const index_t* indices, const value_t* values
) noexcept nogil:
    cdef Rows rows = job.rows
    cdef int64_t* cursors = job.cursors + part * rows.n_columns
    cdef const unsigned char* is_wanted = job.is_wanted
    cdef Py_ssize_t found[RUN]
    cdef Py_ssize_t row, k, first, stop, count, column
    for row in range(part * rows.n_rows // job.n_parts, (part + 1) * rows.n_rows // job.n_parts):
        first = row_start(&rows, row)
        stop = first + row_length(&rows, row)
        if is_wanted == NULL:
            for k in range(first, stop):
                cursors[indices[k]] += 1
            continue
        while first < stop:
            count = 0
            for k in range(first, min(first + RUN, stop)):
                found[count] = k  # without a branch, which would often be mispredicted
                count += is_wanted[indices[k]]
            for k in range(count):
                column = indices[found[k]]
                job.out[cursors[column]] = Entry(
                    <float>(value_at(values, found[k]) * job.factors[column]), <int32_t>row
                )
                cursors[column] += 1
            first += RUN


cdef void weigh_part(void* context, Py_ssize_t part) noexcept nogil:
    cdef Weighing job = (<Weighing*>context)[0]
    cdef Py_ssize_t j, k
    cdef Entry entry
    cdef double root, square, product
    for j in range(job.limits[part], job.limits[part + 1]):
        square = product = 0
        for k in range(job.indptr[j + 1] - job.indptr[j]):
            entry = job.entries[job.starts[j] + k]
            root = job.roots[entry.row]
            entry.value = <float>(entry.value * root)
            job.out[job.indptr[j] + k] = entry
            square += <double>entry.value * entry.value
            product += entry.value * root
        job.squares[j], job.products[j] = square, product


def weigh_block(
    const float_t[:, ::1] array, const int64_t[::1] rows, const Py_ssize_t[::1] columns,
    const double[::1] centres, const double[::1] roots,
):
    """Some rows and columns of a dense matrix, less `centres`, and then a column of ones.

    Each row is multiplied by its root.
    """
    cdef Py_ssize_t i, j, size = columns.shape[0]
    block = np.empty((rows.shape[0], size + 1))
    cdef double[:, ::1] out = block
    cdef const float_t* row
    with nogil:
        for i in range(rows.shape[0]):
            row, out[i, size] = &array[rows[i], 0], roots[i]
            for j in range(size):
                out[i, j] = (row[columns[j]] - centres[j]) * out[i, size]
    return block
