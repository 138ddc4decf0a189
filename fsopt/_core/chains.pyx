"""Forward-backward, its derivative, and Viterbi. Memory is linear in rows times labels."""

import numpy as np

from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemv

from fsopt._core.matrix cimport Matrix, dense_dot, row_add
from fsopt._core.viterbi cimport best_labelling, largest, poll

# A product of two factors above exp(-300) is a normal number. A sum above 1e-100 does not miss
# the factors below it; a smaller one is taken again in logarithms.
cdef double LEAST_EXPONENT = -300, LEAST_SUM = 1e-100
cdef double NEGLIGIBLE = 1e-40


cdef inline double flushed_exp(double exponent) noexcept nogil:
    return exp(exponent) if exponent > LEAST_EXPONENT else 0


cdef inline void add_product(
    double* out, const double* vector, const double* square, int k
) noexcept nogil:
    """out += vector @ square."""
    cdef double one = 1
    cdef int stride = 1
    dgemv("N", &k, &k, &one, <double*>square, &k, <double*>vector, &stride, &one, out, &stride)


def viterbi(
    const int64_t[::1] offsets, const double[:, ::1] scores, const double[:, ::1] transitions
):
    """The best labelling of every sequence, as a label for each row."""
    cdef Py_ssize_t i, length, work = 0, k = scores.shape[1]
    labels = np.empty(scores.shape[0], np.int32)
    cdef int32_t[::1] out = labels
    cdef double[:, ::1] table = np.array(scores)
    with nogil:
        for i in range(offsets.shape[0] - 1):
            length = offsets[i + 1] - offsets[i]
            best_labelling(&table[offsets[i], 0], &transitions[0, 0], length, k, &out[offsets[i]])
            poll(&work, length * k * k)
    return labels


cdef class Gibbs:
    """The distributions over labellings in proportion to exp(score), as Markov chains.

    Row t takes label b after label a with probability in proportion to
    exp(transitions[a, b] + potentials[t, b]). `nodes` holds each row's marginals, and `edges` the
    weighted sum of the marginals of all neighbouring pairs.
    """

    cdef readonly object potentials, transitions, nodes, edges, log_partitions
    cdef const int64_t[::1] offsets
    cdef const double[::1] weights
    cdef double[:, ::1] ahead, exp_ahead, moves, exp_moves, inverse_sums, marginals
    cdef Py_ssize_t k
    cdef object departures, arrivals  # the factors of a row's weighted pair marginals
    cdef bint factorises

    def __init__(self, offsets, weights, scores, transitions):
        peaks = transitions.max(axis=1)
        self.offsets, self.weights, self.k = offsets, weights, len(transitions)
        self.ahead = self.potentials = np.array(scores, order="C")
        self.moves = self.transitions = transitions - peaks[:, None]
        self.exp_moves = np.exp(np.where(self.transitions > LEAST_EXPONENT, self.moves, -np.inf))
        self.exp_ahead, self.inverse_sums = np.empty(scores.shape), np.empty(scores.shape)
        self.marginals = self.nodes = np.zeros(scores.shape)
        self.edges, self.log_partitions = np.zeros(transitions.shape), np.zeros(len(weights))
        cdef double[:, ::1] edges = self.edges
        cdef double[::1] logs = self.log_partitions, shifts = peaks, line = np.empty(self.k)
        cdef Py_ssize_t i, work = 0
        with nogil:
            for i in range(self.weights.shape[0]):
                logs[i] = self.backward(i, &shifts[0], &line[0], &work)
                self.forward(i, &edges[0, 0], &line[0], &work)

    cdef double log_sum(self, Py_ssize_t t, Py_ssize_t a, double* line) noexcept nogil:
        """Leaves the distribution of row t's label after `a` in `line`, whatever the scale."""
        cdef Py_ssize_t b
        cdef double peak, total = 0
        for b in range(self.k):
            line[b] = self.moves[a, b] + self.ahead[t, b]
        peak = largest(line, self.k)
        for b in range(self.k):
            line[b] = flushed_exp(line[b] - peak)
            total += line[b]
        for b in range(self.k):
            line[b] /= total
        return peak + log(total)

    cdef inline void conditional(self, Py_ssize_t t, Py_ssize_t a, double* line) noexcept nogil:
        cdef Py_ssize_t b
        cdef double scale = self.inverse_sums[t, a]
        cdef const double* move = &self.exp_moves[a, 0]
        cdef const double* ahead = &self.exp_ahead[t, 0]
        if scale == 0:
            self.log_sum(t, a, line)
            return
        for b in range(self.k):
            line[b] = move[b] * ahead[b] * scale

    cdef double backward(
        self, Py_ssize_t i, const double* shifts, double* line, Py_ssize_t* work
    ) except? -1 nogil:
        cdef Py_ssize_t t, a, k = self.k, first = self.offsets[i]
        cdef double peak, total, removed = 0
        for t in range(self.offsets[i + 1] - 1, first - 1, -1):
            peak = largest(&self.ahead[t, 0], k)
            removed += peak
            for a in range(k):
                self.ahead[t, a] -= peak
                self.exp_ahead[t, a] = flushed_exp(self.ahead[t, a])
            if t == first:
                break
            for a in range(k):
                total = dense_dot(&self.exp_moves[a, 0], &self.exp_ahead[t, 0], k)
                if total > LEAST_SUM:
                    self.inverse_sums[t, a] = 1 / total
                    self.ahead[t - 1, a] += shifts[a] + log(total)
                else:
                    self.inverse_sums[t, a] = 0
                    self.ahead[t - 1, a] += shifts[a] + self.log_sum(t, a, line)
            poll(work, k * k)
        total = 0
        for a in range(k):
            total += self.exp_ahead[first, a]
        for a in range(k):
            self.marginals[first, a] = self.exp_ahead[first, a] / total
        return removed + log(total)

    cdef int forward(
        self, Py_ssize_t i, double* edges, double* line, Py_ssize_t* work
    ) except -1 nogil:
        cdef Py_ssize_t t, a, b, k = self.k
        cdef double mass, weighted
        cdef double* here
        for t in range(self.offsets[i] + 1, self.offsets[i + 1]):
            here = &self.marginals[t, 0]
            for a in range(k):
                mass = self.marginals[t - 1, a]
                if mass > NEGLIGIBLE:
                    self.conditional(t, a, line)
                    weighted = self.weights[i] * mass
                    for b in range(k):
                        here[b] += mass * line[b]
                        edges[a * k + b] += weighted * line[b]
            poll(work, k * k)
        return 0

    cdef void differentiate(
        self, Py_ssize_t i, double* rows, const double* pairs, double* edges, double* scratch
    ) noexcept nogil:
        """Turns a change of sequence i's scores, in `rows`, into the change of its marginals.

        `scratch` has room for the sequence and two more rows.
        """
        cdef Py_ssize_t t, a, b, k = self.k, first = self.offsets[i]
        cdef Py_ssize_t length = self.offsets[i + 1] - first
        cdef double* line = scratch
        cdef double* change = scratch + k
        cdef double* later = scratch + 2 * k  # the mean change of score after a row, by its label
        cdef double* here
        cdef double mass, base, flow, weight = self.weights[i]
        for t in range(length - 1, 0, -1):
            for a in range(k):
                if self.marginals[first + t - 1, a] > NEGLIGIBLE:
                    self.conditional(first + t, a, line)
                    base = dense_dot(line, pairs + a * k, k) + dense_dot(line, rows + t * k, k)
                    later[(t - 1) * k + a] = base
                    rows[(t - 1) * k + a] += base
        base = dense_dot(&self.marginals[first, 0], rows, k)
        for a in range(k):
            rows[a] = self.marginals[first, a] * (rows[a] - base)
        for t in range(1, length):
            here = rows + t * k
            memset(change, 0, k * sizeof(double))
            for a in range(k):
                mass = self.marginals[first + t - 1, a]
                if mass > NEGLIGIBLE:
                    self.conditional(first + t, a, line)
                    base = rows[(t - 1) * k + a] - mass * later[(t - 1) * k + a]
                    for b in range(k):
                        flow = line[b] * (base + mass * (pairs[a * k + b] + here[b]))
                        change[b] += flow
                        edges[a * k + b] += weight * flow
            for b in range(k):
                here[b] = change[b]

    def derivative(self, scores, const double[:, ::1] transitions):
        """The changes of `nodes` and `edges` along a change of the scores."""
        if self.departures is None:
            self.prepare_derivatives()
        if self.factorises:
            return self.factored_derivative(scores, np.asarray(transitions))
        nodes, edges = np.array(scores, order="C"), np.zeros((self.k, self.k))
        cdef double[:, ::1] rows = nodes, sums = edges
        cdef double[::1] scratch = np.empty((np.diff(self.offsets).max() + 2) * self.k)
        cdef Py_ssize_t i, work = 0
        with nogil:
            for i in range(self.weights.shape[0]):
                self.differentiate(
                    i, &rows[self.offsets[i], 0], &transitions[0, 0], &sums[0, 0], &scratch[0]
                )
                poll(&work, (self.offsets[i + 1] - self.offsets[i]) * self.k * self.k)
        return nodes, edges

    cdef prepare_derivatives(self):
        is_first = np.zeros(len(self.nodes), dtype=bool)
        is_first[np.asarray(self.offsets[: self.weights.shape[0]])] = True
        inverse_sums = np.asarray(self.inverse_sums)
        inverse_sums[is_first] = 0
        self.factorises = inverse_sums[~is_first].all()
        self.departures = np.roll(self.nodes, 1, axis=0) * inverse_sums
        row_weights = np.repeat(self.weights, np.diff(self.offsets))
        self.arrivals = row_weights[:, None] * self.exp_ahead

    cdef factored_derivative(self, scores, transitions):
        """`differentiate`, with most of the work in products of matrices.

        Unless a sum was taken in logarithms, row t takes b after a with the probability
        inverse_sums[t, a] exp_moves[a, b] exp_ahead[t, b].
        """
        moves = np.asarray(self.exp_moves)
        tilted = moves * transitions
        cdef double[:, ::1] backwards = np.ascontiguousarray(moves.T)
        cdef double[:, ::1] rows = np.array(scores, order="C")
        cdef double[:, ::1] later = self.exp_ahead @ tilted.T, nodes = self.departures @ tilted
        cdef double[::1] line = np.empty(self.k)
        cdef Py_ssize_t i, t, a, first, work = 0, k = self.k
        cdef double mean
        with nogil:
            for i in range(self.weights.shape[0]):
                first = self.offsets[i]
                for t in range(self.offsets[i + 1] - 1, first, -1):
                    for a in range(k):
                        line[a] = self.exp_ahead[t, a] * rows[t, a]
                    add_product(&later[t, 0], &line[0], &backwards[0, 0], k)
                    for a in range(k):
                        later[t, a] *= self.inverse_sums[t, a]
                        rows[t - 1, a] += later[t, a]
                mean = dense_dot(&self.marginals[first, 0], &rows[first, 0], k)
                for a in range(k):
                    nodes[first, a] = self.marginals[first, a] * (rows[first, a] - mean)
                    later[first, a] = 0
                for t in range(first + 1, self.offsets[i + 1]):
                    for a in range(k):  # from here on, `later` holds the change of `departures`
                        later[t, a] = nodes[t - 1, a] - self.marginals[t - 1, a] * later[t, a]
                        later[t, a] *= self.inverse_sums[t, a]
                    add_product(&nodes[t, 0], &later[t, 0], &self.exp_moves[0, 0], k)
                    for a in range(k):
                        nodes[t, a] *= self.exp_ahead[t, a]
                        nodes[t, a] += self.marginals[t, a] * rows[t, a]
                poll(&work, (self.offsets[i + 1] - first) * k * k)
        pairs = np.asarray(later).T @ self.arrivals + self.departures.T @ (self.arrivals * rows)
        return np.asarray(nodes), moves * pairs + transitions * self.edges

    def covariance(self, Matrix matrix):
        """The lower triangle of the weighted sum of the features' covariances, in one pass."""
        cdef Py_ssize_t k = self.k, width = matrix.rows.n_columns, emissions = k * width
        cdef Py_ssize_t i, t, j, b, column, length, work = 0, size = emissions + k * k
        cdef Py_ssize_t longest = np.diff(self.offsets).max()
        cdef double flow
        cdef double* target
        cdef const double* row
        result = np.zeros((size, size))
        cdef double[:, ::1] out = result, block = np.empty((longest, width))
        cdef double[:, ::1] rows = np.empty((longest, k))
        cdef double[::1] pairs = np.zeros(k * k), scratch = np.empty((longest + 2) * k)
        with nogil:
            for i in range(self.weights.shape[0]):
                length = self.offsets[i + 1] - self.offsets[i]
                memset(&block[0, 0], 0, length * width * sizeof(double))
                for t in range(length):
                    row_add(&matrix.rows, self.offsets[i] + t, 1, &block[t, 0])
                for j in range(size):
                    memset(&rows[0, 0], 0, length * k * sizeof(double))
                    if j < emissions:
                        for t in range(length):
                            rows[t, j // width] = block[t, j % width]
                    else:
                        pairs[j - emissions] = 1
                    self.differentiate(i, &rows[0, 0], &pairs[0], &out[j, emissions], &scratch[0])
                    if j >= emissions:
                        pairs[j - emissions] = 0
                    for b in range(min(k, j // width + 1)):
                        target = &out[j, b * width]
                        for t in range(length):
                            flow, row = self.weights[i] * rows[t, b], &block[t, 0]
                            for column in range(width):
                                target[column] += flow * row[column]
                    poll(&work, length * size)
        return np.tril(result)
