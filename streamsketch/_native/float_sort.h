/* Sorting and merging of floats that are not NaN. */
#ifndef STREAMSKETCH_FLOAT_SORT_H
#define STREAMSKETCH_FLOAT_SORT_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "_native/cpu.h"

/* An integer that orders as the float does. */
static inline uint32_t float_key(float value) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    return bits ^ (-(bits >> 31) | 0x80000000u);
}

/* `spare` has room for `count` floats. A radix sort has no branches to mispredict, so it wins from a few dozen on. */
static inline void sort_floats_portable(float *values, size_t count, float *spare) {
    if (count < 48) {
        for (size_t next = 1; next < count; next++) {
            float value = values[next];
            size_t at = next;
            for (; at > 0 && values[at - 1] > value; at--) values[at] = values[at - 1];
            values[at] = value;
        }
        return;
    }
    uint32_t starts[4][256] = {{0}}, totals[4] = {0};
    for (size_t at = 0; at < count; at++)
        for (int byte = 0; byte < 4; byte++) starts[byte][float_key(values[at]) >> 8 * byte & 255]++;
    for (int digit = 0; digit < 256; digit++)
        for (int byte = 0; byte < 4; byte++) {
            uint32_t size = starts[byte][digit];
            starts[byte][digit] = totals[byte];
            totals[byte] += size;
        }
    for (int byte = 0; byte < 4; byte++) {
        const float *from = byte % 2 ? spare : values;
        float *to = byte % 2 ? values : spare;
        for (size_t at = 0; at < count; at++) to[starts[byte][float_key(from[at]) >> 8 * byte & 255]++] = from[at];
    }
}

#if CPU_X86
/* Batcher's bitonic network over rows of LANES floats, the last row padded. Sorted runs of `span` are made by comparing
 * their halves in mirror image and then at halving gaps: first within each row, then across rows. `partner(row, bits)`
 * gives each lane the value of lane ^ bits, and `order(row, bits, upper)` leaves the larger of each such pair in the
 * lane that has the bit `upper`. */
#define BITONIC_SORT(Row, LANES, min, max, partner, order)                                                 \
    do {                                                                                                   \
        size_t row_count = (count + LANES - 1) / LANES;                                                    \
        for (size_t at = count; at < row_count * LANES; at++) values[at] = INFINITY;                       \
        Row *rows = (Row *)values;                                                                         \
        for (size_t at = 0; at < row_count; at++)                                                          \
            for (int span = 2; span <= LANES; span *= 2) {                                                 \
                rows[at] = order(rows[at], span - 1, span / 2);                                            \
                for (int gap = span / 4; gap; gap /= 2) rows[at] = order(rows[at], gap, gap);              \
            }                                                                                              \
        for (size_t span = 2; span / 2 < row_count; span *= 2) {                                           \
            for (size_t high = span / 2; high < row_count; high = (high + 1) | span / 2) {                 \
                Row a = rows[high ^ (span - 1)], b = partner(rows[high], LANES - 1);                       \
                rows[high ^ (span - 1)] = min(a, b), rows[high] = partner(max(a, b), LANES - 1);           \
            }                                                                                              \
            for (size_t gap = span / 4; gap; gap /= 2)                                                     \
                for (size_t high = gap; high < row_count; high = (high + 1) | gap) {                       \
                    Row a = rows[high ^ gap], b = rows[high];                                              \
                    rows[high ^ gap] = min(a, b), rows[high] = max(a, b);                                  \
                }                                                                                          \
            for (size_t at = 0; at < row_count; at++)                                                      \
                for (int gap = LANES / 2; gap; gap /= 2) rows[at] = order(rows[at], gap, gap);             \
        }                                                                                                  \
    } while (0)

#define EIGHT_LANES _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)
#define SIXTEEN_LANES _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)

TARGET_AVX2 static inline __m256 partner_avx2(__m256 row, int bits) {
    return _mm256_permutevar8x32_ps(row, EIGHT_LANES ^ _mm256_set1_epi32(bits));
}

TARGET_AVX2 static inline __m256 order_avx2(__m256 row, int bits, int upper) {
    __m256 other = partner_avx2(row, bits), larger = (__m256)_mm256_slli_epi32(EIGHT_LANES, 31 - __builtin_ctz(upper));
    return _mm256_blendv_ps(_mm256_min_ps(row, other), _mm256_max_ps(row, other), larger);
}

TARGET_AVX2 static void sort_floats_avx2(float *values, size_t count) {
    BITONIC_SORT(__m256, 8, _mm256_min_ps, _mm256_max_ps, partner_avx2, order_avx2);
}

TARGET_AVX512 static inline __m512 partner_avx512(__m512 row, int bits) {
    return _mm512_permutexvar_ps(SIXTEEN_LANES ^ _mm512_set1_epi32(bits), row);
}

TARGET_AVX512 static inline __m512 order_avx512(__m512 row, int bits, int upper) {
    __m512 other = partner_avx512(row, bits);
    __mmask16 larger = _mm512_test_epi32_mask(SIXTEEN_LANES, _mm512_set1_epi32(upper));
    return _mm512_mask_max_ps(_mm512_min_ps(row, other), larger, row, other);
}

TARGET_AVX512 static void sort_floats_avx512(float *values, size_t count) {
    BITONIC_SORT(__m512, 16, _mm512_min_ps, _mm512_max_ps, partner_avx512, order_avx512);
}
#endif

/* `values` is aligned to 64 bytes, has room up to the next multiple of 16 floats, and holds no -0.0. */
static inline void sort_floats(CpuLevel level, float *values, size_t count, float *spare) {
#if CPU_X86
    if (level == CPU_AVX512 && count > 4) return sort_floats_avx512(values, count);
    if (level == CPU_AVX2 && count > 4) return sort_floats_avx2(values, count);
#endif
    sort_floats_portable(values, count, spare);
}

/* Merges every `stride`th float of the sorted `added`, `added_count` in all, into the sorted `values`, which has room.
 * A level keeps its extreme values and passes the rest on, so the two seldom interleave: long runs move as blocks. */
static inline void merge_floats(float *restrict values, size_t count, const float *restrict added, size_t added_count,
                                size_t stride) {
    enum { RUN = 8 };
    while (count && added_count) {
        float *end = values + count + added_count, old = values[count - 1], fresh = added[stride * (added_count - 1)];
        if (count >= RUN && values[count - RUN] > fresh) {
            float run[RUN];
            count -= RUN;
            memcpy(end - RUN, memcpy(run, values + count, sizeof run), sizeof run);
        } else if (added_count >= RUN && added[stride * (added_count - RUN)] >= old) {
            added_count -= RUN;
            for (size_t at = 0; at < RUN; at++) (end - RUN)[at] = added[stride * (added_count + at)];
        } else {
            for (size_t at = 0; at < RUN && count && added_count; at++) {
                old = values[count - 1], fresh = added[stride * (added_count - 1)];
                size_t took_old = old > fresh;
                *--end = old > fresh ? old : fresh;
                count -= took_old;
                added_count -= 1 - took_old;
            }
        }
    }
    for (size_t at = 0; at < added_count; at++) values[at] = added[stride * at];
}

#endif
