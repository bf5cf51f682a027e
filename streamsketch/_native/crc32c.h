/* CRC-32C (Castagnoli), the checksum of a Kafka record batch. Call crc32c_prepare once before any other use. */
#ifndef STREAMSKETCH_CRC32C_H
#define STREAMSKETCH_CRC32C_H

#include "_native/bits.h"
#include "_native/cpu.h"

/* crc32c_table[n][b] is the checksum of the byte b followed by n zero bytes. */
static uint32_t crc32c_table[8][256];

/* One checksum instruction waits for the last, so three stretches of this many bytes are summed side by side. */
enum { CRC32C_STRETCH = 512 };
/* x^(8 * CRC32C_STRETCH - 33). Multiplying by it, and reducing, carries a checksum over a stretch of zeros. */
static uint32_t crc32c_stretch_factor;

static inline uint32_t crc32c_times_x(uint32_t crc) { return crc >> 1 ^ (crc & 1 ? 0x82F63B78 : 0); }

static void crc32c_prepare(void) {
    crc32c_stretch_factor = 1u << 31;
    for (int bit = 0; bit < 8 * CRC32C_STRETCH - 33; bit++) crc32c_stretch_factor = crc32c_times_x(crc32c_stretch_factor);
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++) crc = crc32c_times_x(crc);
        crc32c_table[0][byte] = crc;
    }
    for (int zeros = 1; zeros < 8; zeros++)
        for (int byte = 0; byte < 256; byte++) {
            uint32_t crc = crc32c_table[zeros - 1][byte];
            crc32c_table[zeros][byte] = crc >> 8 ^ crc32c_table[0][crc & 255];
        }
}

static uint32_t crc32c_portable(const uint8_t *at, size_t size) {
    uint32_t crc = ~0u;
    for (; size >= 8; at += 8, size -= 8) {
        uint64_t word = load_u64(at) ^ crc;
        crc = 0;
        for (int byte = 0; byte < 8; byte++) crc ^= crc32c_table[7 - byte][word >> 8 * byte & 255];
    }
    for (; size; at++, size--) crc = crc >> 8 ^ crc32c_table[0][(crc ^ *at) & 255];
    return ~crc;
}

#if CPU_X86
TARGET_AVX2 static inline uint64_t crc32c_past_stretch(uint64_t crc) {
    return _mm_crc32_u64(0, _mm_cvtsi128_si64(_mm_clmulepi64_si128(_mm_cvtsi64_si128(crc), _mm_cvtsi64_si128(crc32c_stretch_factor), 0)));
}

TARGET_AVX2 static uint32_t crc32c_x86(const uint8_t *at, size_t size) {
    uint64_t crc = ~0u;
    for (; size >= 3 * CRC32C_STRETCH; at += 3 * CRC32C_STRETCH, size -= 3 * CRC32C_STRETCH) {
        uint64_t second = 0, third = 0;
        for (const uint8_t *word = at; word < at + CRC32C_STRETCH; word += 8) {
            crc = _mm_crc32_u64(crc, load_u64(word));
            second = _mm_crc32_u64(second, load_u64(word + CRC32C_STRETCH));
            third = _mm_crc32_u64(third, load_u64(word + 2 * CRC32C_STRETCH));
        }
        crc = crc32c_past_stretch(crc32c_past_stretch(crc) ^ second) ^ third;
    }
    for (; size >= 8; at += 8, size -= 8) crc = _mm_crc32_u64(crc, load_u64(at));
    for (; size; at++, size--) crc = _mm_crc32_u8(crc, *at);
    return ~crc;
}
#endif

static inline uint32_t crc32c(CpuLevel level, const uint8_t *at, size_t size) {
#if CPU_X86
    if (level >= CPU_AVX2) return crc32c_x86(at, size);
#endif
    return crc32c_portable(at, size);
}

#endif
