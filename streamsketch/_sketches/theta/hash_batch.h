/* Hashes a run of 64-bit items and keeps the hashes below theta, in their order. Each routine returns how many it
 * kept, and needs room in `out` for as many hashes as there are items.
 */
#ifndef STREAMSKETCH_HASH_BATCH_H
#define STREAMSKETCH_HASH_BATCH_H

#include "_native/cpu.h"
#include "_native/hashing.h"

static inline size_t screen_words_portable(HashKind kind, uint64_t seed, const uint64_t *words, size_t count,
                                           uint64_t theta, uint64_t *out) {
    size_t kept = 0;
    for (size_t at = 0; at < count; at++) {
        uint64_t hash = theta_hash_int64(kind, seed, words[at]);
        out[kept] = hash;
        kept += hash < theta;
    }
    return kept;
}

#if CPU_X86
/* murmur3_word and xxh3_word, shifted to 63 bits, on every lane of a compiler vector type. */
#define HASH_LANES(kind, seed, lanes)                                                                  \
    do {                                                                                               \
        if (kind == HASH_MURMUR3) {                                                                    \
            lanes *= MURMUR_C1;                                                                        \
            __typeof__(lanes) low = (((lanes << 31 | lanes >> 33) * MURMUR_C2) ^ seed ^ 8) + (seed ^ 8); \
            __typeof__(lanes) high = low + (seed ^ 8);                                                 \
            low = (low ^ low >> 33) * MURMUR_FINAL1;                                                   \
            high = (high ^ high >> 33) * MURMUR_FINAL1;                                                \
            low = (low ^ low >> 33) * MURMUR_FINAL2;                                                   \
            high = (high ^ high >> 33) * MURMUR_FINAL2;                                                \
            lanes = ((low ^ low >> 33) + (high ^ high >> 33)) >> 1;                                    \
        } else {                                                                                       \
            lanes = (lanes << 32 | lanes >> 32) ^ xxh_key_up_to_8(seed);                               \
            lanes = (lanes ^ (lanes << 49 | lanes >> 15) ^ (lanes << 24 | lanes >> 40)) * XXH_MIX2;    \
            lanes = (lanes ^ ((lanes >> 35) + 8)) * XXH_MIX2;                                          \
            lanes = (lanes ^ lanes >> 28) >> 1;                                                        \
        }                                                                                              \
    } while (0)

typedef uint64_t FourWords __attribute__((vector_size(32)));
typedef uint64_t EightWords __attribute__((vector_size(64)));

/* AVX2 needs three multiplications for one of 64 bits, so the scalar multiplier takes half the items alongside. */
TARGET_AVX2 static ALWAYS_INLINE size_t screen_eights_avx2(HashKind kind, uint64_t seed, const uint64_t *words,
                                                           size_t count, uint64_t theta, uint64_t *out) {
    size_t kept = 0, at = 0;
    for (; at + 8 <= count; at += 8) {
        FourWords lanes = (FourWords)_mm256_loadu_si256((const __m256i *)(words + at));
        HASH_LANES(kind, seed, lanes);
        /* Both sides are under 2^63, so the sign of the difference is the comparison. */
        for (unsigned below = _mm256_movemask_pd((__m256d)(lanes - theta)); below; below &= below - 1)
            out[kept++] = lanes[__builtin_ctz(below)];
        kept += screen_words_portable(kind, seed, words + at + 4, 4, theta, out + kept);
    }
    return kept + screen_words_portable(kind, seed, words + at, count - at, theta, out + kept);
}

/* A constant `kind` takes its test out of the loop. */
TARGET_AVX2 static size_t screen_words_avx2(HashKind kind, uint64_t seed, const uint64_t *words, size_t count,
                                            uint64_t theta, uint64_t *out) {
    return kind == HASH_MURMUR3 ? screen_eights_avx2(HASH_MURMUR3, seed, words, count, theta, out)
                                : screen_eights_avx2(HASH_XXH3, seed, words, count, theta, out);
}

TARGET_AVX512 static size_t screen_words_avx512(HashKind kind, uint64_t seed, const uint64_t *words, size_t count,
                                                uint64_t theta, uint64_t *out) {
    size_t kept = 0, at = 0;
    for (; at + 8 <= count; at += 8) {
        EightWords lanes = (EightWords)_mm512_loadu_si512(words + at);
        HASH_LANES(kind, seed, lanes);
        __mmask8 below = _mm512_cmplt_epu64_mask((__m512i)lanes, _mm512_set1_epi64(theta));
        _mm512_storeu_si512(out + kept, _mm512_maskz_compress_epi64(below, (__m512i)lanes));
        kept += __builtin_popcount(below);
    }
    return kept + screen_words_portable(kind, seed, words + at, count - at, theta, out + kept);
}
#endif

static inline size_t screen_words(CpuLevel level, HashKind kind, uint64_t seed, const uint64_t *words, size_t count,
                                  uint64_t theta, uint64_t *out) {
#if CPU_X86
    if (level == CPU_AVX512) return screen_words_avx512(kind, seed, words, count, theta, out);
    if (level == CPU_AVX2) return screen_words_avx2(kind, seed, words, count, theta, out);
#endif
    return screen_words_portable(kind, seed, words, count, theta, out);
}

#endif
