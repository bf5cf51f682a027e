/* Finds the next byte of interest in a text, and checks UTF-8. A search must be sure to end: its text is followed by a
 * control character and SCAN_PADDING readable bytes.
 */
#ifndef STREAMSKETCH_TEXT_SCAN_H
#define STREAMSKETCH_TEXT_SCAN_H

#include "_native/cpu.h"
#include "_decode/field_values.h"

/* The twins find the first byte that is `one` or `other`, a control character, or not ASCII. As signed numbers, the last
 * two kinds are all below a space. */
static inline const uint8_t *find_special_portable(const uint8_t *at, uint8_t one, uint8_t other) {
    const uint64_t ones = 0x0101010101010101;
    for (;; at += 8) {
        /* A subtraction that borrows sets its byte's top bit, and can disturb only the bytes after it. */
        uint64_t word = load_u64(at);
        uint64_t found = (((word ^ ones * one) - ones) | ((word ^ ones * other) - ones) | (word - ones * ' ') | word) & ones * 128;
        if (found) return at + __builtin_ctzll(found) / 8;
    }
}

#if CPU_X86
TARGET_AVX2 static inline const uint8_t *find_special_avx2(const uint8_t *at, uint8_t one, uint8_t other) {
    for (;; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)at);
        __m256i named = _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(one)) | _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(other));
        uint32_t found = _mm256_movemask_epi8(named | _mm256_cmpgt_epi8(_mm256_set1_epi8(' '), bytes));
        if (found) return at + __builtin_ctz(found);
    }
}
#endif

static ALWAYS_INLINE const uint8_t *find_special(CpuLevel level, const uint8_t *at, uint8_t one, uint8_t other) {
#if CPU_X86
    if (__builtin_expect(level >= CPU_AVX2, 1)) {
        /* Most texts end within 16 bytes, and these instructions, unlike AVX2's, can be inlined anywhere. */
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        __m128i named = _mm_cmpeq_epi8(bytes, _mm_set1_epi8(one)) | _mm_cmpeq_epi8(bytes, _mm_set1_epi8(other));
        uint32_t found = _mm_movemask_epi8(named | _mm_cmpgt_epi8(_mm_set1_epi8(' '), bytes));
        return __builtin_expect(found != 0, 1) ? at + __builtin_ctz(found) : find_special_avx2(at + 16, one, other);
    }
#endif
    return find_special_portable(at, one, other);
}

static ALWAYS_INLINE const uint8_t *find_non_digit(CpuLevel level, const uint8_t *at) {
#if CPU_X86
    for (; __builtin_expect(level >= CPU_AVX2, 1); at += 16) {
        /* Only digits stay under 128. */
        __m128i offsets = _mm_sub_epi8(_mm_loadu_si128((const __m128i *)at), _mm_set1_epi8('0'));
        uint32_t found = _mm_movemask_epi8(_mm_adds_epu8(offsets, _mm_set1_epi8(128 - 10)));
        if (__builtin_expect(found != 0, 1)) return at + __builtin_ctz(found);
    }
#endif
    for (;; at += 8) {
        int count = leading_digits(load_u64(at));
        if (count < 8) return at + count;
    }
}

/* The length of the UTF-8 sequence that begins with the non-ASCII byte at `at`, or 0 if it is not valid. */
static inline int utf8_length(const uint8_t *at) {
    uint8_t lead = at[0], second = at[1];
    if (lead < 0xC2 || lead > 0xF4 || (second & 0xC0) != 0x80) return 0;
    if (lead < 0xE0) return 2;
    if ((at[2] & 0xC0) != 0x80) return 0;
    if (lead < 0xF0) return (lead == 0xE0 && second < 0xA0) || (lead == 0xED && second > 0x9F) ? 0 : 3;
    return (at[3] & 0xC0) != 0x80 || (lead == 0xF0 && second < 0x90) || (lead == 0xF4 && second > 0x8F) ? 0 : 4;
}

/* This one needs only the padding. */
static inline bool is_utf8(const uint8_t *at, size_t size) {
    for (const uint8_t *end = at + size; at < end;) {
        uint64_t high_bits = head_of(at, end - at) & 0x8080808080808080;
        if (!high_bits) {
            at += 8;
            continue;
        }
        at += __builtin_ctzll(high_bits) / 8;
        int length = utf8_length(at);
        if (!length || length > end - at) return false;
        at += length;
    }
    return true;
}

#endif
