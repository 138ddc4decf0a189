"""The subproblem of a Newton step, by Cholesky's factorisation of a formed Hessian.

In the coordinates that make the Hessian the identity, its dual is a program over the simplex.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, hypot, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from .buffers cimport entries
from .matrix cimport dense_dot

from .vector_loops cimport add_multiple

import numpy as np

# Added to the Hessian's diagonal, as a share of it, so that dependent columns still factorise.
cdef double JITTER = 2e-14
# Ctrl-C cannot interrupt LAPACK, so matrices with a longer side are factorised in panels.
cdef int WHOLE_SIDE = 2500
cdef int PANEL = 128
# Rows that are transposed together, so that each write fills whole cache lines.
cdef Py_ssize_t LINES = 16


def factorise(const double[:, ::1] lower, const double[::1] shift):
    """The lower Cholesky factor of a matrix given by its lower triangle, plus a diagonal."""
    cdef Model model
    factor = np.zeros((lower.shape[0], lower.shape[0]))
    cdef double[:, ::1] out = factor
    model.size = model.stride = lower.shape[0]
    model.hessian, model.diagonal = &lower[0, 0], &shift[0]
    cholesky(&model, 0, &out[0, 0])
    return factor.T


cdef int cholesky(const Model* model, double multiplier, double* factor) except -1:
    """Of the Hessian plus `multiplier` times the ball's metric, as LAPACK's lower triangle.

    That takes a transposed copy, but OpenBLAS is up to twice as fast on it as on the upper one.
    """
    cdef double jitter = JITTER
    while jitter < 1e3:
        with nogil:
            fill_triangle(model, multiplier, jitter, factor)
        if factorises_in_place(factor, model.size):
            return 0
        jitter *= 30
    raise FloatingPointError("The Hessian is not positive definite.")


cdef int rotate_in_diagonal(
    const Model* model, double multiplier, double* factor, double* row
) except -1:
    """As `cholesky`, from the Hessian's root, by Givens rotations. `row` is work space."""
    cdef Py_ssize_t j, k, column, size = model.size
    cdef double length, cosine, sine, entry
    cdef double* target
    memcpy(factor, model.hessian, size * size * sizeof(double))
    for column in range(size):
        with nogil:
            memset(row, 0, size * sizeof(double))
            row[column] = sqrt(
                model.diagonal[column] + (multiplier * model.metric[column] if multiplier else 0)
            )
            for j in range(column, size):
                if row[j] == 0:
                    continue
                target = factor + j * size
                length = hypot(target[j], row[j])
                cosine, sine = target[j] / length, row[j] / length
                for k in range(j, size):
                    entry = target[k]
                    target[k] = cosine * entry + sine * row[k]
                    row[k] = cosine * row[k] - sine * entry
        PyErr_CheckSignals()
    return 0


cdef void fill_triangle(
    const Model* model, double multiplier, double jitter, double* out
) noexcept nogil:
    cdef Py_ssize_t j, k, stop, first = 0, size = model.size
    cdef double* entry
    while first < size:
        stop = min(first + LINES, size)
        for k in range(stop):
            for j in range(max(first, k), stop):
                out[k * size + j] = model.hessian[j * model.stride + k]
        first = stop
    for j in range(size):
        entry = out + j * size + j
        if model.diagonal != NULL:
            entry[0] += model.diagonal[j]
        if multiplier != 0 and model.metric_is_diagonal:
            entry[0] += multiplier * model.metric[j]
        elif multiplier != 0:
            for k in range(j + 1):
                out[k * size + j] += multiplier * model.metric[j * model.stride + k]
        entry[0] += jitter * fabs(entry[0])


cdef int factorises_in_place(double* matrix, int size) except -1:
    cdef int first = 0, width, rest, beyond, failed = 0
    cdef double one = 1, minus_one = -1
    cdef double* corner
    while first < size and not failed:
        rest = size - first
        width = rest if size <= WHOLE_SIDE else min(PANEL, rest)
        corner, beyond = matrix + <Py_ssize_t>first * size + first, rest - width
        with nogil:
            if first:
                dgemm(
                    "N", "T", &rest, &width, &first, &minus_one, matrix + first, &size,
                    matrix + first, &size, &one, corner, &size,
                )
            dpotrf("L", &width, corner, &size, &failed)
            if beyond and not failed:
                dtrsm(
                    "R", "L", "T", "N", &beyond, &width, &one, corner, &size, corner + width, &size
                )
        PyErr_CheckSignals()
        first += width
    return not failed


cdef array_of(const double* source, Py_ssize_t count):
    array = np.empty(count)
    memcpy(entries(array, count), source, count * sizeof(double))
    return array


cdef Model read_model(model) except *:
    """Points into the arrays of `model`, which the caller keeps alive."""
    cdef Model read
    read.n_risks, read.size = model.gradients.shape
    read.stride, read.hessian, read.is_root = read.size, NULL, False
    read.gradients = entries(model.gradients, <Py_ssize_t>read.n_risks * read.size)
    read.offsets = entries(model.offsets, read.n_risks)
    read.linear = entries(model.linear, read.size)
    read.diagonal = entries(model.diagonal, read.size)
    read.restriction, read.normal, read.metric, read.metric_is_diagonal = FREE, NULL, NULL, True
    read.plane_offset = read.compliance = read.slack = read.radius = 0
    ball, plane = model.ball, model.plane
    if ball is not None:
        read.restriction, read.slack, read.radius = BALL, ball.slack, ball.radius
        read.normal, read.metric = entries(ball.tilt, read.size), entries(ball.metric, read.size)
    elif plane is not None:
        read.restriction, read.normal = PLANE, entries(plane.normal, read.size)
        read.plane_offset, read.compliance = plane.offset, plane.compliance
    return read


cdef class DenseStep:
    """Solves models of so many risks, and of up to `capacity` coordinates."""

    def __init__(self, int n_risks, int capacity):
        self.n_risks, self.capacity = n_risks, capacity
        self.factor = np.empty((capacity, capacity))
        # A plane's compliance acts as one more coordinate.
        self.vectors = vectors = np.empty((n_risks, capacity + 1))
        self.offsets, self.weights, self.kept_weights, self.overlaps = np.empty((4, n_risks))
        self.mixture, self.direction, self.push, self.outward, self.response, self.kept_mixture = (
            np.empty((6, capacity + 1))
        )
        self.dual = ActiveSet(vectors, self.offsets, self.weights, self.mixture)

    def minimise(self, model, hessian, weights, double multiplier, bint is_root=False):
        """Returns the direction, weights, multiplier and decrement, from guesses at the dual."""
        cdef Model read = read_model(model)
        if read.n_risks != self.n_risks or read.size > self.capacity:
            raise ValueError("The model does not fit this solver.")
        read.hessian = entries(hessian, <Py_ssize_t>read.size * read.size)
        read.is_root, self.multiplier = is_root, multiplier
        memcpy(&self.weights[0], entries(weights, self.n_risks), self.n_risks * sizeof(double))
        self.solve(&read)
        direction = array_of(&self.direction[0], read.size)
        return direction, array_of(&self.weights[0], self.n_risks), self.multiplier, self.decrement

    cdef int solve(self, const Model* model) except -1:
        """Starts from `weights` and `multiplier`, and overwrites them."""
        self.model = model[0]
        self.dual.size = model.size
        memcpy(&self.offsets[0], model.offsets, model.n_risks * sizeof(double))
        if model.restriction == BALL:
            self.solve_in_ball()
        elif model.restriction == PLANE:
            self.whiten(self.multiplier, 0)
            self.solve_on_plane()
        else:
            self.multiplier = 0
            self.whiten(0, 0)
            self.solve_dual()
        self.unwhiten(&self.mixture[0], &self.direction[0])
        self.decrement = dense_dot(&self.mixture[0], &self.mixture[0], model.size)
        if not isfinite(self.decrement + self.multiplier):
            raise FloatingPointError("The step is beyond the range of floating point.")
        return 0

    cdef int whiten(self, double multiplier, double ball_multiplier) except -1:
        """Factorises, and sets the dual's vectors, and its mixture at the present weights."""
        cdef const Model* model = &self.model
        cdef int size = model.size, count = model.n_risks, apart = self.capacity + 1
        cdef double* factor = &self.factor[0, 0]
        cdef double* mixture = &self.mixture[0]
        cdef double one = 1
        cdef Py_ssize_t risk
        if model.is_root:
            rotate_in_diagonal(model, ball_multiplier, factor, mixture)
        else:
            cholesky(model, ball_multiplier, factor)
        memcpy(mixture, model.linear, size * sizeof(double))
        if multiplier != 0:
            add_multiple(multiplier, model.normal, mixture, size)
        for risk in range(count):
            memcpy(
                &self.vectors[risk, 0], model.gradients + risk * model.stride, size * sizeof(double)
            )
            add_multiple(self.weights[risk], &self.vectors[risk, 0], mixture, size)
        with nogil:
            if count > 4:  # dtrsm first copies the factor
                dtrsm(
                    "L", "L", "N", "N", &size, &count, &one, factor, &size, &self.vectors[0, 0],
                    &apart,
                )
            else:
                for risk in range(count):
                    substitute("N", factor, size, &self.vectors[risk, 0])
            substitute("N", factor, size, mixture)
        return 0

    cdef void solve_dual(self) noexcept:
        with nogil:
            self.dual.solve_afresh()

    cdef void unwhiten(self, const double* mixture, double* direction) noexcept:
        cdef Py_ssize_t k
        for k in range(self.model.size):
            direction[k] = -mixture[k]
        substitute("T", &self.factor[0, 0], self.model.size, direction)

    cdef void solve_on_plane(self) noexcept:
        """Projects the plane's multiplier out."""
        cdef Py_ssize_t risk, _round, size = self.model.size
        cdef double* normal = &self.push[0]
        cdef double* mixture = &self.mixture[0]
        cdef double change, offset = self.model.plane_offset
        memcpy(normal, self.model.normal, size * sizeof(double))
        substitute("N", &self.factor[0, 0], size, normal)
        normal[size] = sqrt(self.model.compliance)
        mixture[size] = normal[size] * self.multiplier
        cdef double length = dense_dot(normal, normal, size + 1)
        if length == 0:
            self.solve_dual()
            return
        self.dual.size = size + 1
        for risk in range(self.n_risks):
            self.vectors[risk, size] = 0
            self.overlaps[risk] = dense_dot(&self.vectors[risk, 0], normal, size) / length
            add_multiple(-self.overlaps[risk], normal, &self.vectors[risk, 0], size + 1)
            self.offsets[risk] -= offset * self.overlaps[risk]
        # The second round removes the round-off error of the first.
        for _round in range(2):
            change = (offset - dense_dot(normal, mixture, size + 1)) / length
            add_multiple(change, normal, mixture, size + 1)
            memcpy(&self.kept_weights[0], &self.weights[0], self.n_risks * sizeof(double))
            self.solve_dual()
            for risk in range(self.n_risks):
                change -= self.overlaps[risk] * (self.weights[risk] - self.kept_weights[risk])
            self.multiplier += change

    cdef int solve_in_ball(self) except -1:
        """Newton's method on the secular equation 1 / |x + p| = 1 / radius.

        Moré and Sorensen, "Computing a trust region step". A small last change of the multiplier
        goes into the linear term alone, which saves a factorisation.
        """
        cdef int size = self.model.size, _iteration
        cdef double radius = self.model.radius, proposal = self.multiplier
        cdef double low = -1, high = INFINITY  # around the multiplier; -1 until 0 has been tried
        cdef double multiplier, excess, stiffness, rate, discriminant, change, square
        for _iteration in range(100):
            self.multiplier = multiplier = proposal
            self.whiten(multiplier, multiplier)
            self.solve_dual()
            excess = self.ball_excess()
            if not isfinite(excess):
                raise FloatingPointError("The step is beyond the range of floating point.")
            if fabs(excess) <= 4e-16 * radius * radius or (multiplier == 0 and excess < 0):
                break
            if excess > 0:
                low = multiplier
            else:
                high = multiplier
            if high - low <= 1e-14 * high < INFINITY:
                break
            memcpy(&self.push[0], &self.outward[0], size * sizeof(double))
            substitute("N", &self.factor[0, 0], size, &self.push[0])
            stiffness = dense_dot(&self.push[0], &self.push[0], size)
            rate = self.measure_response(excess / stiffness) if stiffness > 0 else 0
            proposal = NAN
            if rate > 1e-14 * stiffness:
                self.unwhiten(&self.response[0], &self.direction[0])
                discriminant = rate * rate - 2 * excess * self.apply_metric(
                    &self.direction[0], &self.outward[0]
                )
                change = 2 * excess / (rate + sqrt(discriminant)) if discriminant >= 0 else INFINITY
                if fabs(change) <= 0.2 * multiplier and self.lands_on_ball(change, excess):
                    break
                square = max(radius * radius + 2 * excess, 0.0)
                proposal = multiplier + square / rate * 2 * excess / (
                    (sqrt(square) + radius) * radius
                )
            if max(low, 0.0) < proposal < high:
                continue
            if high == INFINITY:
                proposal = 10 * multiplier + fabs(excess) / stiffness if stiffness else 1.0
            elif low < 0:
                proposal = 0
            else:
                proposal = sqrt(low * high) if low > 0 else 1e-3 * high
        return 0

    cdef double ball_excess(self) noexcept:
        """Of the mixture's step. Also sets `direction`, and the ball's `outward` normal there."""
        self.unwhiten(&self.mixture[0], &self.direction[0])
        cdef double square = self.apply_metric(&self.direction[0], &self.outward[0])
        add_multiple(1, self.model.normal, &self.outward[0], self.model.size)
        cdef double tilt = dense_dot(self.model.normal, &self.direction[0], self.model.size)
        return tilt + 0.5 * square - self.model.slack

    cdef double apply_metric(self, const double* vector, double* out) noexcept:
        """Also returns <vector, out>."""
        cdef const Model* model = &self.model
        cdef Py_ssize_t k
        for k in range(model.size):
            if model.metric_is_diagonal:
                out[k] = model.metric[k] * vector[k]
            else:
                out[k] = dense_dot(model.metric + k * model.stride, vector, model.size)
        return dense_dot(vector, out, model.size)

    cdef double measure_response(self, double probe) noexcept:
        """How the mixture answers the multiplier once the weights adjust; returns its rate."""
        cdef Py_ssize_t k, size = self.model.size
        memcpy(&self.kept_mixture[0], &self.mixture[0], size * sizeof(double))
        memcpy(&self.kept_weights[0], &self.weights[0], self.n_risks * sizeof(double))
        add_multiple(probe, &self.push[0], &self.mixture[0], size)
        self.solve_dual()
        for k in range(size):
            self.response[k] = (self.mixture[k] - self.kept_mixture[k]) / probe
        memcpy(&self.mixture[0], &self.kept_mixture[0], size * sizeof(double))
        memcpy(&self.weights[0], &self.kept_weights[0], self.n_risks * sizeof(double))
        return dense_dot(&self.push[0], &self.response[0], size)

    cdef bint lands_on_ball(self, double change, double excess) noexcept:
        """Changes the multiplier in the linear term alone, and keeps that if it is enough."""
        add_multiple(change, &self.push[0], &self.mixture[0], self.model.size)
        self.solve_dual()
        cdef double allowed = 1e-6 * fabs(excess) + 1e-15 * self.model.radius * self.model.radius
        if not fabs(self.ball_excess()) <= allowed:
            return False
        self.multiplier += change
        return True


cdef inline void substitute(
    char* transposed, double* factor, int size, double* vector
) noexcept nogil:
    cdef int one = 1
    dtrsv("L", transposed, "N", &size, factor, &size, vector, &one)
