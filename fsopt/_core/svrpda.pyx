"""The inner loop of Algorithm 1 of Devraj and Chen, for affine maps under a squared loss."""

from cython cimport floating
from libc.stdint cimport int64_t, uint64_t

from .draws cimport uniform
from .matrix cimport Matrix, row_add, row_dot
from .projections cimport Projector, project, scratch_size

import numpy as np


def draw_entries(
    const floating[::1] chances, const int64_t[::1] starts, const double[::1] peaks,
    const int64_t[::1] rows, uint64_t seed,
):
    """For each of `rows`, a place between its start and the next, in proportion to `chances`.

    Rejection under each row's peak, which must be positive, needs no table of partial sums. On
    average it reads at most as many entries as the row has.
    """
    places = np.empty(rows.shape[0], dtype=np.int64)
    cdef int64_t[::1] out = places
    cdef Py_ssize_t t, row
    with nogil:
        for t in range(rows.shape[0]):
            row = rows[t]
            while True:
                out[t] = starts[row] + <int64_t>(uniform(&seed) * (starts[row + 1] - starts[row]))
                if uniform(&seed) * peaks[row] < chances[out[t]]:
                    break
    return places


cdef class AffineLoop:
    """f_ij(x) = <a_i - discount a_j, x> - b_i, phi(u) = u^2 with mass masses_i, and
    g(x) = <linear, x> + (l2/2)|x|^2 on the projector's domain.

    The a_i are the rows of `features`. The Jacobian in equation 14 is a row of `partners` if they
    are `whole`, and otherwise a_i - discount * (a row of `partners`).
    """

    cdef Matrix features, partners
    cdef Projector projector
    cdef const double[::1] masses, linear
    cdef double discount, l2
    cdef bint whole

    def __cinit__(
        self, Matrix features not None, Matrix partners not None, bint whole, double discount,
        masses, linear, double l2, Projector projector not None,
    ):
        self.features, self.partners, self.projector = features, partners, projector
        self.masses, self.linear = masses, linear
        self.whole, self.discount, self.l2 = whole, discount, l2

    def run(
        self, const int64_t[::1] outer, const int64_t[::1] inner, const int64_t[::1] partner,
        const double[::1] snapshot, const double[::1] means, const double[::1] steps, double pull,
        double[::1] x, double[::1] w, double[::1] U,
    ):
        """A step for each triple of indices; changes x, w and U.

        The prox of phi* moves w_i the fraction `pull` of the way to the slope of phi.
        """
        cdef Py_ssize_t d = x.shape[0], t, i, k
        cdef double[::1] scratch = np.empty(scratch_size(&self.projector.spec, d) + 1)
        cdef double[::1] shift = np.empty(d)
        cdef double[::1] shrinkage = 1 / (1 + self.l2 * np.asarray(steps))
        cdef const double* linear = &self.linear[0]
        cdef double estimate, change
        with nogil:
            for t in range(outer.shape[0]):
                i = outer[t]
                for k in range(d):
                    shift[k] = x[k] - snapshot[k]
                estimate = means[i] + (  # equation 12
                    row_dot(&self.features.rows, i, &shift[0])
                    - self.discount * row_dot(&self.features.rows, inner[t], &shift[0])
                )
                change = pull * (2 * estimate - w[i])  # equation 13
                w[i] += change
                change *= self.masses[i]
                if not self.whole:  # equation 14
                    row_add(&self.features.rows, i, change, &U[0])
                    change *= -self.discount
                row_add(&self.partners.rows, partner[t], change, &U[0])
                for k in range(d):  # equation 16; for affine maps, equation 15 is U itself
                    x[k] = (x[k] - steps[k] * (U[k] + linear[k])) * shrinkage[k]
                project(&self.projector.spec, &x[0], d, &scratch[0])
