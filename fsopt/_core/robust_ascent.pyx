"""Epochs of dual coordinate ascent on the robust hinge loss, with shrinking.

At a threshold t, a row with shortfall e = 1 - y s has the loss whose derivative in e is 0 for
e < 0, and the row's ratio max(0, 1 + (e - t) / penalty) for e > 0. Its dual variable is that
derivative, its *pull*. The pulls give the point x = soft(X'(q y pull) / l2, l1 / l2).
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from .losses cimport clip
from .matrix cimport Rows, row_add, row_dot, row_length
from .row_epochs cimport RowEpochs
from .row_visits cimport AHEAD, VISIT_COST, prefetch, prefetch_rows, threshold_row

# A row without pull is set aside once its margin clears 1 by this many typical violations.
cdef double MARGIN = 3

cdef struct Coordinate:
    double pull
    double target
    double weight
    double curvature  # by which a unit of pull lowers the row's own shortfall


cdef class RobustEpochs(RowEpochs):
    """The columns of `table` are those of `Coordinate`."""

    cdef double penalty
    cdef public double threshold

    def __init__(self, matrix, table, sums, x, l2, level, double penalty, seed):
        super().__init__(matrix, table, sums, x, l2, level, seed)
        self.penalty = penalty

    def select(self, const double[::1] scores):
        """Activates the rows that could move soon."""
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Py_ssize_t row, count = 0
        cdef bint near
        with nogil:
            for row in range(scores.shape[0]):
                self.active[count] = row
                near = table[row].target * scores[row] - 1 <= self.margin
                count += (near | (table[row].pull > 0)) & (table[row].weight > 0)
        self.n_active = count

    cdef double epoch(self, double goal, Py_ssize_t* read) noexcept nogil:
        cdef Rows rows = self.matrix.rows
        cdef Coordinate* table = <Coordinate*>&self.table[0, 0]
        cdef Coordinate* at
        cdef int64_t* active = &self.active[0]
        cdef double* x = &self.x[0]
        cdef double* sums = &self.sums[0]
        cdef Py_ssize_t place, row, kept = 0, movers = 0, cost = VISIT_COST
        cdef double penalty = self.penalty, margin = self.margin, inverse_l2 = 1 / self.l2
        cdef double lift = penalty - self.threshold, floor = max(lift, 0.0) / penalty
        cdef double shortfall, free, ceiling, pull, change, violation
        cdef double gap = 0, squares = 0, surplus = floor - 1, carried = 0
        cdef double intercept = self.intercept, imbalance = self.imbalance
        for place in range(self.n_active):
            prefetch(table + active[place + 2 * AHEAD])
            prefetch_rows(&rows, active + place)
            row = active[place]
            at = table + row
            cost += row_length(&rows, row) + VISIT_COST
            shortfall = 1 - at.target * (row_dot(&rows, row, x) + intercept)
            active[kept] = row
            kept += (at.pull > 0) | (shortfall >= -margin)
            if at.pull == 0 and shortfall <= max(-lift, 0.0):
                continue
            gap += at.weight * row_gap(shortfall, at.pull, floor, max(-lift, 0.0), penalty)
            free = shortfall + at.curvature * at.pull
            ceiling = max(floor, (lift + free) / (penalty + at.curvature))
            pull = clip(free / at.curvature, 0.0, ceiling)
            change, at.pull = pull - at.pull, pull
            surplus += at.weight * max(pull - floor, 0.0)
            carried += at.weight * (pull > 0)
            # The shortfall's distance from the one that suits the old pull.
            violation = shortfall
            if pull - change > floor:
                violation -= penalty * (pull - change) - lift
            movers += 1
            squares += violation * violation
            change *= at.weight * at.target
            imbalance -= change
            intercept += self.stiffness * change
            row_add(&rows, row, change * inverse_l2, sums)
            if self.level > 0:
                threshold_row(&rows, row, sums, self.level, x)
        self.intercept, self.imbalance = intercept - self.stiffness * imbalance, imbalance
        # A Newton step towards the threshold at which the ratios have mean 1.
        change = penalty * surplus / (1.0 if lift > 0 or carried == 0 else carried)
        self.threshold = max(self.threshold + change, 0.0)
        self.n_active, self.margin = kept, MARGIN * sqrt(squares / max(movers, 1))
        read[0] += cost
        return gap + fabs(change * surplus) + self.price * fabs(imbalance)


cdef inline double row_gap(
    double shortfall, double pull, double floor, double onset, double penalty
) noexcept nogil:
    """The slack of the Fenchel-Young inequality. The ratio leaves `floor` at shortfall `onset`."""
    cdef double beyond = max(shortfall - onset, 0.0), extra = max(pull - floor, 0.0)
    cdef double loss = floor * max(shortfall, 0.0) + beyond * beyond * (0.5 / penalty)
    return loss + extra * (onset + 0.5 * penalty * extra) - pull * shortfall
