"""What the methods of dual coordinate ascent share: their state, and the loop over epochs."""

from libc.math cimport INFINITY

from .row_visits cimport AHEAD, shuffle

import numpy as np


cdef class RowEpochs:
    """Works in place on `table`, which has a row per row of the matrix, and on `sums` and `x`.

    `x` is the soft threshold of `sums` at `level`; at level 0 they are one array.
    """

    def __init__(
        self, Matrix matrix not None, table, sums, x, double l2, double level, uint64_t seed
    ):
        self.matrix, self.table, self.sums, self.x = matrix, table, sums, x
        self.l2, self.level, self.random_state, self.margin = l2, level, seed, INFINITY
        self.active = np.empty(matrix.rows.n_rows + 2 * AHEAD, dtype=np.int64)

    def free_intercept(self, double intercept, double imbalance, double price):
        """Makes the intercept the multiplier of w.a = 0, with the penalty `stiffness`.

        `imbalance` is w.a now, and each unit of it counts as `price` in the gap.
        """
        self.intercept, self.imbalance, self.price = intercept, imbalance, price

    def run(self, double goal, Py_ssize_t budget):
        """Epochs until the active rows' gap looks at most `goal`, or `budget` entries are read.

        Returns the entries read.
        """
        cdef Py_ssize_t read = 0
        cdef double gap = INFINITY
        with nogil:
            while gap > max(goal, 0.0) and read < budget:
                shuffle(&self.active[0], self.n_active, &self.matrix.rows, &self.random_state)
                gap = self.epoch(goal, &read)
        return read

    cdef double epoch(self, double goal, Py_ssize_t* read) noexcept nogil:
        """Visits the active rows, and sets some aside. Returns the gap that it met."""
        return 0
