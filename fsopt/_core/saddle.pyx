"""The two proximal mappings of the saddle-point problem (7) of Lin, Ma and Yang."""

from libc.math cimport INFINITY, exp, log, sqrt
from libc.stdlib cimport calloc, free

from .losses cimport conjugate_at, conjugate_prox
from .projections cimport L2_BALL, project, scratch_size

import numpy as np


cdef void normalise_logarithms(double* logarithms, Py_ssize_t n) noexcept nogil:
    """Shifts them so that their exponentials sum to 1. At least one must be finite."""
    cdef double largest = -INFINITY, total = 0
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, logarithms[i])
    for i in range(n):
        logarithms[i] -= largest
        total += exp(logarithms[i])
    total = log(total)
    for i in range(n):
        logarithms[i] -= total


def entropic_prox(const double[::1] y, const double[::1] gradient, double step):
    """The p in the simplex that minimises <gradient, p> + KL(p, y) / step."""
    cdef Py_ssize_t i, n = y.shape[0]
    cdef double[::1] p = np.full(n, -INFINITY)
    cdef double least = INFINITY
    with nogil:
        for i in range(n):
            if y[i] > 0:
                least = min(least, gradient[i])
        # Measured from the least gradient, one exponent stays finite whatever the step.
        for i in range(n):
            if y[i] > 0:
                p[i] = log(y[i]) - step * (gradient[i] - least)
        normalise_logarithms(&p[0], n)
        for i in range(n):
            p[i] = exp(p[i])
    return p.base


cdef class DualProx:
    """Proposition 1. Over y in the simplex and slopes a, it maximises

        sum_i y_i scales_i (offsets_i + mean_i(a scores - conjugate(a)))
            - D(w, w') - pull D(w, anchor),

        D(w, w') = KL(y, y') / weight_step + sum_i y_i scales_i mean_i (a - a')^2 / (2 step_i).

    Risk i has the rows from starts[i] to starts[i + 1], and its mean weighs them by `shares`.
    """

    def __cinit__(self, losses, starts, targets, shares, scales):
        self.n_risks = len(losses)
        self.starts = np.array(starts, dtype=np.intp)
        self.targets, self.shares, self.scales = targets, shares, scales
        self.losses = <Loss*>calloc(self.n_risks, sizeof(Loss))
        if self.losses == NULL:
            raise MemoryError()
        for risk, loss in enumerate(losses):
            self.losses[risk] = loss

    def __dealloc__(self):
        free(self.losses)

    def step(
        self, log_weights, slopes, const double[::1] scores, const double[::1] offsets,
        const double[::1] slope_steps, double weight_step, double pull=0, anchor=None,
    ):
        """The new logarithms and slopes. `anchor` is such a pair too."""
        cdef double[::1] new_logs = np.array(log_weights), new_slopes = np.array(slopes)
        cdef const double[::1] anchor_logs, anchor_slopes
        anchor_logs, anchor_slopes = anchor or (log_weights, slopes)
        with nogil:
            self.move(
                Dual(&new_logs[0], &new_slopes[0]), &scores[0], &offsets[0], &slope_steps[0],
                weight_step, pull, Dual(<double*>&anchor_logs[0], <double*>&anchor_slopes[0]),
            )
        return new_logs.base, new_slopes.base

    cdef void move(
        self, Dual dual, const double* scores, const double* offsets, const double* slope_steps,
        double weight_step, double pull, Dual anchor,
    ) noexcept nogil:
        cdef double damping = 1 / (1 + pull), step, gain, distance, slope, moved, strayed
        cdef Py_ssize_t risk, row
        cdef Loss loss
        for risk in range(self.n_risks):
            loss, step = self.losses[risk], slope_steps[risk]
            gain = distance = 0
            for row in range(self.starts[risk], self.starts[risk + 1]):  # equation 13
                slope = dual.slopes[row] + pull * anchor.slopes[row] + step * scores[row]
                slope = conjugate_prox(&loss, self.targets[row], damping * slope, damping * step)
                moved, strayed = slope - dual.slopes[row], slope - anchor.slopes[row]
                distance += self.shares[row] * (moved * moved + pull * strayed * strayed)
                gain += self.shares[row] * (
                    slope * scores[row] - conjugate_at(&loss, self.targets[row], slope)
                )
                dual.slopes[row] = slope
            if dual.log_weights[risk] > -INFINITY:
                gain = self.scales[risk] * (offsets[risk] + gain - distance / (2 * step))
                dual.log_weights[risk] = damping * (
                    dual.log_weights[risk] + pull * anchor.log_weights[risk] + weight_step * gain
                )
        normalise_logarithms(dual.log_weights, self.n_risks)


cdef class PrimalProx:
    """Over points p whose coefficients x are in the domain, it minimises

        <gradient, p> + (ridge/2)|x|^2 + (|p - p'|^2 + pull |p - anchor|^2) / (2 step)

    in the norm of a diagonal `metric`. On an L1 ball or a simplex, the metric must be the same
    for all coefficients. It owns its scratch space, so threads must not share it.
    """

    def __cinit__(self, Projector projector not None, metric):
        self.projector, self.metric = projector, metric
        self.stiffness = np.empty(len(metric))
        self.scratch = np.empty(1 + scratch_size(&projector.spec, projector.dimension))

    def step(
        self, point, const double[::1] gradient, double step, double ridge, double pull=0,
        anchor=None,
    ):
        cdef double[::1] moved = np.array(point)
        cdef const double[::1] centre = point if anchor is None else anchor
        with nogil:
            self.move(&moved[0], &gradient[0], step, ridge, pull, &centre[0])
        return moved.base

    cdef void move(
        self, double* point, const double* gradient, double step, double ridge, double pull,
        const double* anchor,
    ) noexcept nogil:
        cdef Py_ssize_t k, n_features = self.projector.dimension
        cdef double* stiffness = &self.stiffness[0]
        for k in range(self.metric.shape[0]):
            stiffness[k] = self.metric[k] * (1 + pull) + (step * ridge if k < n_features else 0)
            point[k] = self.metric[k] * (point[k] + pull * anchor[k]) - step * gradient[k]
            point[k] /= stiffness[k]
        if self.projector.spec.kind == L2_BALL and self.projector.spec.radius > 0:
            shrink_to_sphere(point, stiffness, n_features, self.projector.spec.radius)
        project(&self.projector.spec, point, n_features, &self.scratch[0])


cdef void shrink_to_sphere(
    double* x, const double* stiffness, Py_ssize_t n, double radius
) noexcept nogil:
    """Projects onto the ball in a diagonal norm.

    1 / |x| is concave in the ball's multiplier, so Newton's method rises to the root.
    """
    cdef double multiplier = 0, squares, decline, inverse, entry, excess
    cdef Py_ssize_t k, _iteration
    for _iteration in range(50):
        squares = decline = 0
        for k in range(n):
            inverse = 1 / (stiffness[k] + multiplier)
            entry = x[k] * stiffness[k] * inverse
            squares += entry * entry
            decline += entry * entry * inverse
        excess = sqrt(squares) / radius - 1
        if not (0 < excess < INFINITY and decline > 0):
            break
        multiplier += excess * squares / decline
        if excess < 1e-8:
            break
    if multiplier > 0:
        for k in range(n):
            x[k] *= stiffness[k] / (stiffness[k] + multiplier)
