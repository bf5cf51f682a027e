/* How an item becomes a Theta hash. Stored sketches depend on every bit of this.
 *
 * A string is hashed as its UTF-8 bytes, and an integer as its 8 bytes in little-endian two's complement. The Theta
 * hash is the 64-bit result shifted right by one. Callers skip empty strings, which are no item.
 */
#ifndef STREAMSKETCH_HASHING_H
#define STREAMSKETCH_HASHING_H

#include "_native/murmur3.h"
#include "_native/xxh3.h"

typedef enum { HASH_MURMUR3, HASH_XXH3 } HashKind;

static inline uint64_t theta_hash_bytes(HashKind kind, uint64_t seed, const uint8_t *data, size_t size) {
    return (kind == HASH_MURMUR3 ? murmur3_bytes(data, size, seed) : xxh3_bytes(data, size, seed)) >> 1;
}

static inline uint64_t theta_hash_int64(HashKind kind, uint64_t seed, int64_t value) {
    return (kind == HASH_MURMUR3 ? murmur3_word(value, seed) : xxh3_word(value, seed)) >> 1;
}

#endif
