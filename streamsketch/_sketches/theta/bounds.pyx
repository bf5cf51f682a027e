"""Bounds on the size of a set, and on the share of a part in it, from its Theta sketch."""

from libc.math cimport exp, sqrt


cdef extern from "_sketches/theta/binomial.h":
    double binomial_bound(double kept, double theta, double sigmas, bint upper)
    double binomial_least_odds(double hits, double n, double sigmas)


def binomial_bounds(size_t retained, double theta, double sigmas):
    """(lower, upper), each missing no more often than a normal variable passes `sigmas`."""
    if not (0 < theta <= 1 and 0 < sigmas <= 8):
        raise ValueError(f"bounds need 0 < theta <= 1 and 0 < sigmas <= 8, got {theta} and {sigmas}")
    cdef double estimate = retained / theta
    if theta == 1:
        return estimate, estimate
    return (
        min(estimate, binomial_bound(retained, theta, sigmas, False)),
        max(estimate, binomial_bound(retained, theta, sigmas, True)),
    )


def share_bounds(size_t hits, size_t samples, double sigmas):
    """Clopper and Pearson's (lower, upper), each missing no more often than a normal variable passes `sigmas`."""
    if not (hits <= samples and 0 <= sigmas <= 8):
        raise ValueError(f"bounds need hits <= samples and 0 <= sigmas <= 8, got {hits} of {samples} and {sigmas}")
    cdef double odds_for = binomial_least_odds(hits, samples, sigmas) if hits else 0
    cdef double odds_against = binomial_least_odds(samples - hits, samples, sigmas) if hits < samples else 0
    return odds_for / (1 + odds_for), 1 / (1 + odds_against)


def alpha_bounds(double estimate, size_t retained, double k, double p, double sigmas):
    """(lower, upper) around Alpha's own estimate."""
    # With u items past the first k, the estimate's variance is u(u-1)/2k; sampling by p adds its own.
    cdef double past_k = estimate * p - k
    cdef double variance = past_k * past_k / (2 * k * p * p) + estimate * (1 - p) / p
    # The estimate moves in steps of 1/k of itself, and its logarithm is the more nearly normal.
    cdef double factor = exp(sigmas * sqrt(variance) / estimate + 1 / k)
    return min(estimate, max(<double>retained, estimate / factor)), estimate * factor
