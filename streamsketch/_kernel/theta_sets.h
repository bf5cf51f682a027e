/* Set operations on ordered hashes. The result's theta is the least of the operands', and it keeps no hash at or
 * above that.
 */
#ifndef STREAMSKETCH_THETA_SETS_H
#define STREAMSKETCH_THETA_SETS_H

#include "cpu.h"
#include "hash_set.h"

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
static inline size_t filter_portable(const uint64_t *a, const uint64_t *a_end, const uint64_t *b,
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

#if CPU_X86
/* Moves the lanes that have a bit in `keep` to the front. Each byte of an order names the 32 bits that go in its place. */
TARGET_AVX2 static inline __m256i compress_avx2(unsigned keep, __m256i lanes) {
    static const uint64_t orders[16] = {
        0,      0x0100,     0x0302,     0x03020100,     0x0504,     0x05040100,     0x05040302,     0x050403020100,
        0x0706, 0x07060100, 0x07060302, 0x070603020100, 0x07060504, 0x070605040100, 0x070605040302, 0x0706050403020100,
    };
    return _mm256_permutevar8x32_epi32(lanes, _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&orders[keep])));
}

/* Compares a block of `a` with each hash in a block of `b`, and leaves whichever block ends lower. The portable filter
 * finishes, from the first block of `b` that the current block of `a` met. */
TARGET_AVX2 static size_t filter_avx2(const uint64_t *a, const uint64_t *a_end, const uint64_t *b,
                                      const uint64_t *b_end, bool shared, uint64_t *out) {
    size_t kept = 0;
    const uint64_t *first_met = b;
    unsigned found = 0;
    /* Blocks of two vectors, since each step must wait for the last one's comparison. */
    while (a_end - a >= 8 && b_end - b >= 8) {
        __m256i low = _mm256_loadu_si256((const __m256i *)a), high = _mm256_loadu_si256((const __m256i *)(a + 4));
        __m256i low_equal = _mm256_setzero_si256(), high_equal = low_equal;
        for (int lane = 0; lane < 8; lane++) {
            __m256i other = _mm256_set1_epi64x(b[lane]);
            low_equal |= _mm256_cmpeq_epi64(low, other), high_equal |= _mm256_cmpeq_epi64(high, other);
        }
        found |= _mm256_movemask_pd((__m256d)low_equal) | _mm256_movemask_pd((__m256d)high_equal) << 4;
        bool a_done = a[7] <= b[7], b_done = b[7] <= a[7];
        uint8_t keep = (shared ? found : ~found) & -(unsigned)a_done;
        _mm256_storeu_si256((__m256i *)(out + kept), compress_avx2(keep & 15, low));
        _mm256_storeu_si256((__m256i *)(out + kept + __builtin_popcount(keep & 15)), compress_avx2(keep >> 4, high));
        kept += __builtin_popcount(keep);
        found &= a_done - 1;
        a += 8 * a_done;
        b += 8 * b_done;
        first_met += (b - first_met) & -(ptrdiff_t)a_done;
    }
    return kept + filter_portable(a, a_end, first_met, b_end, shared, out + kept);
}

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
    return kept + filter_portable(a, a_end, first_met, b_end, shared, out + kept);
}
#endif

/* The intersection, or with `shared` false the difference, in `out`. */
static inline Sample sample_filter(CpuLevel level, Sample a, Sample b, bool shared, uint64_t *out) {
    sample_lower_theta(&a, b.theta);
    sample_lower_theta(&b, a.theta);
    __typeof__(filter_portable) *filter = filter_portable;
#if CPU_X86
    if (level == CPU_AVX2) filter = filter_avx2;
    if (level == CPU_AVX512) filter = filter_avx512;
#endif
    return (Sample){out, filter(a.hashes, a.hashes + a.count, b.hashes, b.hashes + b.count, shared, out), a.theta};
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
