/* Bounds on the size n of a set from a sample of it: each member was kept with chance theta, and `kept` were.
 * They invert the binomial distribution itself, so they hold for a handful of samples, or none.
 */
#ifndef STREAMSKETCH_BINOMIAL_H
#define STREAMSKETCH_BINOMIAL_H

#include <math.h>
#include <stdbool.h>

/* log(n! / (n - kept)!). For a large n the two log-gammas would cancel, so Stirling's series is subtracted by hand. */
static inline double log_falling_factorial(double n, double kept) {
    double rest = n - kept;
    if (rest < 100) return lgamma(n + 1) - lgamma(rest + 1);
    return (rest + 0.5) * log1p(kept / rest) + kept * (log(n) - 1) + (1 / n - 1 / rest) / 12;
}

/* The chance of keeping at least `kept` of n (with `upwards` false, at most), summed outwards until terms vanish. */
static inline double binomial_tail(double n, double kept, double theta, bool upwards) {
    double odds = theta / (1 - theta);
    double term = exp(log_falling_factorial(n, kept) - lgamma(kept + 1) + kept * log(theta) + (n - kept) * log1p(-theta));
    double sum = term;
    for (double at = kept; term > 1e-9 * sum; at += upwards ? 1 : -1) {
        term *= upwards ? (n - at) * odds / (at + 1) : at / ((n - at + 1) * odds);
        sum += term;
    }
    return sum;
}

/* The furthest n, above the estimate or below it, at which a sample this extreme has more than the chance of a normal
 * variable passing `sigmas`. Needs 0 < theta < 1. */
static inline double binomial_bound(double kept, double theta, double sigmas, bool upper) {
    double chance = erfc(sigmas / sqrt(2)) / 2, direction = upper ? 1 : -1;
    if (!upper && pow(theta, kept) > chance) return kept;
    /* Start from the normal approximation, with corrections for continuity and skew, and step out to bracket the bound. */
    double spread = sigmas * sqrt(1 - theta), centre = kept + direction / 2 - (sigmas * sigmas - 1) * (1 - 2 * theta) / 6;
    double root = sqrt(fmax(0, centre) + spread * spread / 4) + direction * spread / 2;
    double inside = fmax(kept, round(root * root / theta)), outside = inside;
    double step = ceil(fmax(5e-7 * inside, 0.1 / theta / sqrt(kept + 1)));
    if (binomial_tail(inside, kept, theta, !upper) > chance) {
        do inside = outside, outside = fmax(kept, outside + direction * step), step *= 2;
        while (outside != inside && binomial_tail(outside, kept, theta, !upper) > chance);
    } else {
        do outside = inside, inside = fmax(kept, inside - direction * step), step *= 2;
        while (outside != inside && binomial_tail(inside, kept, theta, !upper) <= chance);
    }
    /* Past a million, stop at six digits, on the safe side. */
    while (fabs(outside - inside) > fmax(1, 1e-6 * inside)) {
        double middle = floor((inside + outside) / 2);
        if (binomial_tail(middle, kept, theta, !upper) > chance) inside = middle;
        else outside = middle;
    }
    return outside - direction;
}

#endif
