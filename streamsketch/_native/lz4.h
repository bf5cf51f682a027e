/* Decodes the LZ4 frame of one record batch. A library call costs microseconds, and a batch may hold a single event.
 * Whatever is not plainly one sound frame is left to cramjam. Its checksums are skipped: the batch's CRC covers them.
 *
 *   frame:    magic | flags | block size code | content size u64, if flagged | header checksum | blocks | 0 as u32
 *   block:    size u32, its top bit set if the bytes are stored as they are | sequences | checksum u32, if flagged
 *   sequence: token (literal count << 4 | match length - 4) | more count | literals | distance u16 | more length
 *
 * The last sequence of a block ends after its literals. Copies move 16 bytes at a time, so the output is padded.
 */
#ifndef STREAMSKETCH_LZ4_H
#define STREAMSKETCH_LZ4_H

#include "_native/bits.h"

enum { LZ4_USUAL_MATCH = 256 };
enum { LZ4_BLOCK_CHECKSUMS = 16, LZ4_CONTENT_SIZE = 8, LZ4_CONTENT_CHECKSUM = 4 };

/* A count of 15 goes on in the following bytes, to the first that is not 255. */
static inline size_t lz4_long_count(const uint8_t **at, const uint8_t *end) {
    size_t count = 15;
    do {
        if (*at >= end) return SIZE_MAX / 2;
        count += **at;
    } while (*(*at)++ == 255);
    return count;
}

static inline void lz4_copy(uint8_t *out, const uint8_t *from, size_t size) {
    memcpy(out, from, 16);
    memcpy(out + 16, from + 16, 16);
    for (size_t done = 32; done < size; done += 16) memcpy(out + done, from + done, 16);
}

/* Returns the end of the output, or NULL. A match may reach back to `first`. */
static inline uint8_t *lz4_block(const uint8_t *at, const uint8_t *end, const uint8_t *first, uint8_t *out, const uint8_t *out_end) {
    while (at < end) {
        size_t token = *at++, literals = token >> 4, length = token & 15;
        if (__builtin_expect(literals < 15 && end - at > 16 && out_end - out >= 16 + LZ4_USUAL_MATCH, 1)) {
            /* The usual sequence, far from both ends. Whether its length has a second byte is hard to predict, so that is no branch. */
            size_t distance = load_u16(at + literals), is_long = length == 15;
            size_t match = 4 + length + (at[literals + 2] & -is_long);
            if (__builtin_expect(match <= LZ4_USUAL_MATCH && distance >= 16 && distance <= (size_t)(out + literals - first), 1)) {
                memcpy(out, at, 16);
                at += literals + 2 + is_long, out += literals;
                lz4_copy(out, out - distance, match);
                out += match;
                continue;
            }
        }
        if (literals == 15) literals = lz4_long_count(&at, end);
        if (literals > (size_t)(end - at) || literals > (size_t)(out_end - out)) return NULL;
        if (end - at - literals >= 32) lz4_copy(out, at, literals);
        else memcpy(out, at, literals);
        at += literals, out += literals;
        if (end - at < 2) return at == end ? out : NULL;
        size_t distance = load_u16(at);
        at += 2;
        length = 4 + (length == 15 ? lz4_long_count(&at, end) : length);
        if (distance - 1 >= (size_t)(out - first) || length > (size_t)(out_end - out)) return NULL;
        if (distance >= 16) lz4_copy(out, out - distance, length);
        else for (size_t index = 0; index < length; index++) out[index] = (out - distance)[index];
        out += length;
    }
    return NULL;
}

/* Returns the size of the output, or -1. */
static inline ptrdiff_t lz4_frame(const uint8_t *at, size_t size, uint8_t *first, size_t room) {
    const uint8_t *end = at + size;
    uint8_t *out = first;
    if (size < 11 || load_u32(at) != 0x184D2204 || (at[4] & 0xC3) != 0x40) return -1;
    uint8_t flags = at[4];
    for (at += flags & LZ4_CONTENT_SIZE ? 15 : 7; end - at >= 4; at += flags & LZ4_BLOCK_CHECKSUMS ? 4 : 0) {
        uint32_t header = load_u32(at), block_size = header & 0x7FFFFFFF;
        at += 4;
        if (!header) return end - at == (flags & LZ4_CONTENT_CHECKSUM ? 4 : 0) ? out - first : -1;
        if (block_size > end - at) return -1;
        if (header == block_size) out = lz4_block(at, at + block_size, first, out, first + room);
        else out = block_size <= first + room - out ? (uint8_t *)memcpy(out, at, block_size) + block_size : NULL;
        if (!out) return -1;
        at += block_size;
    }
    return -1;
}

#endif
