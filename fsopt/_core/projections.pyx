"""Euclidean projections onto balls, boxes, simplices, and a box cut by a hyperplane."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.string cimport memcpy, memset

from fsopt._core.ramps cimport CompensatedSum, Ramp, Root, accumulate, clip, find_root
from fsopt._core.vector_loops cimport (
    MAGNITUDE,
    POSITIVE_PART,
    SQUARE,
    VALUE,
    keep_at_least,
    largest,
    pairwise_sum,
    positive_part,
    scale,
    shift,
    sum_round_off,
)

import numpy as np

# Each recentring gains about 15 digits, and doubles span 630.
cdef enum:
    MAX_RECENTRINGS = 48


cdef Py_ssize_t scratch_size(const DomainSpec* domain, Py_ssize_t n) noexcept nogil:
    if domain.kind == WHOLE_SPACE or domain.kind == BOX:
        return 0
    if domain.kind == SIMPLEX and domain.cap < 1:
        return box_hyperplane_scratch_size(n)
    return 2 * n if domain.kind == L1_BALL else n


cdef void project(
    const DomainSpec* domain, double* x, Py_ssize_t n, double* scratch
) noexcept nogil:
    if domain.kind == L2_BALL:
        project_l2_ball(x, n, domain.radius, scratch)
    elif domain.kind == L1_BALL:
        project_l1_ball(x, n, domain.radius, scratch)
    elif domain.kind == BOX:
        project_box(x, n, domain.lower, domain.upper)
    elif domain.kind == SIMPLEX:
        project_capped_simplex(x, n, domain.cap, scratch)
    elif domain.kind == ELASTIC_NET_BALL:
        project_elastic_net_ball(x, n, domain.gamma, domain.radius, scratch)


cdef void project_box(
    double* x, Py_ssize_t n, const double* lower, const double* upper
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = clip(x[i], lower[i], upper[i])


cdef void project_l2_ball(double* x, Py_ssize_t n, double radius, double* scratch) noexcept nogil:
    """Stops short of the sphere by the round-off of a norm summed in any order."""
    cdef double limit = radius * (1 - 0.25 * n * DBL_EPSILON - sum_round_off(n))
    cdef double norm = sqrt(pairwise_sum(x, n, SQUARE)), unit
    cdef Py_ssize_t i
    if norm < 1e140 and radius > 1e-140:
        if norm > limit:
            scale(x, n, limit * (1 - sum_round_off(n)) / norm)
        return
    if 0 < radius <= 1e-140:
        # Subnormal squares may round up, to twice their value at most.
        limit *= max(0.5, 1 - n * (DBL_MIN / radius) * (DBL_EPSILON / radius))
    for i in range(n):
        scratch[i] = fabs(x[i])
    unit = largest(scratch, n)
    if unit <= 0:
        return
    for i in range(n):
        scratch[i] = x[i] / unit
    norm = sqrt(pairwise_sum(scratch, n, SQUARE))
    if norm > limit / unit:
        memcpy(x, scratch, n * sizeof(double))
        scale(x, n, limit * (1 - sum_round_off(n)) / norm)


cdef void project_l1_ball(double* x, Py_ssize_t n, double radius, double* scratch) noexcept nogil:
    """Stops short of the surface by the round-off of NumPy's sum: pairwise in blocks of 8192."""
    cdef double limit = radius * (1 - (n // 8192) * DBL_EPSILON - 2 * sum_round_off(n))
    cdef double target = limit * (1 - sum_round_off(n)), norm
    cdef double* sizes = scratch
    cdef Py_ssize_t i
    if pairwise_sum(x, n, MAGNITUDE) <= limit:
        return
    for i in range(n):
        sizes[i] = fabs(x[i])
    subtract_threshold(sizes, n, target, scratch + n)
    for i in range(n):
        x[i] = copysign(positive_part(sizes[i]), x[i]) + 0.0  # Adding zero turns -0.0 into 0.0.
    norm = pairwise_sum(x, n, MAGNITUDE)
    if norm > limit:
        scale(x, n, target / norm)
        # Subnormal entries may not shrink.
        if pairwise_sum(x, n, MAGNITUDE) > limit:
            memset(x, 0, n * sizeof(double))


cdef void project_elastic_net_ball(
    double* x, Py_ssize_t n, double gamma, double radius, double* scratch
) noexcept nogil:
    """Onto gamma |x|_1 + |x|^2 / 2 <= radius, stopping short by the round-off of that sum.

    The sizes become max(|x| - t gamma, 0) / (1 + t). With each entry's cost gamma |x| + x^2 / 2,
    growth = (1 + t)^2 - 1 solves sum max(cost - growth gamma^2 / 2, 0) = radius (1 + growth).
    That is piecewise linear, and Newton's method thins the candidates as in `threshold_above`.
    """
    cdef double limit = radius * (1 - (n // 8192 + 8) * DBL_EPSILON - 4 * sum_round_off(n))
    cdef double half_square = gamma * gamma / 2, growth = 0, t, linear, square, size
    cdef Py_ssize_t i, count = n, count_before = -1
    for i in range(n):
        scratch[i] = fabs(x[i]) * (gamma + fabs(x[i]) / 2)
    if radius == 0:
        memset(x, 0, n * sizeof(double))
    if radius == 0 or pairwise_sum(scratch, n, VALUE) <= limit:
        return
    while count != count_before and count > 0:
        growth = (pairwise_sum(scratch, count, VALUE) - limit) / (limit + count * half_square)
        count_before = count
        count = keep_at_least(scratch, count, growth * half_square, scratch)
    if not growth < INFINITY:
        memset(x, 0, n * sizeof(double))
        return
    t = max(growth, 0.0) / (1 + sqrt(1 + growth))
    for i in range(n):
        size = positive_part(fabs(x[i]) - t * gamma) / (1 + t)
        x[i] = copysign(size, x[i]) + 0.0
    # The threshold cancels digits of large entries, so a scaling settles the sum.
    linear, square = gamma * pairwise_sum(x, n, MAGNITUDE), pairwise_sum(x, n, SQUARE)
    if linear + square / 2 > limit:
        scale(x, n, 2 * limit / (linear + hypot(linear, sqrt(2 * square) * sqrt(limit))))


cdef void project_simplex(double* x, Py_ssize_t n, double* scratch) noexcept nogil:
    cdef Py_ssize_t i
    subtract_threshold(x, n, 1, scratch)
    for i in range(n):
        x[i] = clip(x[i], 0, 1)


cdef void project_capped_simplex(
    double* x, Py_ssize_t n, double cap, double* scratch
) noexcept nogil:
    cdef double zero = 0, one = 1
    cdef BoxHyperplane problem = BoxHyperplane(&one, &zero, &cap, &one, 0, 1)
    if cap >= 1:
        project_simplex(x, n, scratch)
    else:
        project_box_hyperplane(&problem, x, n, scratch)


cdef void subtract_threshold(double* x, Py_ssize_t n, double total, double* scratch) noexcept nogil:
    """Shifts x so that its positive entries sum to `total`."""
    cdef double excess
    # Measured from the largest entry, those that stay positive are no larger than the total.
    shift(x, n, largest(x, n))
    shift(x, n, threshold_above(x, n, total, -total, scratch))
    # The threshold's round-off error enters the sum once for every positive entry.
    excess = pairwise_sum(x, n, POSITIVE_PART) - total
    if fabs(excess) > 4 * DBL_EPSILON * total:
        shift(x, n, threshold_above(x, n, total, -fabs(excess), scratch))


cdef double threshold_above(
    const double* x, Py_ssize_t n, double total, double threshold, double* candidates
) noexcept nogil:
    """The t with sum max(x - t, 0) = total, by Newton's method from a threshold below it.

    Each pass divides the product of the excess and the number of candidates by four or more.
    """
    cdef Py_ssize_t count = keep_at_least(x, n, threshold, candidates), count_before = -1
    while count != count_before and count > 0:
        threshold = (pairwise_sum(candidates, count, VALUE) - total) / count
        count_before = count
        count = keep_at_least(candidates, count, threshold, candidates)
    return threshold


cdef Py_ssize_t box_hyperplane_scratch_size(Py_ssize_t n) noexcept nogil:
    """Room for a centre, two kinks and a ramp per coordinate."""
    return n * (3 + sizeof(Ramp) // sizeof(double))


cdef double project_box_hyperplane(
    const BoxHyperplane* problem, double* x, Py_ssize_t n, double* scratch
) noexcept nogil:
    """Replaces m, given in x, by the solution, and returns the equality's relative residual.

    If the hyperplane misses the box, x ends on the nearest face.
    """
    cdef double* centre = scratch
    cdef double* kinks = scratch + n
    cdef Ramp* ramps = <Ramp*> (scratch + 3 * n)
    cdef double residual = 0
    cdef Root root
    cdef Py_ssize_t i, _
    memcpy(centre, x, n * sizeof(double))
    # Moving the centre along sigma / d^2 keeps the solution, and removes the cancellation that
    # a distant centre causes.
    for _ in range(MAX_RECENTRINGS):
        for i in range(n):
            ramps[i] = ramp_of(problem, i, centre[i])
        root = find_root(ramps, n, problem.z, kinks)
        residual = move_to_root(problem, root, centre, x, n)
        if not residual > 4 * DBL_EPSILON or root.value == 0:
            break
    return residual


cdef inline Ramp ramp_of(const BoxHyperplane* problem, Py_ssize_t i, double centre) noexcept nogil:
    """sigma_i x_i as a function of the hyperplane's multiplier."""
    cdef Py_ssize_t j = i * problem.stride
    cdef double sigma = problem.sigma[j], first = problem.lower[j], last = problem.upper[j]
    cdef double rate = sigma / (problem.d[j] * problem.d[j])
    if rate == 0:
        return Ramp(0, 0, 0, 0, -INFINITY, INFINITY)
    if sigma < 0:
        first, last = last, first
    return Ramp(
        sigma * centre, sigma * rate, sigma * first, sigma * last,
        (first - centre) / rate, (last - centre) / rate,
    )


cdef double move_to_root(
    const BoxHyperplane* problem, Root root, double* centre, double* x, Py_ssize_t n
) noexcept nogil:
    """Moves the centre by the multiplier, clips it into x, and returns the relative residual."""
    cdef CompensatedSum residual = CompensatedSum(-problem.z, 0)
    cdef double size = fabs(problem.z) + DBL_MIN, sigma
    cdef Py_ssize_t i, j
    cdef Ramp ramp
    for i in range(n):
        j = i * problem.stride
        sigma = problem.sigma[j]
        ramp = ramp_of(problem, i, centre[i])
        centre[i] += root.value * (sigma / (problem.d[j] * problem.d[j]))
        if ramp.end <= root.left:
            x[i] = problem.upper[j] if sigma > 0 else problem.lower[j]
        elif ramp.start >= root.right:
            x[i] = problem.lower[j] if sigma > 0 else problem.upper[j]
        else:
            x[i] = clip(centre[i], problem.lower[j], problem.upper[j])
        accumulate(&residual, sigma * x[i])
        size += fabs(sigma * x[i])
    return fabs(residual.rounded + residual.error) / size


cdef class Projector:
    """The projection onto one domain in one dimension. Threads may share it."""

    def __cinit__(
        self,
        DomainKind kind,
        Py_ssize_t dimension,
        double radius=0,
        double cap=1,
        lower=-INFINITY,
        upper=INFINITY,
        double gamma=0,
    ):
        cdef const double[::1] bounds
        self.dimension = dimension
        self.spec = DomainSpec(kind, radius, cap, NULL, NULL, gamma)
        if kind == BOX:
            bounds = self.lower = np.full(dimension, lower, dtype=np.float64)
            self.spec.lower = &bounds[0]
            bounds = self.upper = np.full(dimension, upper, dtype=np.float64)
            self.spec.upper = &bounds[0]

    def __reduce__(self):
        sizes = self.dimension, self.spec.radius, self.spec.cap
        return Projector, (<int> self.spec.kind, *sizes, self.lower, self.upper, self.spec.gamma)

    def project(self, v):
        """The nearest point of the domain, as a new array."""
        point = copy_of_length(v, self.dimension)
        cdef double[::1] x = point
        cdef double[::1] scratch = np.empty(scratch_size(&self.spec, self.dimension) + 1)
        with nogil:
            project(&self.spec, &x[0], self.dimension, &scratch[0])
        return point


def box_hyperplane_projection(m, d, lower, upper, sigma, double z):
    """Minimises sum d^2 (x - m)^2 with lower <= x <= upper and <sigma, x> = z."""
    cdef Py_ssize_t n = len(m)
    point = copy_of_length(m, n)
    cdef double[::1] x = point, scratch = np.empty(box_hyperplane_scratch_size(n))
    cdef double[:, ::1] rows = np.stack([copy_of_length(v, n) for v in (d, lower, upper, sigma)])
    cdef BoxHyperplane problem = BoxHyperplane(
        &rows[0, 0], &rows[1, 0], &rows[2, 0], &rows[3, 0], 1, z
    )
    cdef double residual
    with nogil:
        residual = project_box_hyperplane(&problem, &x[0], n, &scratch[0])
    # A z summed from a corner of the box may miss it by the round-off of that sum.
    if not residual <= (n + 16) * DBL_EPSILON:
        raise ValueError(
            f"No point was found between lower and upper with sigma @ x = {z:g}; give a z that "
            "the box can reach, and keep sigma / d within the range of floating point."
        )
    return point


cdef object copy_of_length(values, Py_ssize_t n):
    vector = np.array(values, dtype=np.float64)
    if vector.shape != (n,):
        raise ValueError(f"An array has shape {vector.shape}; give a vector of {n} entries.")
    return vector
