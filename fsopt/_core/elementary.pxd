"""exp and log1p on the ranges that the logistic loss needs, to about two roundings.

They have no branch and call nothing, so a loop over them is vectorised; one over libm's is not.
"""

from libc.stdint cimport uint64_t

cdef union Bits:
    double number
    uint64_t pattern


cdef inline double exp_of_negative(double t) noexcept nogil:
    """exp(t) for t <= 0. It is 0 where the result would be subnormal."""
    cdef double limited = max(t, -708.0)
    cdef Bits power
    # Adding 1.5 * 2^52 rounds to an integer k, and leaves k + 1023 in the lowest bits.
    power.number = limited * 1.4426950408889634 + 6755399441056767.0
    cdef double k = power.number - 6755399441056767.0
    # Cody and Waite's reduction: log 2 in two parts, the first short enough to multiply exactly.
    cdef double r = (limited - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    cdef double r2 = r * r, r4 = r2 * r2
    cdef double low = (1 / 2.0 + r * (1 / 6.0)) + r2 * (1 / 24.0 + r * (1 / 120.0))
    cdef double middle = (1 / 720.0 + r * (1 / 5040.0)) + r2 * (1 / 40320.0 + r * (1 / 362880.0))
    cdef double high = (1 / 3628800.0 + r * (1 / 39916800.0)) + r2 * (
        1 / 479001600.0 + r * (1 / 6227020800.0)
    )
    power.pattern <<= 52
    cdef double result = (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power.number
    return 0.0 if t < -708 else result


cdef inline double log1p_of_fraction(double d) noexcept nogil:
    """log(1 + d) for d in [0, 1], from the series of 2 atanh(z) with |z| <= 0.2."""
    cdef double halved = 1.0 if d > 0.5 else 0.0  # whether it takes log 2 + log((1 + d) / 2)
    cdef double z = (d - halved) / (d + (2 + halved))
    cdef double s = z * z, s2 = s * s, s4 = s2 * s2
    cdef double low = (2 / 3.0 + s * (2 / 5.0)) + s2 * (2 / 7.0 + s * (2 / 9.0))
    cdef double middle = (2 / 11.0 + s * (2 / 13.0)) + s2 * (2 / 15.0 + s * (2 / 17.0))
    cdef double high = (2 / 19.0 + s * (2 / 21.0)) + s2 * (2 / 23.0)
    return halved * 0.6931471805599453 + (2 * z + z * s * (low + s4 * (middle + s4 * high)))
