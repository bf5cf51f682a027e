/* Unaligned little-endian loads and stores, which every byte format here uses. */
#ifndef STREAMSKETCH_BITS_H
#define STREAMSKETCH_BITS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "streamsketch needs a little-endian processor"
#endif

#define ALWAYS_INLINE inline __attribute__((always_inline))

static inline uint16_t load_u16(const uint8_t *at) { uint16_t value; memcpy(&value, at, 2); return value; }
static inline uint32_t load_u32(const uint8_t *at) { uint32_t value; memcpy(&value, at, 4); return value; }
static inline uint64_t load_u64(const uint8_t *at) { uint64_t value; memcpy(&value, at, 8); return value; }
static inline float read_f32(const uint8_t *at) { float value; memcpy(&value, at, 4); return value; }

static inline void store_u16(uint8_t *at, uint16_t value) { memcpy(at, &value, 2); }
static inline void store_u32(uint8_t *at, uint32_t value) { memcpy(at, &value, 4); }
static inline void store_u64(uint8_t *at, uint64_t value) { memcpy(at, &value, 8); }
static inline void write_f32(uint8_t *at, float value) { memcpy(at, &value, 4); }

static inline uint64_t rotate_left(uint64_t value, int bits) { return value << bits | value >> (64 - bits); }

/* The `size` bytes at `at` (0 to 8) as a number. Overlapping loads avoid both a byte loop and reading past the end. */
static inline uint64_t read_short(const uint8_t *at, size_t size) {
    if (size >= 4) return load_u32(at) | (uint64_t)load_u32(at + size - 4) << 8 * (size - 4);
    if (size == 0) return 0;
    return at[0] | (uint64_t)at[size / 2] << 8 * (size / 2) | (uint64_t)at[size - 1] << 8 * (size - 1);
}

#endif
