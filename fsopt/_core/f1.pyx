"""The F1 loss of Zhang, Saha and Vishwanathan (Section 5.4): its maximum, soft maximum and dual.

A labelling flips b of the P positives and c of the negatives, loses 1 - F1 = (b + c) / (2P - b + c)
and collects a gain for each flip. Every function takes each class's gains in descending order.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, floor, log, sqrt

import numpy as np

cdef double NEGLIGIBLE = 1e-22
cdef double LOG_NEGLIGIBLE = -50


cdef inline double loss(double b, double c, double n_positives) noexcept nogil:
    return (b + c) / (2 * n_positives - b + c)


cdef inline Py_ssize_t best_count(
    const double[::1] steps, Py_ssize_t b, Py_ssize_t c, double n_positives
) noexcept nogil:
    """The c that maximises loss(b, c) + sum(steps[:c]), given one that is not below it.

    The sum is concave in c, and its maximiser falls as b grows.
    """
    cdef double size
    while c > 0:
        size = 2 * n_positives - b + c
        if steps[c - 1] + 2 * (n_positives - b) / (size * (size - 1)) > 0:
            break
        c -= 1
    return c


def worst_counts(const double[::1] positives, const double[::1] negatives):
    """The counts b and c of the labelling with the greatest loss plus gains."""
    cdef Py_ssize_t b, c = negatives.shape[0], n = positives.shape[0], best_b = 0, best_c = 0
    cdef const double[::1] first = running_sums(positives), second = running_sums(negatives)
    cdef double value, best = -INFINITY
    with nogil:
        for b in range(n + 1):
            c = best_count(negatives, b, c, n)
            value = loss(b, c, n) + first[b] + second[c]
            if value > best:
                best, best_b, best_c = value, b, c
    return best_b, best_c


cdef double[::1] running_sums(const double[::1] values):
    """With compensation, and a zero in front."""
    cdef double[::1] sums = np.zeros(values.shape[0] + 1)
    cdef double term, lost = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            term = values[i] - lost
            sums[i + 1] = sums[i] + term
            lost = (sums[i + 1] - sums[i]) - term
    return sums


cdef class Lattice:
    """The paths of Figure 2 for one class, whose row k weighs w_k = exp(gain_k / smoothing).

    Column k holds the ratios w_k alpha_k(v - 1) / alpha_k(v), not the path weights alpha. They
    rise with v and, as the gains descend, never exceed k, so nothing overflows. A ratio that
    becomes negligible stays so, and its count v leaves the band of those still updated.
    """
    cdef const double[::1] gains
    cdef double smoothing
    cdef Py_ssize_t n, stride
    cdef double[::1] decays, steps
    cdef double[:, ::1] checkpoints
    cdef Py_ssize_t[::1] lowest

    def __init__(self, const double[::1] gains, double smoothing):
        self.gains, self.smoothing, self.n = gains, smoothing, gains.shape[0]
        self.stride = <Py_ssize_t>sqrt(self.n) + 1
        self.decays, self.steps = np.ones(self.n + 1), np.empty(self.n)
        self.checkpoints = np.empty((self.n // self.stride + 1, self.n + 1))
        self.lowest = np.ones(self.n + 1, np.intp)

    cdef void advance(
        self, Py_ssize_t k, const double* old, double* new, double* stays
    ) noexcept nogil:
        """Equation 63, from column k - 1 to k. stays[v] is P(row k is kept | v flips up to k)."""
        cdef Py_ssize_t v, low = self.lowest[k]
        cdef double decay = self.decays[k]
        for v in range(low, k):
            stays[v] = 1 / (1 + decay * old[v])
            new[v] = decay * old[v] * stays[v]
        stays[k], new[k] = 0, 1
        for v in range(low + 1, k + 1):
            new[v] *= 1 + decay * old[v - 1]

    cdef int forward(self) except -1:
        """Algorithm 5. It sets steps[v - 1] to smoothing * log(V(v) / V(v - 1))."""
        cdef double[:, ::1] columns = np.zeros((3, self.n + 1))
        cdef double* old = &columns[0, 0]
        cdef double* new = &columns[1, 0]
        cdef Py_ssize_t block, k, v, low = 1
        for block in range(self.checkpoints.shape[0]):
            with nogil:
                for v in range(low, block * self.stride + 1):
                    self.checkpoints[block, v] = old[v]
                for k in range(block * self.stride + 1, min((block + 1) * self.stride, self.n) + 1):
                    if k > 1:
                        self.decays[k] = exp(
                            (self.gains[k - 1] - self.gains[k - 2]) / self.smoothing
                        )
                    while low < k and self.decays[k] * old[low] < NEGLIGIBLE:
                        self.steps[low - 1] = self.gains[k - 2] - self.smoothing * log(old[low])
                        low += 1
                    self.lowest[k] = low
                    self.advance(k, old, new, &columns[2, 0])
                    old, new = new, old
            PyErr_CheckSignals()
        with nogil:
            for v in range(low, self.n + 1):
                self.steps[v - 1] = self.gains[self.n - 1] - self.smoothing * log(old[v])
        return 0

    cdef object backward(self, double[::1] masses):
        """Algorithm 6: each row's chance of a flip, from the chance of each count (overwritten)."""
        cdef double[::1] flips = np.empty(self.n)
        cdef double[:, ::1] columns = np.empty((2, self.n + 1))
        cdef double[:, ::1] stays = np.empty((self.stride, self.n + 1))
        cdef const double* old
        cdef Py_ssize_t block, first, last, k, v
        cdef double moved, total
        for block in range(self.checkpoints.shape[0] - 1, -1, -1):
            with nogil:
                first, last = block * self.stride + 1, min((block + 1) * self.stride, self.n)
                old = &self.checkpoints[block, 0]
                for k in range(first, last + 1):
                    self.advance(k, old, &columns[k % 2, 0], &stays[k - first, 0])
                    old = &columns[k % 2, 0]
                for k in range(last, first - 1, -1):
                    total = 0
                    for v in range(self.lowest[k], k + 1):
                        if masses[v] > NEGLIGIBLE:  # which also avoids slow subnormal numbers
                            moved = masses[v] * (1 - stays[k - first, v])
                            masses[v] -= moved
                            masses[v - 1] += moved
                            total += moved
                    flips[k - 1] = min(total, 1.0)
            PyErr_CheckSignals()
        return flips.base


def soft_maximum(const double[::1] positives, const double[::1] negatives, double smoothing):
    """smoothing * log Z, the expected loss, and the chances of a flip within each class."""
    cdef Lattice upper = Lattice(positives, smoothing), lower = Lattice(negatives, smoothing)
    upper.forward()
    lower.forward()
    cdef const double[::1] first = running_sums(upper.steps), second = running_sums(lower.steps)
    cdef Py_ssize_t n = positives.shape[0], m = negatives.shape[0], b, c = m, side
    cdef double[::1] b_masses = np.zeros(n + 1), c_masses = np.zeros(m + 1)
    cdef Py_ssize_t[::1] modes = np.empty(n + 1, np.intp)
    cdef double peak = -INFINITY, total = 0, expected = 0, lost, exponent, mass
    with nogil:
        for b in range(n + 1):
            c = best_count(lower.steps, b, c, n)
            modes[b] = c
            peak = max(peak, loss(b, c, n) + first[b] + second[c])
    for b in range(n + 1):
        with nogil:
            for side in range(2):
                c = modes[b] + side
                while 0 <= c <= m:
                    lost = loss(b, c, n)
                    exponent = (lost + first[b] + second[c] - peak) / smoothing
                    if exponent < LOG_NEGLIGIBLE:
                        break
                    mass = exp(min(exponent, 0.0))
                    b_masses[b] += mass
                    c_masses[c] += mass
                    expected += mass * lost
                    c += 2 * side - 1
            total += b_masses[b]
        PyErr_CheckSignals()
    return (
        peak + smoothing * log(total),
        expected / total,
        upper.backward(np.divide(b_masses, total)),
        lower.backward(np.divide(c_masses, total)),
    )


def allot_false_positives(const double[::1] chances, const double[::1] budgets):
    """The mean c for each b that maximises the expected loss, where b has the given chances.

    The sum of chances * c over the first j values of b is at most budgets[j]. A span shares its
    budget at one price; if that overdraws a prefix, the worst prefix is tight and splits the span.
    """
    cdef Py_ssize_t n = chances.shape[0], start = 0, stop, split, b, depth = 1
    cdef double[::1] counts = np.zeros(n)
    cdef Py_ssize_t[::1] stops = np.full(n + 1, n, np.intp)
    cdef double spent, worst
    while depth:
        with nogil:
            stop = stops[depth - 1]
            share_budget(chances, start, stop, budgets[stop] - budgets[start], counts)
            spent, worst, split = budgets[start], 1e-15 * budgets[stop], stop
            for b in range(start, stop - 1):
                spent += chances[b] * counts[b]
                if chances[b] > 0 and spent - budgets[b + 1] > worst:
                    worst, split = spent - budgets[b + 1], b + 1
            if split < stop:
                stops[depth] = split
                depth += 1
            else:
                start, depth = stop, depth - 1
        PyErr_CheckSignals()
    return counts.base


cdef inline double demand(Py_ssize_t b, double n_positives, double worth) noexcept nogil:
    """How many false positives each add at least 1 / worth to the loss."""
    return max(0.0, floor(0.5 + sqrt(0.25 + 2 * (n_positives - b) * worth)) - 2 * n_positives + b)


cdef void share_budget(
    const double[::1] chances, Py_ssize_t start, Py_ssize_t stop, double budget, double[::1] counts
) noexcept nogil:
    cdef Py_ssize_t b, _halving, n = chances.shape[0] - 1, n_live = 0
    cdef double low = 1, high = 1e30, below = 0, above = 0, middle, spent, share
    cdef double least = INFINITY, mass = 0
    for b in range(start, stop):
        counts[b] = 0
        if chances[b] > 0 and b < n:  # with every positive flipped, the loss is 1 whatever c is
            n_live, mass, least = n_live + 1, mass + chances[b], min(least, chances[b])
            above += chances[b] * demand(b, n, high)
    if n_live == 0 or budget <= 0:
        return
    if n_live == 1 or above <= budget:
        for b in range(start, min(stop, n)):
            if chances[b] > 0:
                counts[b] = min(budget / mass, 1e15)
        return
    for _halving in range(56):
        middle, spent = sqrt(low * high), 0
        for b in range(start, stop):
            if chances[b] > 0:
                spent += chances[b] * demand(b, n, middle)
        if spent > budget:
            high, above = middle, spent
        else:
            low, below = middle, spent
        if above - below < 1.5 * least:
            break
    share = (budget - below) / (above - below)
    for b in range(start, stop):
        if chances[b] > 0:
            counts[b] = (1 - share) * demand(b, n, low) + share * demand(b, n, high)
