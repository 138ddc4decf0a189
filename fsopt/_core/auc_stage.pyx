"""One stage of stochastic primal-dual steps on the saddle form of the squared AUC loss.

Ying, Wen and Lyu, "Stochastic Online AUC Maximization". A point is (w, a / unit, b / unit), where
a and b estimate the mean scores of the positive and the negative class. The dual is alpha.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from .ball_intersection cimport Ball, project_within
from .losses cimport clip
from .matrix cimport Matrix, row_add, row_dot
from .projections cimport Projector, project, scratch_size

import numpy as np


cdef void onto_domain(void* stage, double* point) noexcept nogil:
    (<AucStage>stage).confine(point)


cdef class AucStage:
    cdef Matrix matrix
    cdef Projector projector
    cdef const double[::1] targets, start
    cdef double[::1] point, moved, sums, scratch
    cdef double share, unit, largest_score, primal_step, dual_step, slowing, total_weight
    cdef double lowest_alpha, highest_alpha
    cdef readonly double alpha
    cdef Ball ball
    cdef Py_ssize_t width, taken

    def __init__(
        self, Matrix matrix not None, Projector projector not None, targets, start, double alpha, *,
        double share, double unit, double largest_score, double primal_step, double dual_step,
        double radius=INFINITY, double dual_radius=INFINITY, double slowing=0,
    ):
        """`share` is that of the positive class. Step t is shortened by sqrt(1 + slowing t)."""
        self.matrix, self.projector, self.width = matrix, projector, matrix.rows.n_columns
        self.targets, self.start, self.point, self.alpha = targets, start, np.array(start), alpha
        self.moved, self.sums = np.zeros((2, self.width + 2))
        self.scratch = np.empty(scratch_size(&projector.spec, self.width) + 1)
        self.share, self.unit, self.largest_score = share, unit, largest_score
        self.primal_step, self.dual_step, self.slowing = primal_step, dual_step, slowing
        self.ball = Ball(&self.start[0], NULL, self.width + 2, radius)
        self.lowest_alpha = max(alpha - dual_radius, -2 * largest_score)
        self.highest_alpha = min(alpha + dual_radius, 2 * largest_score)

    def run(self, const int64_t[::1] draws, Py_ssize_t budget):
        """Steps on the drawn rows until about `budget` entries are touched. Returns how many."""
        cdef Py_ssize_t done = 0, work = 0
        with nogil:
            while done < draws.shape[0] and work < budget:
                work += 8 * (self.width + 8) * self.step(draws[done])
                done += 1
        return done

    def average(self):
        return np.asarray(self.sums) / self.total_weight

    cdef int step(self, Py_ssize_t row) noexcept nogil:
        cdef double weight = 1 / sqrt(1 + self.slowing * self.taken)
        cdef double step = weight * self.primal_step, sign = self.targets[row]
        cdef double factor = 2 * (1 - self.share if sign > 0 else self.share)
        cdef double* point = &self.point[0]
        cdef double* moved = &self.moved[0]
        cdef double* sums = &self.sums[0]
        cdef Py_ssize_t k, mean = self.width + (sign < 0)
        cdef double score = row_dot(&self.matrix.rows, row, point)
        cdef double deviation = score - self.unit * point[mean]
        cdef double ascent = -sign * factor * score - 2 * self.share * (1 - self.share) * self.alpha
        cdef int projections
        for k in range(self.width + 2):
            moved[k] = point[k]
        row_add(
            &self.matrix.rows, row, -step * factor * (deviation - sign * (1 + self.alpha)), moved
        )
        moved[mean] += step * factor * deviation * self.unit
        projections = project_within(&self.ball, onto_domain, <void*>self, moved, point)
        self.alpha = clip(
            self.alpha + weight * self.dual_step * ascent, self.lowest_alpha, self.highest_alpha
        )
        for k in range(self.width + 2):
            sums[k] += weight * point[k]
        self.total_weight += weight
        self.taken += 1
        return projections

    cdef void confine(self, double* point) noexcept nogil:
        cdef double limit = self.largest_score / self.unit
        project(&self.projector.spec, point, self.width, &self.scratch[0])
        point[self.width] = clip(point[self.width], -limit, limit)
        point[self.width + 1] = clip(point[self.width + 1], -limit, limit)
