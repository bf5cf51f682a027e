/* Set operations on ordered hashes. The result's theta is the least of the operands', and it keeps no hash at or
 * above that.
 */
#ifndef STREAMSKETCH_THETA_SETS_H
#define STREAMSKETCH_THETA_SETS_H

#include "_native/bits.h"
#include "_native/cpu.h"
#include "_native/hash_set.h"

#define THETA_MAX 0x7fffffffffffffffULL

/* Rising hashes below theta. With no hashes and the largest theta, it is the empty set. */
typedef struct {
    const uint64_t *hashes;
    size_t count;
    uint64_t theta;
} Sample;

typedef enum { SETS_DONE, SETS_NO_MEMORY, SETS_OUT_OF_ORDER } SetsStatus;

static inline size_t count_below(const uint64_t *hashes, size_t count, uint64_t limit) {
    size_t low = 0;
    while (low < count) {
        size_t middle = (low + count) / 2;
        if (hashes[middle] < limit) low = middle + 1;
        else count = middle;
    }
    return low;
}

static inline void sample_lower_theta(Sample *sample, uint64_t theta) {
    if (theta >= sample->theta) return;
    sample->count = count_below(sample->hashes, sample->count, theta);
    sample->theta = theta;
}

static inline void sample_trim(Sample *sample, size_t k) {
    if (sample->count <= k) return;
    sample->theta = sample->hashes[k];
    sample->count = k;
}

static inline bool sample_is_valid(Sample sample) {
    if (sample.count == 0) return true;
    /* Under 2^63, a difference has its top bit set when it is negative. This form vectorizes on any processor. */
    uint64_t faults = sample.hashes[0] | (sample.hashes[0] - 1);
    for (size_t at = 1; at < sample.count; at++)
        faults |= sample.hashes[at] | (sample.hashes[at] - sample.hashes[at - 1] - 1);
    return !(faults >> 63) && sample.hashes[sample.count - 1] < sample.theta;
}

/* Each filter writes to `out` the hashes of `a` that are in `b` (or, with `shared` false, that are not), and returns
 * how many. `out` has room for all of `a`. */
static inline size_t filter_in_one_lane(const uint64_t *a, const uint64_t *a_end, const uint64_t *b,
                                        const uint64_t *b_end, bool shared, uint64_t *out) {
    size_t kept = 0;
    while (a < a_end && b < b_end) {
        uint64_t left = *a, right = *b;
        out[kept] = left;
        kept += shared ? left == right : left < right;
        a += left <= right;
        b += right <= left;
    }
    while (!shared && a < a_end) out[kept++] = *a++;
    return kept;
}

enum { FILTER_LANES = 3 };

/* Each step waits for the last one's comparison, so the range is cut into lanes that take turns. That beats AVX2. */
static ALWAYS_INLINE size_t filter_in_lanes(Sample a, Sample b, bool shared, uint64_t *out) {
    size_t a_edges[FILTER_LANES + 1] = {[FILTER_LANES] = a.count}, b_edges[FILTER_LANES + 1] = {[FILTER_LANES] = b.count};
    size_t a_at[FILTER_LANES] = {0}, b_at[FILTER_LANES] = {0}, out_at[FILTER_LANES] = {0};
    for (int lane = 1; lane < FILTER_LANES && a.count; lane++) {
        out_at[lane] = a_at[lane] = a_edges[lane] = a.count * lane / FILTER_LANES;
        b_at[lane] = b_edges[lane] = count_below(b.hashes, b.count, a.hashes[a_at[lane]]);
    }
    for (;;) {
        size_t steps = SIZE_MAX;
        for (int lane = 0; lane < FILTER_LANES; lane++) {
            if (a_edges[lane + 1] - a_at[lane] < steps) steps = a_edges[lane + 1] - a_at[lane];
            if (b_edges[lane + 1] - b_at[lane] < steps) steps = b_edges[lane + 1] - b_at[lane];
        }
        if (steps == 0) break;
        while (steps--) {
#pragma GCC unroll 3
            for (int lane = 0; lane < FILTER_LANES; lane++) {
                uint64_t left = a.hashes[a_at[lane]], right = b.hashes[b_at[lane]];
                out[out_at[lane]] = left;
                out_at[lane] += shared ? left == right : left < right;
                a_at[lane] += left <= right;
                b_at[lane] += right <= left;
            }
        }
    }
    size_t kept = 0;
    for (int lane = 0; lane < FILTER_LANES; lane++) {
        size_t found = out_at[lane] - a_edges[lane];
        found += filter_in_one_lane(a.hashes + a_at[lane], a.hashes + a_edges[lane + 1], b.hashes + b_at[lane],
                                    b.hashes + b_edges[lane + 1], shared, out + out_at[lane]);
        memmove(out + kept, out + a_edges[lane], 8 * found);
        kept += found;
    }
    return kept;
}

#if CPU_X86
/* Compares a block of `a` with each hash in a block of `b`, and leaves whichever block ends lower. The one-lane filter
 * finishes, from the first block of `b` that the current block of `a` met. */
TARGET_AVX512 static size_t filter_avx512(const uint64_t *a, const uint64_t *a_end, const uint64_t *b,
                                          const uint64_t *b_end, bool shared, uint64_t *out) {
    size_t kept = 0;
    const uint64_t *first_met = b;
    unsigned found = 0;
    while (a_end - a >= 8 && b_end - b >= 8) {
        __m512i block = _mm512_loadu_si512(a);
        __mmask8 missing = 0xff;
        for (int lane = 0; lane < 8; lane++)
            missing = _mm512_mask_cmpneq_epu64_mask(missing, block, _mm512_set1_epi64(b[lane]));
        found |= ~missing;
        bool a_done = a[7] <= b[7], b_done = b[7] <= a[7];
        __mmask8 keep = (shared ? found : ~found) & -(unsigned)a_done;
        _mm512_storeu_si512(out + kept, _mm512_maskz_compress_epi64(keep, block));
        kept += __builtin_popcount(keep);
        found &= a_done - 1;
        a += 8 * a_done;
        b += 8 * b_done;
        first_met += (b - first_met) & -(ptrdiff_t)a_done;
    }
    return kept + filter_in_one_lane(a, a_end, first_met, b_end, shared, out + kept);
}
#endif

/* The intersection, or with `shared` false the difference, in `out`. */
static inline Sample sample_filter(CpuLevel level, Sample a, Sample b, bool shared, uint64_t *out) {
    sample_lower_theta(&a, b.theta);
    sample_lower_theta(&b, a.theta);
#if CPU_X86
    if (level == CPU_AVX512)
        return (Sample){out, filter_avx512(a.hashes, a.hashes + a.count, b.hashes, b.hashes + b.count, shared, out), a.theta};
#endif
    /* A constant `shared` leaves no test in the loop. */
    return (Sample){out, shared ? filter_in_lanes(a, b, true, out) : filter_in_lanes(a, b, false, out), a.theta};
}

/* The union of two, trimmed to k, in `out`, which has room for both. */
static inline Sample sample_merge(Sample a, Sample b, size_t k, uint64_t *out) {
    sample_lower_theta(&a, b.theta);
    sample_lower_theta(&b, a.theta);
    Sample large = a.count < b.count ? b : a, small = a.count < b.count ? a : b;
    const uint64_t *many = large.hashes, *many_end = many + large.count;
    const uint64_t *few = small.hashes, *few_end = few + small.count;
    bool lopsided = large.count > 8 * small.count;
    size_t count = 0;
    while (many < many_end && few < few_end && count <= k) {
        /* A partial adds a few hashes to a full window, so there this loop runs long and is well predicted. */
        if (lopsided)
            while (many + 1 < many_end && *many < *few) out[count++] = *many++;
        uint64_t left = *many, right = *few;
        out[count++] = left < right ? left : right;
        many += left <= right;
        few += right <= left;
    }
    while (many < many_end && count <= k) out[count++] = *many++;
    while (few < few_end && count <= k) out[count++] = *few++;
    Sample merged = {out, count, a.theta};
    sample_trim(&merged, k);
    return merged;
}

#endif
