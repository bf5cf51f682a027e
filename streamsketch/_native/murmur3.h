/* The first 64 bits of Austin Appleby's MurmurHash3 x64-128, with a 64-bit seed as in DataSketches. */
#ifndef STREAMSKETCH_MURMUR3_H
#define STREAMSKETCH_MURMUR3_H

#include "_native/bits.h"

#define MURMUR_C1 0x87c37b91114253d5ULL
#define MURMUR_C2 0x4cf5ad432745937fULL
#define MURMUR_FINAL1 0xff51afd7ed558ccdULL
#define MURMUR_FINAL2 0xc4ceb9fe1a85ec53ULL

static inline uint64_t murmur_low_word(uint64_t word) { return rotate_left(word * MURMUR_C1, 31) * MURMUR_C2; }
static inline uint64_t murmur_high_word(uint64_t word) { return rotate_left(word * MURMUR_C2, 33) * MURMUR_C1; }

static inline uint64_t murmur_avalanche(uint64_t state) {
    state = (state ^ state >> 33) * MURMUR_FINAL1;
    state = (state ^ state >> 33) * MURMUR_FINAL2;
    return state ^ state >> 33;
}

static inline uint64_t murmur_finish(uint64_t low, uint64_t high, uint64_t size) {
    low ^= size;
    high ^= size;
    low += high;
    high += low;
    return murmur_avalanche(low) + murmur_avalanche(high);
}

static inline uint64_t murmur3_word(uint64_t word, uint64_t seed) {
    return murmur_finish(seed ^ murmur_low_word(word), seed, 8);
}

static inline uint64_t murmur3_bytes(const uint8_t *data, size_t size, uint64_t seed) {
    uint64_t low = seed, high = seed;
    size_t left = size;
    for (; left >= 16; left -= 16, data += 16) {
        low = (rotate_left(low ^ murmur_low_word(load_u64(data)), 27) + high) * 5 + 0x52dce729;
        high = (rotate_left(high ^ murmur_high_word(load_u64(data + 8)), 31) + low) * 5 + 0x38495ab5;
    }
    if (left > 8) {
        low ^= murmur_low_word(load_u64(data));
        high ^= murmur_high_word(load_u64(data + left - 8) >> 8 * (16 - left));
    } else {
        low ^= murmur_low_word(read_short(data, left));
    }
    return murmur_finish(low, high, size);
}

#endif
