/* Seeded XXH3-64, after Yann Collet's xxHash specification. Each range of input sizes has its own formula. */
#ifndef STREAMSKETCH_XXH3_H
#define STREAMSKETCH_XXH3_H

#include "_native/bits.h"

#define XXH_PRIME32_1 0x9e3779b1ULL
#define XXH_PRIME32_2 0x85ebca77ULL
#define XXH_PRIME32_3 0xc2b2ae3dULL
#define XXH_PRIME64_1 0x9e3779b185ebca87ULL
#define XXH_PRIME64_2 0xc2b2ae3d27d4eb4fULL
#define XXH_PRIME64_3 0x165667b19e3779f9ULL
#define XXH_PRIME64_4 0x85ebca77c2b2ae63ULL
#define XXH_PRIME64_5 0x27d4eb2f165667c5ULL
#define XXH_MIX1 0x165667919e3779f9ULL
#define XXH_MIX2 0x9fb21c651e98df25ULL

enum { XXH_SECRET_SIZE = 192, XXH_STRIPE_SIZE = 64, XXH_BLOCK_STRIPES = 16 };

static const uint8_t XXH_SECRET[XXH_SECRET_SIZE + 1] =
    "\xb8\xfe\x6c\x39\x23\xa4\x4b\xbe\x7c\x01\x81\x2c\xf7\x21\xad\x1c\xde\xd4\x6d\xe9\x83\x90\x97\xdb"
    "\x72\x40\xa4\xa4\xb7\xb3\x67\x1f\xcb\x79\xe6\x4e\xcc\xc0\xe5\x78\x82\x5a\xd0\x7d\xcc\xff\x72\x21"
    "\xb8\x08\x46\x74\xf7\x43\x24\x8e\xe0\x35\x90\xe6\x81\x3a\x26\x4c\x3c\x28\x52\xbb\x91\xc3\x00\xcb"
    "\x88\xd0\x65\x8b\x1b\x53\x2e\xa3\x71\x64\x48\x97\xa2\x0d\xf9\x4e\x38\x19\xef\x46\xa9\xde\xac\xd8"
    "\xa8\xfa\x76\x3f\xe3\x9c\x34\x3f\xf9\xdc\xbb\xc7\xc7\x0b\x4f\x1d\x8a\x51\xe0\x4b\xcd\xb4\x59\x31"
    "\xc8\x9f\x7e\xc9\xd9\x78\x73\x64\xea\xc5\xac\x83\x34\xd3\xeb\xc3\xc5\x81\xa0\xff\xfa\x13\x63\xeb"
    "\x17\x0d\xdd\x51\xb7\xf0\xda\x49\xd3\x16\x55\x26\x29\xd4\x68\x9e\x2b\x16\xbe\x58\x7d\x47\xa1\xfc"
    "\x8f\xf8\xb8\xd1\x7a\xd0\x31\xce\x45\xcb\x3a\x8f\x95\x16\x04\x28\xaf\xd7\xfb\xca\xbb\x4b\x40\x7e";

static inline uint64_t xxh_secret_pair(size_t at) { return load_u64(XXH_SECRET + at) ^ load_u64(XXH_SECRET + at + 8); }

static inline uint64_t xxh_fold(uint64_t left, uint64_t right) {
    unsigned __int128 product = (unsigned __int128)left * right;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t xxh_avalanche(uint64_t state) {
    state = (state ^ state >> 37) * XXH_MIX1;
    return state ^ state >> 32;
}

static inline uint64_t xxh3_up_to_3(const uint8_t *data, size_t size, uint64_t seed) {
    uint64_t state = seed ^ xxh_secret_pair(56);
    if (size > 0) {
        uint64_t packed = data[size - 1] | size << 8 | (uint64_t)data[0] << 16 | (uint64_t)data[size / 2] << 24;
        state = packed ^ ((load_u32(XXH_SECRET) ^ load_u32(XXH_SECRET + 4)) + seed);
    }
    state = (state ^ state >> 33) * XXH_PRIME64_2;
    state = (state ^ state >> 29) * XXH_PRIME64_3;
    return state ^ state >> 32;
}

static inline uint64_t xxh_key_up_to_8(uint64_t seed) {
    return xxh_secret_pair(8) - (seed ^ (uint64_t)__builtin_bswap32((uint32_t)seed) << 32);
}

/* `ends` holds the first four bytes in its upper half and the last four in its lower. */
static inline uint64_t xxh3_up_to_8(uint64_t ends, size_t size, uint64_t seed) {
    uint64_t state = ends ^ xxh_key_up_to_8(seed);
    state = (state ^ rotate_left(state, 49) ^ rotate_left(state, 24)) * XXH_MIX2;
    state = (state ^ ((state >> 35) + size)) * XXH_MIX2;
    return state ^ state >> 28;
}

static inline uint64_t xxh3_up_to_16(const uint8_t *data, size_t size, uint64_t seed) {
    uint64_t low = load_u64(data) ^ (xxh_secret_pair(24) + seed);
    uint64_t high = load_u64(data + size - 8) ^ (xxh_secret_pair(40) - seed);
    return xxh_avalanche(size + __builtin_bswap64(low) + high + xxh_fold(low, high));
}

static inline uint64_t xxh_mix_16(const uint8_t *data, size_t secret_at, uint64_t seed) {
    return xxh_fold(load_u64(data) ^ (load_u64(XXH_SECRET + secret_at) + seed),
                    load_u64(data + 8) ^ (load_u64(XXH_SECRET + secret_at + 8) - seed));
}

static inline uint64_t xxh3_up_to_128(const uint8_t *data, size_t size, uint64_t seed) {
    uint64_t state = size * XXH_PRIME64_1;
    for (size_t pair = 0; 32 * pair < size; pair++) {
        state += xxh_mix_16(data + 16 * pair, 32 * pair, seed);
        state += xxh_mix_16(data + size - 16 * (pair + 1), 32 * pair + 16, seed);
    }
    return xxh_avalanche(state);
}

static inline uint64_t xxh3_up_to_240(const uint8_t *data, size_t size, uint64_t seed) {
    uint64_t state = size * XXH_PRIME64_1;
    for (size_t at = 0; at < 128; at += 16) state += xxh_mix_16(data + at, at, seed);
    state = xxh_avalanche(state);
    for (size_t at = 128; at + 16 <= size; at += 16) state += xxh_mix_16(data + at, at - 125, seed);
    return xxh_avalanche(state + xxh_mix_16(data + size - 16, 119, seed));
}

static inline void xxh_add_stripe(uint64_t lanes[8], const uint8_t *stripe, const uint8_t *secret) {
    for (int lane = 0; lane < 8; lane++) {
        uint64_t word = load_u64(stripe + 8 * lane), keyed = word ^ load_u64(secret + 8 * lane);
        lanes[lane ^ 1] += word;
        lanes[lane] += (keyed & 0xffffffff) * (keyed >> 32);
    }
}

static inline uint64_t xxh3_long(const uint8_t *data, size_t size, uint64_t seed) {
    uint8_t secret[XXH_SECRET_SIZE];
    for (int at = 0; at < XXH_SECRET_SIZE; at += 8)
        store_u64(secret + at, load_u64(XXH_SECRET + at) + (at % 16 ? -seed : seed));
    const uint8_t *secret_tail = secret + XXH_SECRET_SIZE - XXH_STRIPE_SIZE;

    uint64_t lanes[8] = {XXH_PRIME32_3, XXH_PRIME64_1, XXH_PRIME64_2, XXH_PRIME64_3,
                         XXH_PRIME64_4, XXH_PRIME32_2, XXH_PRIME64_5, XXH_PRIME32_1};
    for (size_t stripe = 0; stripe < (size - 1) / XXH_STRIPE_SIZE; stripe++) {
        xxh_add_stripe(lanes, data + XXH_STRIPE_SIZE * stripe, secret + 8 * (stripe % XXH_BLOCK_STRIPES));
        if ((stripe + 1) % XXH_BLOCK_STRIPES) continue;
        for (int lane = 0; lane < 8; lane++)
            lanes[lane] = (lanes[lane] ^ lanes[lane] >> 47 ^ load_u64(secret_tail + 8 * lane)) * XXH_PRIME32_1;
    }
    xxh_add_stripe(lanes, data + size - XXH_STRIPE_SIZE, secret_tail - 7);

    uint64_t state = size * XXH_PRIME64_1;
    for (int lane = 0; lane < 8; lane += 2) {
        const uint8_t *key = secret + 11 + 8 * lane;
        state += xxh_fold(lanes[lane] ^ load_u64(key), lanes[lane + 1] ^ load_u64(key + 8));
    }
    return xxh_avalanche(state);
}

static inline uint64_t xxh3_word(uint64_t word, uint64_t seed) { return xxh3_up_to_8(rotate_left(word, 32), 8, seed); }

static inline uint64_t xxh3_bytes(const uint8_t *data, size_t size, uint64_t seed) {
    if (size <= 3) return xxh3_up_to_3(data, size, seed);
    if (size <= 8) return xxh3_up_to_8((uint64_t)load_u32(data) << 32 | load_u32(data + size - 4), size, seed);
    if (size <= 16) return xxh3_up_to_16(data, size, seed);
    if (size <= 128) return xxh3_up_to_128(data, size, seed);
    if (size <= 240) return xxh3_up_to_240(data, size, seed);
    return xxh3_long(data, size, seed);
}

#endif
