"""Epochs of dual coordinate ascent, with shrinking.

Hsieh, Chang, Lin, Keerthi and Sundararajan, "A dual coordinate descent method for large-scale
linear SVM". The slopes a give the point x = soft(-X'(w a) / l2, l1 / l2).
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from .losses cimport (
    LOGISTIC, PIECEWISE, Loss, clip, conjugate_at, conjugate_prox, highest_slope, kink, loss_at,
    lowest_slope, sigmoid,
)
from .matrix cimport Matrix, Rows, dense_dot, row_add, row_dot, row_length
from .row_epochs cimport RowEpochs
from .row_visits cimport (
    AHEAD, VISIT_COST, prefetch, prefetch_rows, row_start, shuffle, threshold_row, value_bytes,
)

import numpy as np

# A row at a bound is set aside once its slack is this many times the typical violation.
cdef double MARGIN = 1.5
# Nearly equal rows undo each other's steps, and soon hold most of the gap. So after an epoch, the
# rows whose violation was over HOT times the typical one are visited again, while still in cache.
cdef double HOT = 2
cdef double HOT_SHARE = 0.3  # of the epoch's visits, which those may add
cdef Py_ssize_t MOST_REVISITS = 8

# What a step needs of its row, together in one cache line.
cdef struct Coordinate:
    double slope
    double target
    double weight
    double step

# What the visits to some rows met and did.
cdef struct Tally:
    Py_ssize_t kept
    Py_ssize_t movers
    Py_ssize_t cost
    double gap
    double squares  # of the movers' violations
    double ascent


cdef inline double row_square(const Rows* rows, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t k, first = row_start(rows, row), length = row_length(rows, row)
    cdef const float* singles = <const float*>rows.values
    cdef double total = 0
    if value_bytes(rows) == 0:
        return length
    if value_bytes(rows) == 8:
        return dense_dot(<const double*>rows.values + first, <double*>rows.values + first, length)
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


cdef class Epochs(RowEpochs):
    """The columns of `table` are those of `Coordinate`, and `sums` is -X'(w a) / l2."""

    cdef Loss loss
    cdef int64_t[::1] hot
    cdef double[::1] slacks  # of the rows that the last visits kept

    def __init__(self, Matrix matrix not None, Loss loss, table, sums, x, l2, level, seed):
        super().__init__(matrix, table, sums, x, l2, level, seed)
        self.loss = loss
        self.hot, self.slacks = np.empty_like(self.active), np.empty(len(self.active))

    def stiffen(self, double stiffness, const double[::1] curvatures, double longest_step):
        """Sets the steps. The penalty acts like a constant column of square l2 * stiffness."""
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Py_ssize_t row
        cdef double least = 1 / longest_step
        self.stiffness = stiffness
        for row in range(curvatures.shape[0]):
            table[row].step = 1 / (table[row].weight * (curvatures[row] + stiffness) + least)

    def select(self, const double[::1] scores):
        """Activates the rows that could move soon. Returns the risk and the rows' gap."""
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Coordinate at
        cdef Loss loss = self.loss
        cdef double* slacks = &self.slacks[0]
        cdef int64_t* active = &self.active[0]
        cdef Py_ssize_t row, count = 0, movers = 0
        cdef double value, slack, risk = 0, gap = 0, squares = 0
        with nogil:
            for row in range(scores.shape[0]):
                at = table[row]
                value = loss_at(&loss, at.target, scores[row]).value
                risk += at.weight * value
                gap += at.weight * row_gap(&loss, &at, scores[row], value)
                slack = slack_of(&loss, &at, scores[row])
                slacks[row] = slack if at.weight > 0 else INFINITY
                movers += slack < 0
                squares += min(slack, 0.0) * min(slack, 0.0)
            self.margin = MARGIN * sqrt(squares / max(movers, 1))
            for row in range(scores.shape[0]):
                active[count] = row
                count += slacks[row] <= self.margin
        self.n_active = count
        return risk, gap + self.price * fabs(self.imbalance)

    cdef double epoch(self, double goal, Py_ssize_t* read) noexcept nogil:
        cdef Py_ssize_t n_visited = self.n_active
        cdef Tally tally = self.visit(&self.active[0], n_visited, self.margin)
        cdef double typical = sqrt(tally.squares / max(tally.movers, 1))
        # The multiplier moves once the epochs gain less than its move would.
        if self.stiffness * self.imbalance * self.imbalance >= 0.1 * tally.ascent:
            self.intercept -= self.stiffness * self.imbalance
        self.n_active, self.margin = tally.kept, MARGIN * typical
        read[0] += tally.cost
        cdef double gap = tally.gap + (self.price * fabs(self.imbalance) if tally.kept else 0)
        if gap > goal:
            read[0] += self.revisit(-HOT * typical, HOT_SHARE * n_visited)
        return gap

    cdef Py_ssize_t revisit(self, double limit, double most_visits) noexcept nogil:
        """Visits the rows whose slack was below `limit`. Returns the entries read."""
        cdef Py_ssize_t place, _round, count = 0, read = 0
        for place in range(self.n_active):
            self.hot[count] = self.active[place]
            count += self.slacks[place] < limit
        if count < 2:
            return 0
        for _round in range(min(MOST_REVISITS, <Py_ssize_t>(most_visits / count))):
            shuffle(&self.hot[0], count, &self.matrix.rows, &self.random_state)
            read += self.visit(&self.hot[0], count, INFINITY).cost
        return read

    cdef Tally visit(self, int64_t* order, Py_ssize_t count, double margin) noexcept nogil:
        """Steps on each row in turn, and keeps in `order` those with a slack within `margin`."""
        cdef Rows rows = self.matrix.rows
        cdef Loss loss = self.loss
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Coordinate* at
        cdef double* x = &self.x[0]
        cdef double* sums = &self.sums[0]
        cdef double* slacks = &self.slacks[0]
        cdef Py_ssize_t place, row, kept = 0, movers = 0, cost = VISIT_COST
        cdef double score, slack, slope, change, share = 0, gap = 0, squares = 0, ascent = 0
        cdef double intercept = self.intercept, imbalance = self.imbalance
        cdef double stiffness = self.stiffness, inverse_l2 = 1 / self.l2
        for place in range(count):
            prefetch(table + order[place + 2 * AHEAD])
            prefetch_rows(&rows, order + place)

            row = order[place]
            at = table + row
            cost += row_length(&rows, row) + VISIT_COST
            score = row_dot(&rows, row, x) + intercept
            if loss.kind == LOGISTIC:
                share = sigmoid(-at.target * score)
                slack = -4 * fabs(share - fabs(at.slope))
            else:
                slack = slack_of(&loss, at, score)
            order[kept], slacks[kept] = row, slack
            kept += slack <= margin
            if slack >= 0:
                continue
            movers += 1
            squares += slack * slack
            if loss.kind == LOGISTIC:
                gap += at.weight * rough_divergence(fabs(at.slope), share)
                slope = -at.target * next_share(fabs(at.slope), -at.target * score, share, at.step)
            else:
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
        self.intercept, self.imbalance = intercept, imbalance
        return Tally(kept, movers, cost, gap, squares, ascent)


cdef inline double next_share(double old, double error, double share, double step) noexcept nogil:
    """The logistic loss's `conjugate_prox`, as a share, to within 2% of the change that it makes.

    It is sigmoid(v), where step (v - error) + sigmoid(v) = old. `share` is sigmoid(error). Newton's
    method from there needs one step or two, and is monotone if it stays on the root's side of 0.
    """
    cdef double bend, move, v = error
    cdef double side = 1.0 if old + step * error > 0.5 else -1.0
    cdef int _iteration
    if side * v < 0:
        v, share = 0, 0.5
    for _iteration in range(800):
        bend = share * (1 - share)
        move = (old - share - step * (v - error)) / (step + bend)
        if fabs(move) < 0.03:
            return clip(share + bend * move, 0, 1)
        v = side * max(side * (v + move), 0.0)
        share = sigmoid(v)
    return share


cdef inline double rough_divergence(double old, double share) noexcept nogil:
    """The logistic loss's `row_gap` without a logarithm. It is exact to the third order."""
    cdef double between = (old + 2 * share) / 3
    return (old - share) * (old - share) / (2 * between * (1 - between) + 1e-300)


cdef inline double row_gap(
    const Loss* loss, const Coordinate* at, double score, double value
) noexcept nogil:
    """The slack of the Fenchel-Young inequality."""
    return value + conjugate_at(loss, at.target, at.slope) - at.slope * score


cdef inline double slack_of(const Loss* loss, const Coordinate* at, double score) noexcept nogil:
    """How far the score may move before the slope must. Negative once it is overdue."""
    cdef double pull, room_up, room_down
    if loss.kind != PIECEWISE:
        return -4 * fabs(loss_at(loss, at.target, score).slope - at.slope)
    pull = score - kink(loss, at.target) - loss.band * at.slope
    # Without a branch: which bound a slope rests on is as good as random.
    room_up = 1e300 * <double>(at.slope >= highest_slope(loss, at.target)) - pull
    room_down = 1e300 * <double>(at.slope <= lowest_slope(loss, at.target)) + pull
    return min(room_up, room_down)
