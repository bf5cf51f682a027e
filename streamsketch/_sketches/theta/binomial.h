/* Bounds on the size n of a set from a sample of it: each member was kept with chance theta, and `kept` were.
 * And bounds on that chance, when n is known. Both invert the binomial distribution itself, so they hold for a handful
 * of samples, or none.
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

/* log(n!) less Stirling's approximation to it. */
static inline double stirling_remainder(double n) {
    if (n < 16) return lgamma(n + 1) - (n + 0.5) * log(n) + n - log(2 * M_PI) / 2;
    double step = 1 / (n * n);
    return (1.0 / 12 - step * (1.0 / 360 - step * (1.0 / 1260 - step / 1680))) / n;
}

/* The logarithm of the chance of exactly `hits` of n, when that of the odds is `shift` above that of hits / (n - hits).
 * It is taken from the peak, and by the rarer outcome, so that no two large logarithms cancel. */
static inline double binomial_log_term(double n, double hits, double shift) {
    double misses = n - hits;
    if (misses < hits) return binomial_log_term(n, misses, -shift);
    double remainders = stirling_remainder(n) - stirling_remainder(hits) - stirling_remainder(misses);
    return remainders - log(2 * M_PI * hits * misses / n) / 2 + hits * shift - n * log1p(hits / n * expm1(shift));
}

/* The chance of at least `hits` of n over that of exactly `hits`, which is above the mean. This is the incomplete beta
 * function's continued fraction, by Lentz's method. It takes tens of steps where binomial_tail sums thousands of terms. */
static inline double binomial_tail_ratio(double n, double hits, double odds) {
    double above = 1, below = 0, fraction = 1, change = 0;
    for (double step = 0; fabs(change - 1) > 1e-14 && step < n - hits; step++) {
        double at = hits + 2 * step;
        double odd = -(n - hits - step) * (hits + step) * odds / (at * (at + 1));
        double even = (step + 1) * (n + step + 1) * odds / ((at + 1) * (at + 2));
        above = 1 + odd / above, below = 1 / (1 + odd * below), change = above * below;
        above = 1 + even / above, below = 1 / (1 + even * below), change *= above * below;
        fraction *= change;
    }
    return 1 / fraction;
}

/* The odds, share / (1 - share), at which `hits` or more of n have the chance of a normal variable passing `sigmas`.
 * Odds keep their precision at both ends, where a share would lose it next to 1. Needs 0 < hits <= n.
 */
static inline double binomial_least_odds(double hits, double n, double sigmas) {
    double log_chance = log(erfc(sigmas / sqrt(2)) / 2), misses = n - hits;
    if (!misses) return 1 / expm1(-log_chance / n);
    /* Newton's method. The tail's logarithm is concave in `shift`, so every step after the first comes from below. */
    double variance = 1 / hits + 1 / misses, shift = -sigmas * sqrt(variance) - variance / 2, step;
    do {
        double odds = hits / misses * exp(shift), ratio = binomial_tail_ratio(n, hits, odds);
        double slope = hits / ((1 + odds) * ratio);
        step = (log_chance - binomial_log_term(n, hits, shift) - log(ratio)) / slope;
        shift += step;
    } while (fabs(step) > 1e-7);
    return hits / misses * exp(shift);
}

#endif
