"""Epochs of dual coordinate ascent, with shrinking.

Hsieh, Chang, Lin, Keerthi and Sundararajan, "A dual coordinate descent method for large-scale
linear SVM". The slopes a give the point x = soft(-X'(w a) / l2, l1 / l2).
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint64_t

from .losses cimport (
    Loss, conjugate_at, conjugate_prox, highest_slope, kink, loss_at, lowest_slope,
)
from .matrix cimport Matrix, Rows, row_add, row_dot, row_length
from .row_visits cimport (
    AHEAD, VISIT_COST, prefetch, prefetch_rows, row_start, shuffle, threshold_row, value_bytes,
)

import numpy as np

# A row at a bound is set aside once its slack is this many times the typical violation.
cdef double MARGIN = 1.5

# What a step needs of its row, together in one cache line.
cdef struct Coordinate:
    double slope
    double target
    double weight
    double step


cdef inline double row_square(const Rows* rows, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t k, first = row_start(rows, row), length = row_length(rows, row)
    cdef const double* doubles = <const double*>rows.values
    cdef const float* singles = <const float*>rows.values
    cdef double total = 0
    if value_bytes(rows) == 0:
        return length
    if value_bytes(rows) == 8:
        for k in range(first, first + length):
            total += doubles[k] * doubles[k]
    else:
        for k in range(first, first + length):
            total += <double>singles[k] * singles[k]
    return total


def row_squares(Matrix matrix not None):
    """The squared norm of each row."""
    squares = np.empty(matrix.rows.n_rows)
    cdef double[::1] out = squares
    cdef Py_ssize_t row
    with nogil:
        for row in range(matrix.rows.n_rows):
            out[row] = row_square(&matrix.rows, row)
    return squares


cdef class Epochs:
    """Works in place on `table`, whose columns are those of `Coordinate`, and on `sums` and `x`.

    `sums` is -X'(w a) / l2 and `x` its soft threshold at `level`; at level 0 they are one array.
    """

    cdef Matrix matrix
    cdef Loss loss
    cdef double[:, ::1] table
    cdef double[::1] sums, x
    cdef int64_t[::1] active
    cdef double l2, level, price, margin
    cdef uint64_t random_state
    cdef Py_ssize_t n_active
    cdef readonly double intercept, imbalance
    cdef public double stiffness

    def __init__(
        self, Matrix matrix not None, Loss loss, table, sums, x, double l2, double level,
        uint64_t seed,
    ):
        self.matrix, self.loss, self.table, self.sums, self.x = matrix, loss, table, sums, x
        self.l2, self.level, self.random_state = l2, level, seed
        self.active = np.empty(matrix.rows.n_rows + 2 * AHEAD, dtype=np.int64)

    def free_intercept(self, double intercept, double imbalance, double price):
        """Makes the intercept the multiplier of w.a = 0, with the penalty `stiffness`.

        `imbalance` is w.a now, and each unit of it counts as `price` in the gap.
        """
        self.intercept, self.imbalance, self.price = intercept, imbalance, price

    def select(self, const double[::1] scores):
        """Activates the rows that could move soon. Returns the risk and the rows' gap."""
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Coordinate at
        cdef Py_ssize_t row, count = 0, movers = 0
        cdef double value, slack, risk = 0, gap = 0, squares = 0
        with nogil:
            for row in range(scores.shape[0]):
                at = table[row]
                value = loss_at(&self.loss, at.target, scores[row]).value
                risk += at.weight * value
                gap += at.weight * row_gap(&self.loss, &at, scores[row], value)
                slack = slack_of(&self.loss, &at, scores[row])
                movers += slack < 0
                squares += min(slack, 0.0) * min(slack, 0.0)
            self.margin = MARGIN * sqrt(squares / max(movers, 1))
            for row in range(scores.shape[0]):
                self.active[count] = row
                slack = slack_of(&self.loss, table + row, scores[row])
                count += (slack <= self.margin) & (table[row].weight > 0)
        self.n_active = count
        return risk, gap + self.price * fabs(self.imbalance)

    def run(self, double goal, Py_ssize_t budget):
        """Epochs until the active rows' gap is at most `goal`, or `budget` entries are read.

        Returns the entries read.
        """
        cdef Py_ssize_t read = 0
        cdef double gap = INFINITY
        with nogil:
            while gap > max(goal, 0.0) and read < budget:
                shuffle(&self.active[0], self.n_active, self.matrix.n_entries, &self.random_state)
                gap = self.epoch(&read)
        return read

    cdef double epoch(self, Py_ssize_t* read) noexcept nogil:
        cdef Rows rows = self.matrix.rows
        cdef Loss loss = self.loss
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Coordinate* at
        cdef int64_t* active = &self.active[0]
        cdef double* x = &self.x[0]
        cdef double* sums = &self.sums[0]
        cdef Py_ssize_t place, row, kept = 0, movers = 0, cost = VISIT_COST
        cdef double score, slack, slope, change, gap = 0, squares = 0, ascent = 0
        cdef double intercept = self.intercept, imbalance = self.imbalance
        cdef double margin = self.margin, stiffness = self.stiffness, inverse_l2 = 1 / self.l2
        for place in range(self.n_active):
            prefetch(table + active[place + 2 * AHEAD])
            prefetch_rows(&rows, active + place)

            row = active[place]
            at = table + row
            cost += row_length(&rows, row) + VISIT_COST
            score = row_dot(&rows, row, x) + intercept
            slack = slack_of(&loss, at, score)
            active[kept] = row
            kept += slack <= margin
            if slack >= 0:
                continue
            movers += 1
            squares += slack * slack
            gap += at.weight * row_gap(&loss, at, score, loss_at(&loss, at.target, score).value)
            slope = conjugate_prox(&loss, at.target, at.slope + at.step * score, at.step)
            change = at.weight * (slope - at.slope)
            ascent += fabs(change * slack)
            at.slope = slope
            imbalance += change
            intercept -= stiffness * change
            row_add(&rows, row, -change * inverse_l2, sums)
            if self.level > 0:
                threshold_row(&rows, row, sums, self.level, x)
        # The multiplier moves once the epochs gain less than its move would.
        if stiffness * imbalance * imbalance >= 0.1 * ascent:
            intercept -= stiffness * imbalance
        self.intercept, self.imbalance, self.n_active = intercept, imbalance, kept
        self.margin = MARGIN * sqrt(squares / max(movers, 1))
        read[0] += cost
        return gap + (self.price * fabs(imbalance) if kept else 0)


cdef inline double row_gap(
    const Loss* loss, const Coordinate* at, double score, double value
) noexcept nogil:
    """The slack of the Fenchel-Young inequality."""
    return value + conjugate_at(loss, at.target, at.slope) - at.slope * score


cdef inline double slack_of(const Loss* loss, const Coordinate* at, double score) noexcept nogil:
    """How far the score may move before the slope must. Negative once it is overdue."""
    cdef double pull, room_up, room_down
    if loss.logistic:
        return -4 * fabs(loss_at(loss, at.target, score).slope - at.slope)
    pull = score - kink(loss, at.target) - loss.band * at.slope
    room_up = INFINITY if at.slope >= highest_slope(loss, at.target) else -pull
    room_down = INFINITY if at.slope <= lowest_slope(loss, at.target) else pull
    return min(room_up, room_down)
