from .simplex_qp cimport ActiveSet

cdef enum Restriction:
    FREE
    PLANE
    BALL

# The `Subproblem` of fsopt.methods.newton.subproblem, and its Hessian. Rows are `stride` apart.
cdef struct Model:
    int size
    int n_risks
    int stride
    const double* hessian  # only the lower triangle is read
    bint is_root  # whether `hessian` is instead an upper triangular R, and the Hessian R'R
    const double* diagonal  # added to it; NULL for none
    const double* offsets
    const double* gradients
    const double* linear
    Restriction restriction
    const double* normal  # the plane's, or the ball's tilt
    double plane_offset
    double compliance
    const double* metric
    bint metric_is_diagonal
    double slack
    double radius


cdef Model read_model(model) except *


cdef class DenseStep:
    cdef readonly int n_risks, capacity
    cdef Model model
    cdef ActiveSet dual
    cdef double[:, ::1] factor, vectors
    cdef double[::1] offsets, weights, mixture, direction
    cdef double[::1] push, outward, response, kept_mixture, kept_weights, overlaps
    cdef double multiplier, decrement

    cdef int solve(self, const Model* model) except -1
    cdef int whiten(self, double multiplier, double ball_multiplier) except -1
    cdef void solve_dual(self) noexcept
    cdef void unwhiten(self, const double* mixture, double* direction) noexcept
    cdef void solve_on_plane(self) noexcept
    cdef int solve_in_ball(self) except -1
    cdef double ball_excess(self) noexcept
    cdef double apply_metric(self, const double* vector, double* out) noexcept
    cdef double measure_response(self, double probe) noexcept
    cdef bint lands_on_ball(self, double change, double excess) noexcept
