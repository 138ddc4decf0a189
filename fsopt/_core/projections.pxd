# Euclidean projections, in place. None allocates: `scratch` holds `scratch_size` doubles.

cpdef enum DomainKind:
    WHOLE_SPACE
    L2_BALL
    L1_BALL
    BOX
    SIMPLEX
    ELASTIC_NET_BALL

cdef struct DomainSpec:
    DomainKind kind
    double radius
    double cap
    const double* lower
    const double* upper
    double gamma

# Equation 64 of the AGM paper. A stride of 0 gives all coordinates the first d, bounds and sigma.
cdef struct BoxHyperplane:
    const double* d
    const double* lower
    const double* upper
    const double* sigma
    Py_ssize_t stride
    double z

cdef Py_ssize_t scratch_size(const DomainSpec* domain, Py_ssize_t n) noexcept nogil
cdef void project(const DomainSpec* domain, double* x, Py_ssize_t n, double* scratch) noexcept nogil

cdef void project_box(
    double* x, Py_ssize_t n, const double* lower, const double* upper
) noexcept nogil

# These need n doubles of scratch, or 2n for the L1 ball.
cdef void project_l2_ball(double* x, Py_ssize_t n, double radius, double* scratch) noexcept nogil
cdef void project_l1_ball(double* x, Py_ssize_t n, double radius, double* scratch) noexcept nogil
cdef void project_simplex(double* x, Py_ssize_t n, double* scratch) noexcept nogil
cdef void project_elastic_net_ball(
    double* x, Py_ssize_t n, double gamma, double radius, double* scratch
) noexcept nogil

# These two need box_hyperplane_scratch_size(n).
cdef Py_ssize_t box_hyperplane_scratch_size(Py_ssize_t n) noexcept nogil
cdef void project_capped_simplex(
    double* x, Py_ssize_t n, double cap, double* scratch
) noexcept nogil
cdef double project_box_hyperplane(
    const BoxHyperplane* problem, double* x, Py_ssize_t n, double* scratch
) noexcept nogil


cdef class Projector:
    cdef DomainSpec spec
    cdef readonly Py_ssize_t dimension
    cdef object lower, upper
