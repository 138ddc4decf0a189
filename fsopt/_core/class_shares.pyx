"""The work of the multiclass interior-point method on tables of a row by a class."""

from libc.math cimport INFINITY
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from .matrix cimport Matrix, Rows, dense_dot, row_add
from .quad cimport Quad, fill, load_doubles, multiply_add, store
from .team cimport run_parts

import numpy as np

cdef enum:
    PANEL = 128  # rows that go to BLAS at once
    BLOCK = 2048  # rows whose factors stay in the cache while each class is looked for

cdef struct Pairs:
    Rows rows
    const double* factors
    const double* floors
    double* out
    double* room
    Py_ssize_t room_size  # of each part
    int n_classes
    int size  # of a packed triangle
    int n_parts


cdef class Balance:
    """Subtracts from each row its mean under `ratios`, which span many orders of magnitude."""

    cdef readonly object ratios, totals
    cdef Py_ssize_t[::1] heaviest

    def __init__(self, ratios):
        self.ratios, self.heaviest = ratios, ratios.argmax(axis=1)
        self.totals = ratios @ np.ones(ratios.shape[1])

    def centre(self, values):
        return self.centred(values, False)

    def flows(self, values):
        """The centred values times the ratios."""
        return self.centred(values, True)

    cdef centred(self, const double[:, ::1] values, bint is_weighted):
        result = np.empty_like(self.ratios)
        cdef const double[:, ::1] ratios = self.ratios
        cdef const double[::1] totals = self.totals
        cdef double[:, ::1] out = result
        cdef Py_ssize_t row, k, n_classes = out.shape[1]
        cdef double origin, mean
        with nogil:
            for row in range(out.shape[0]):
                # Measured from the heaviest entry, that entry's tiny deviation keeps its digits.
                origin = values[row, self.heaviest[row]]
                for k in range(n_classes):
                    out[row, k] = values[row, k] - origin
                mean = dense_dot(&ratios[row, 0], &out[row, 0], n_classes) / totals[row]
                for k in range(n_classes):
                    out[row, k] = (out[row, k] - mean) * (ratios[row, k] if is_weighted else 1)
        return result


def approach_rates(const double[:, ::1] values, const double[:, ::1] changes):
    """The reciprocal of the step at which each row of positive values first meets zero."""
    result = np.empty(values.shape[0])
    cdef double[::1] out = result, ratios = np.empty(values.shape[1])
    cdef Py_ssize_t row, k
    cdef double least, total
    with nogil:
        for row in range(values.shape[0]):
            for k in range(values.shape[1]):
                ratios[k] = changes[row, k] / values[row, k]
            least, total = INFINITY, 0
            for k in range(values.shape[1]):
                least, total = min(least, ratios[k]), total + ratios[k]
            out[row] = -least if total == total else total
    return result


def lifted(
    const double[:, ::1] slacks, const double[:, ::1] changes, double step, double kept,
    double lift,
):
    """The slacks after a step. A row that would fall below the share `kept` is raised."""
    result = np.empty((slacks.shape[0], slacks.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t row, k
    cdef double shortfall, moved
    with nogil:
        for row in range(out.shape[0]):
            shortfall = 0
            for k in range(out.shape[1]):
                out[row, k] = moved = slacks[row, k] + step * changes[row, k]
                shortfall = max(shortfall, kept * slacks[row, k] - moved)
            if shortfall > 0:
                for k in range(out.shape[1]):
                    out[row, k] += lift * shortfall
    return result


def pair_sums(
    Matrix matrix not None, const double[:, ::1] factors, const double[::1] floors, int threads
):
    """The sums of factors[k] factors[l] row row', each as a packed lower triangle.

    A class is heavy in a row if its factor is above the row's floor. A pair counts in the rows
    where one of the two is heavy. Its sum is that of the entries [k, l] and [l, k].
    """
    cdef int n_classes = factors.shape[1], width = matrix.rows.n_columns
    cdef int size = width * (width + 1) // 2
    cdef int n_parts = min(threads, n_classes) if factors.shape[0] > BLOCK else 1
    result = np.zeros((n_classes, n_classes, size))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] room = np.zeros((n_parts, PANEL * (size + n_classes) + width + 16))
    cdef Pairs job = Pairs(
        matrix.rows, &factors[0, 0], &floors[0], &out[0, 0, 0], &room[0, 0], room.shape[1],
        n_classes, size, n_parts,
    )
    run_parts(sum_pairs, &job, n_parts, threads)
    return result


cdef void sum_pairs(void* context, Py_ssize_t part) noexcept nogil:
    """A part takes some of the heavy classes."""
    cdef Pairs job = (<Pairs*>context)[0]
    cdef double* masses = job.room + part * job.room_size
    cdef double* squares = masses + PANEL * job.n_classes
    cdef double* line = squares + PANEL * job.size + 4
    cdef const double* factors
    cdef Py_ssize_t heavy, block, row, stop, k
    cdef int count
    cdef double one = 1
    for block in range((job.rows.n_rows - 1) // BLOCK + 1):
        stop = min((block + 1) * BLOCK, job.rows.n_rows)
        for heavy in range(job.n_classes):
            if heavy % job.n_parts != part:
                continue
            count = 0
            for row in range(block * BLOCK, stop):
                factors = job.factors + row * job.n_classes
                if factors[heavy] > job.floors[row]:
                    for k in range(job.n_classes):
                        masses[count * job.n_classes + k] = factors[k] * (
                            (k > heavy) | (factors[k] <= job.floors[row])
                        )
                    square_row(&job.rows, row, factors[heavy], line, squares + count * job.size)
                    count += 1
                if count == PANEL or (count and row == stop - 1):
                    dgemm(
                        "N", "T", &job.size, &job.n_classes, &count, &one, squares, &job.size,
                        masses, &job.n_classes, &one, job.out + heavy * job.n_classes * job.size,
                        &job.size,
                    )
                    count = 0


cdef inline void square_row(
    const Rows* rows, Py_ssize_t row, double factor, double* line, double* packed
) noexcept nogil:
    """Four entries at a time, so it reads and writes up to three beyond the ends."""
    cdef Py_ssize_t i, j
    cdef Quad scaled, zero = fill(0)
    memset(line, 0, rows.n_columns * sizeof(double))
    row_add(rows, row, 1, line)
    for i in range(rows.n_columns):
        scaled = fill(factor * line[i])
        for j in range(i // 4 + 1):
            store(packed + 4 * j, multiply_add(scaled, load_doubles(line + 4 * j), zero))
        packed += i + 1
