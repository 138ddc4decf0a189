"""Block-coordinate pairwise Frank-Wolfe steps on the dual of a max-margin chain."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from fsopt._core.matrix cimport Matrix, row_add, row_dot, row_length
from fsopt._core.viterbi cimport poll


cdef class Ascent:
    """Each sequence mixes a few labellings, and `x` is the primal point of those mixtures.

    Slot j of sequence i is `labellings[j, rows of i]`, with probability `shares[i, j]`. A slot
    whose share is zero is free. The caller's three arrays are changed in place.
    """

    cdef Matrix matrix
    cdef const int64_t[::1] offsets
    cdef const int32_t[::1] truth
    cdef const double[::1] rates  # each sequence's weight over l2
    cdef int32_t[:, ::1] labellings
    cdef double[:, ::1] shares
    cdef double[::1] x, scratch, values, label_scores
    cdef int64_t[::1] scored, live
    cdef Py_ssize_t k, width, entries
    cdef int64_t stamp

    def __init__(self, matrix, offsets, truth, rates, labellings, shares, x, n_labels):
        self.matrix, self.offsets, self.truth, self.rates = matrix, offsets, truth, rates
        self.labellings, self.shares, self.x = labellings, shares, x
        self.k, self.width = n_labels, self.matrix.rows.n_columns
        self.scratch, self.label_scores = np.zeros(len(x)), np.empty(n_labels)
        self.values, self.live = np.empty(len(labellings)), np.empty(len(labellings), np.int64)
        self.scored, self.stamp = np.zeros(n_labels, np.int64), 0

    def sweep(self, const int64_t[::1] order, const int32_t[::1] candidates):
        """Steps in each sequence, towards its candidate or the best labelling it already has.

        Returns the rise of the dual times 1/l2, and the entries of the data that were read.
        """
        cdef Py_ssize_t place, i, work = 0
        cdef double rise = 0
        self.entries = 0
        with nogil:
            for place in range(order.shape[0]):
                i = order[place]
                rise += self.visit(i, &candidates[0])
                poll(&work, (self.offsets[i + 1] - self.offsets[i]) * self.k * 64)
        return rise, self.entries

    cdef Py_ssize_t gather(self, Py_ssize_t i, const int32_t* candidate) noexcept nogil:
        """Lists the slots in use, and the candidate's, in `live`."""
        cdef Py_ssize_t j, t, count = 0, free = -1
        cdef Py_ssize_t first = self.offsets[i], stop = self.offsets[i + 1]
        cdef bint known = False
        for j in range(self.shares.shape[1]):
            if self.shares[i, j] > 0:
                self.live[count] = j
                count += 1
                t = first
                while not known and t < stop and self.labellings[j, t] == candidate[t]:
                    t += 1
                known = known or t == stop
            elif free < 0:
                free = j
        if known or free < 0:
            return count
        for t in range(first, stop):
            self.labellings[free, t] = candidate[t]
        self.live[count] = free
        return count + 1

    cdef void score(self, Py_ssize_t i, Py_ssize_t count) noexcept nogil:
        """The loss plus score of each live labelling, without the rows where all agree."""
        cdef Py_ssize_t j, t, b, k = self.k, first = self.offsets[i]
        cdef const double* transitions = &self.x[k * self.width]
        cdef bint differ, differed = False
        for j in range(count):
            self.values[j] = 0
        for t in range(first, self.offsets[i + 1]):
            b, j = self.labellings[self.live[0], t], 1
            while j < count and self.labellings[self.live[j], t] == b:
                j += 1
            differ = j < count
            if differ:
                self.stamp += 1
                self.entries += row_length(&self.matrix.rows, t)
                for j in range(count):
                    b = self.labellings[self.live[j], t]
                    if self.scored[b] != self.stamp:
                        self.scored[b] = self.stamp
                        self.label_scores[b] = (b != self.truth[t]) + row_dot(
                            &self.matrix.rows, t, &self.x[b * self.width]
                        )
                    self.values[j] += self.label_scores[b]
            if t > first and (differ or differed):
                for j in range(count):
                    b = self.live[j]
                    self.values[j] += transitions[
                        self.labellings[b, t - 1] * k + self.labellings[b, t]
                    ]
            differed = differ

    cdef double along(
        self, Py_ssize_t i, Py_ssize_t to, Py_ssize_t away, double scale, double* vector
    ) noexcept nogil:
        """Adds `scale` times the labellings' difference in features to `vector`.

        With a scale of zero it returns their inner product instead.
        """
        cdef const int32_t* up = &self.labellings[to, 0]
        cdef const int32_t* down = &self.labellings[away, 0]
        cdef Py_ssize_t t, plus, minus, k = self.k, width = self.width, first = self.offsets[i]
        cdef double total = 0
        for t in range(first, self.offsets[i + 1]):
            if up[t] != down[t]:
                if scale == 0:
                    total += row_dot(&self.matrix.rows, t, vector + up[t] * width)
                    total -= row_dot(&self.matrix.rows, t, vector + down[t] * width)
                else:
                    row_add(&self.matrix.rows, t, scale, vector + up[t] * width)
                    row_add(&self.matrix.rows, t, -scale, vector + down[t] * width)
            if t > first:
                plus, minus = k * (width + up[t - 1]) + up[t], k * (width + down[t - 1]) + down[t]
                if plus != minus:
                    total += vector[plus] - vector[minus]
                    vector[plus] += scale
                    vector[minus] -= scale
        return total

    cdef double visit(self, Py_ssize_t i, const int32_t* candidate) noexcept nogil:
        cdef Py_ssize_t j, to = 0, away = -1, count = self.gather(i, candidate)
        cdef double slope, curvature, step, merit, most = 0
        if count == 1:
            return 0
        self.score(i, count)
        for j in range(count):
            if self.values[j] > self.values[to]:
                to = j
        for j in range(count):
            merit = self.values[to] - self.values[j]
            if merit > most and self.shares[i, self.live[j]] > 0:
                away, most = j, merit
        if away < 0:
            return 0
        slope, to, away = most, self.live[to], self.live[away]
        self.along(i, to, away, 1, &self.scratch[0])
        curvature = self.rates[i] * max(0.0, self.along(i, to, away, 0, &self.scratch[0]))
        self.along(i, to, away, -1, &self.scratch[0])
        step = self.shares[i, away]
        if curvature * step > slope:
            step = slope / curvature
        self.shares[i, to] += step
        self.shares[i, away] -= step
        self.along(i, to, away, -step * self.rates[i], &self.x[0])
        return self.rates[i] * step * (slope - curvature * step / 2)
