"""The two proximal mappings of the saddle-point problem (7) of Lin, Ma and Yang, in place."""

from .losses cimport Loss
from .projections cimport Projector

# A dual point (y, alpha-tilde): a logarithm for each risk, and a slope for each row.
cdef struct Dual:
    double* log_weights
    double* slopes


cdef void normalise_logarithms(double* logarithms, Py_ssize_t n) noexcept nogil


cdef class DualProx:
    cdef Loss* losses
    cdef Py_ssize_t n_risks
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] targets, shares, scales

    cdef void move(
        self, Dual dual, const double* scores, const double* offsets, const double* slope_steps,
        double weight_step, double pull, Dual anchor,
    ) noexcept nogil


cdef class PrimalProx:
    cdef Projector projector
    cdef const double[::1] metric
    cdef double[::1] stiffness, scratch

    cdef void move(
        self, double* point, const double* gradient, double step, double ridge, double pull,
        const double* anchor,
    ) noexcept nogil
