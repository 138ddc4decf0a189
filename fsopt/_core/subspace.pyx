"""The subproblem of a Newton step, from products with the Hessian.

Davidson's method: solve in a small subspace, and extend it by the preconditioned residual. The
subspace starts from the constraints' normals, so one pass serves every right-hand side.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport ddot, dgemv, dsymv

from .dense_step cimport BALL, FREE, DenseStep, Model, read_model
from .vector_loops cimport add_multiple

import numpy as np


cdef class Subspace:
    """A basis, orthonormal in the metric of the Hessian's diagonal, and the model within it."""

    cdef readonly int n_risks, capacity
    cdef int length, size
    cdef Model model
    cdef DenseStep step
    cdef object multiply, precondition
    cdef const double[:, ::1] matrix
    cdef const double[::1] diagonal
    cdef object arrays
    cdef double[:, ::1] basis, products, hessian, metric
    # Column j holds the products of basis[j] with the gradients, the linear term and the normal.
    cdef double[:, ::1] overlaps
    cdef double[::1] scales, work, coordinates, previous

    def __init__(self, int n_risks, int length, int capacity):
        self.n_risks, self.length, self.capacity = n_risks, length, capacity
        self.step = DenseStep(n_risks, capacity)
        self.arrays = (
            *np.empty((2, capacity, length)),
            np.zeros((capacity, capacity)), np.zeros((capacity, capacity)),
            np.zeros((n_risks + 2, capacity)),
        )
        self.basis, self.products, self.hessian, self.metric, self.overlaps = self.arrays
        self.scales, self.work = np.empty((2, length))
        self.coordinates, self.previous = np.zeros((2, capacity))

    def minimise(
        self, model, hessian, const double[::1] diagonal, precondition,
        const double[::1] weights, double multiplier, double accuracy, int most_products,
    ):
        """Stops once the residual is `accuracy` times the step.

        `hessian` is a lower triangle, or a function that multiplies the rows of a matrix, and
        `diagonal` is its diagonal. `precondition` takes a vector and the ball's multiplier; None
        divides by the diagonal. Returns what `DenseStep.minimise` does, and the number of
        products.
        """
        self.model = read_model(model)
        if not (
            self.model.n_risks == weights.shape[0] == self.n_risks
            and self.model.size == diagonal.shape[0] == self.length
        ):
            raise ValueError("The model does not fit this subspace.")
        self.multiply, self.matrix = (hessian, None) if callable(hessian) else (None, hessian)
        self.diagonal, self.precondition = diagonal, precondition
        self.step.weights[:] = weights
        self.step.multiplier, self.step.decrement = multiplier, 0
        direction = np.zeros(self.length)
        try:
            n_products = self.iterate(direction, accuracy, most_products) if self.seed() else 0
        finally:
            self.multiply = self.precondition = None  # they hold vectors with an entry per row
        step = self.step
        return (direction, np.array(step.weights), step.multiplier, step.decrement), n_products

    cdef int seed(self) except -1:
        """False if the model's minimum is at zero."""
        cdef const Model* model = &self.model
        cdef double[::1] weights = self.step.weights
        cdef double* seed = &self.work[0]
        cdef Py_ssize_t risk, first = -1, highest = 0
        self.set_whole_diagonal(&self.scales[0])
        self.size = 0
        self.set_gradient(seed)
        self.add(seed)
        for risk in range(self.n_risks):
            if weights[risk] != 0 and first >= 0:
                memcpy(seed, model.gradients + risk * self.length, self.length * sizeof(double))
                add_multiple(-1, model.gradients + first * self.length, seed, self.length)
                self.add(seed)
            elif weights[risk] != 0:
                first = risk
            if model.offsets[risk] > model.offsets[highest]:
                highest = risk
        if model.restriction != FREE:
            memcpy(seed, model.normal, self.length * sizeof(double))
            self.add(seed)
        if self.size > 0 or weights[highest] == 1:
            return self.size > 0
        weights[:] = 0
        weights[highest] = 1
        return self.seed()

    cdef int iterate(self, double[::1] direction, double accuracy, int most_products) except -1:
        cdef int n_seeds = self.size, n_products = 0, first = 0
        cdef double* residual = &self.work[0]
        cdef double* ball_metric = <double*>self.model.metric
        cdef double multiplier
        cdef Py_ssize_t k
        self.previous[:] = 0
        while True:
            self.complete(first)
            n_products += 1
            self.solve()
            combine(self.basis, self.size, &self.step.direction[0], 1, 0, &direction[0])
            if n_products == most_products:
                return n_products
            self.set_gradient(residual)
            combine(self.products, self.size, &self.step.direction[0], 1, 1, residual)
            if self.model.restriction == BALL:
                multiplier = self.step.multiplier
                for k in range(self.length):
                    residual[k] += multiplier * ball_metric[k] * direction[k]
            if self.size == self.capacity:
                self.restart(n_seeds)
            else:
                memcpy(&self.previous[0], &self.step.direction[0], self.size * sizeof(double))
            first = self.size
            if not self.add(residual, accuracy * accuracy * self.step.decrement):
                return n_products
            PyErr_CheckSignals()

    cdef void set_whole_diagonal(self, double* out) noexcept:
        cdef const double* own = &self.diagonal[0]
        cdef const double* added = self.model.diagonal
        cdef const double* metric = self.model.metric if self.model.restriction == BALL else added
        cdef double multiplier = self.step.multiplier if self.model.restriction == BALL else 0
        cdef Py_ssize_t k
        for k in range(self.length):
            out[k] = own[k] + added[k] + multiplier * metric[k]

    cdef void set_gradient(self, double* gradient) noexcept:
        """That of the Lagrangian, at a step of zero."""
        cdef const Model* model = &self.model
        cdef Py_ssize_t risk
        memcpy(gradient, model.linear, self.length * sizeof(double))
        for risk in range(self.n_risks):
            if self.step.weights[risk] != 0:
                add_multiple(
                    self.step.weights[risk], model.gradients + risk * self.length, gradient,
                    self.length,
                )
        if model.restriction != FREE and self.step.multiplier != 0:
            add_multiple(self.step.multiplier, model.normal, gradient, self.length)

    cdef int add(self, double* residual, double negligible=-1) except -1:
        """Adds what is new in the preconditioned `residual`, which it overwrites.

        False if nothing is, or if the residual's square in that metric is `negligible`.
        """
        cdef double* vector = &self.basis[self.size, 0]
        cdef double* weighted = residual
        cdef const double* scales = &self.scales[0]
        cdef const double* divisors = scales
        cdef const double[::1] corrected
        cdef Py_ssize_t k, n = self.length
        cdef int _sweep
        if self.precondition is None:
            if negligible >= 0:  # the multiplier has moved since the seeds
                self.set_whole_diagonal(vector)
                divisors = vector
            for k in range(n):
                vector[k] = residual[k] / divisors[k]
        else:
            corrected = self.precondition(np.asarray(<double[:n]>residual), self.step.multiplier)
            memcpy(vector, &corrected[0], n * sizeof(double))
        if negligible >= 0 and fabs(dot(residual, vector, n)) <= negligible:
            return False
        for k in range(n):
            weighted[k] = scales[k] * vector[k]
        cdef double original = dot(weighted, vector, n), square = original, before
        if not isfinite(original):
            raise FloatingPointError("The step is beyond the range of floating point.")
        for _sweep in range(2 if self.size else 0):
            project(self.basis, self.size, weighted, &self.coordinates[0])
            combine(self.basis, self.size, &self.coordinates[0], -1, 1, vector)
            before = square
            square -= dot(&self.coordinates[0], &self.coordinates[0], self.size)
            if square > 0.01 * before:
                break
            for k in range(n):
                weighted[k] = scales[k] * vector[k]
            square = dot(weighted, vector, n)
        if not square > 1e-22 * original:
            return False
        cdef double shrink = 1 / sqrt(square)
        for k in range(n):
            vector[k] *= shrink
        self.size += 1
        return True

    cdef int complete(self, int first) except -1:
        """Multiplies the basis from `first` on, and fills in its part of the model."""
        cdef const Model* model = &self.model
        cdef const double[:, ::1] found
        cdef double* vector
        cdef double* product
        cdef double* work = &self.work[0]
        cdef double one = 1, zero = 0
        cdef int n = self.length, unit = 1
        cdef Py_ssize_t row, risk, k
        if self.multiply is not None:
            found = self.multiply(self.arrays[0][first : self.size])
            memcpy(&self.products[first, 0], &found[0, 0], (self.size - first) * sizeof(double) * n)
        for row in range(first, self.size):
            vector, product = &self.basis[row, 0], &self.products[row, 0]
            if self.multiply is None:
                dsymv("U", &n, &one, <double*>&self.matrix[0, 0], &n, vector, &unit, &zero,
                      product, &unit)
            for k in range(n):
                product[k] += model.diagonal[k] * vector[k]
            self.fill(self.hessian, row, product)
            for risk in range(self.n_risks):
                self.overlaps[risk, row] = dot(model.gradients + risk * n, vector, n)
            self.overlaps[self.n_risks, row] = dot(model.linear, vector, n)
            if model.restriction != FREE:
                self.overlaps[self.n_risks + 1, row] = dot(model.normal, vector, n)
            if model.restriction == BALL:
                for k in range(n):
                    work[k] = model.metric[k] * vector[k]
                self.fill(self.metric, row, work)
        return 0

    cdef void fill(self, double[:, ::1] square, Py_ssize_t row, double* image) noexcept:
        cdef Py_ssize_t k
        project(self.basis, row + 1, image, &square[row, 0])
        for k in range(row):
            square[k, row] = square[row, k]

    cdef int solve(self) except -1:
        """Leaves a solution in `step`, with its direction in the coordinates of the basis."""
        cdef Model reduced = self.model
        reduced.size, reduced.stride = self.size, self.capacity
        reduced.hessian, reduced.diagonal = &self.hessian[0, 0], NULL
        reduced.metric, reduced.metric_is_diagonal = &self.metric[0, 0], False
        reduced.gradients, reduced.linear = &self.overlaps[0, 0], &self.overlaps[self.n_risks, 0]
        reduced.normal = &self.overlaps[self.n_risks + 1, 0]
        return self.step.solve(&reduced)

    cdef int restart(self, int n_seeds) except -1:
        """Keeps the seeds, and the last two solutions."""
        basis, products, hessian, metric, overlaps = self.arrays
        latest, previous = np.array(self.step.direction[: self.size]), np.asarray(self.previous)
        rotation = np.linalg.qr(np.column_stack([previous[n_seeds:], latest[n_seeds:]]))[0].T
        self.size = n_seeds + len(rotation)
        for rows in (basis, products, overlaps.T, hessian, metric, hessian.T, metric.T):
            rows[n_seeds : self.size] = rotation @ rows[n_seeds:]
        previous[:] = 0
        previous[n_seeds : self.size] = rotation @ latest[n_seeds:]
        return 0


cdef inline double dot(const double* a, const double* b, int n) noexcept:
    cdef int unit = 1
    return ddot(&n, <double*>a, &unit, <double*>b, &unit)


cdef inline void project(double[:, ::1] rows, int count, double* vector, double* out) noexcept:
    """The products of the first rows with `vector`."""
    cdef int n = rows.shape[1], unit = 1
    cdef double one = 1, zero = 0
    with nogil:
        dgemv("T", &n, &count, &one, &rows[0, 0], &n, vector, &unit, &zero, out, &unit)


cdef inline void combine(
    double[:, ::1] rows, int count, double* factors, double sign, double kept, double* out
) noexcept:
    """out = kept * out + sign * the combination of the first rows."""
    cdef int n = rows.shape[1], unit = 1
    with nogil:
        dgemv("N", &n, &count, &sign, &rows[0, 0], &n, factors, &unit, &kept, out, &unit)
