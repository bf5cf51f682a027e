# The k and p of a Theta sketch.
from libc.stdint cimport uint64_t

from streamsketch._sketches.arguments cimport usage_error, whole_number
from streamsketch._sketches.theta.core cimport THETA_MAX

cdef enum:
    DEFAULT_K = 4096
    LARGEST_K = 1 << 26


cdef inline size_t checked_k(object k) except 0:
    cdef long long value = whole_number(k)
    if not 16 <= value <= LARGEST_K or value & (value - 1):
        raise usage_error(f"k must be a power of two from 16 to {LARGEST_K} (2^26), got {k!r}")
    return value


cdef inline size_t k_that_holds(size_t count) noexcept:
    cdef size_t k = DEFAULT_K
    while k < LARGEST_K and k // 8 * 15 < count:
        k *= 2
    return k


cdef inline uint64_t first_theta(double p) noexcept:
    # DataSketches holds p in single precision, and the same p must give the same theta.
    return THETA_MAX if <float>p == 1 else <uint64_t>(<double><float>p * <double>THETA_MAX)
