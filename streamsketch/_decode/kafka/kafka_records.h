/* Kafka's message format 2. Fixed numbers are big-endian; varints are zigzag, and a length of -1 is null.
 *
 *   batch:  0 base offset i64 | 8 length of the rest i32 | 12 leader epoch i32 | 16 magic i8 | 17 CRC-32C of the rest u32
 *           21 attributes i16 | 23 last offset delta i32 | 27 first timestamp i64 | 35 max timestamp i64
 *           43 producer id i64 | 51 producer epoch i16 | 53 base sequence i32 | 57 count i32 | 61 records
 *   record: length | attributes i8 | timestamp delta | offset delta | key length, key | value length, value
 *           header count | headers, each a name length, name, value length, value
 *
 * Records are followed by padding, so a few varints are read before their end is checked.
 */
#ifndef STREAMSKETCH_KAFKA_RECORDS_H
#define STREAMSKETCH_KAFKA_RECORDS_H

#include <stdbool.h>

#include "_native/bits.h"

enum { BATCH_MAGIC_AT = 16, BATCH_CHECKED_FROM = 21, BATCH_MAX_TIMESTAMP_AT = 35, BATCH_HEADER_BYTES = 61 };

typedef struct {
    int64_t size, base_offset, next_offset, timestamp_ms, producer_id;
    uint32_t crc;
    int32_t count;
    int codec;
    bool stamped_by_broker, is_transactional, is_control;
    /* Where its records are in the buffer of decompressed bytes. */
    size_t records_at, records_size;
} Batch;

/* `at` is NULL for null. */
typedef struct { const uint8_t *at; size_t size; } Bytes;

typedef struct {
    int64_t offset, timestamp_ms, header_count;
    Bytes key, value, headers;
} Record;

static inline int64_t read_big_i64(const uint8_t *at) { return (int64_t)__builtin_bswap64(load_u64(at)); }
static inline int32_t read_big_i32(const uint8_t *at) { return (int32_t)__builtin_bswap32(load_u32(at)); }

static inline int64_t batch_size(const uint8_t *at) { return 12 + (int64_t)read_big_i32(at + 8); }

static inline void read_batch_header(const uint8_t *at, Batch *batch) {
    uint8_t attributes = at[22];
    batch->size = batch_size(at);
    batch->base_offset = read_big_i64(at);
    batch->crc = (uint32_t)read_big_i32(at + 17);
    batch->codec = attributes & 7;
    batch->stamped_by_broker = attributes & 8;
    batch->is_transactional = attributes & 16;
    batch->is_control = attributes & 32;
    batch->next_offset = (int64_t)((uint64_t)batch->base_offset + read_big_i32(at + 23) + 1);
    batch->timestamp_ms = read_big_i64(at + (batch->stamped_by_broker ? BATCH_MAX_TIMESTAMP_AT : 27));
    batch->producer_id = read_big_i64(at + 43);
    batch->count = read_big_i32(at + 57);
}

/* Returns false for one of over ten bytes. */
static ALWAYS_INLINE bool read_varint(const uint8_t **at, int64_t *value) {
    uint64_t zigzag = *(*at)++;
    if (zigzag >= 128) {
        uint64_t byte = *(*at)++;
        zigzag += (byte << 7) - 128;
        for (int shift = 14; __builtin_expect(byte >= 128, 0); shift += 7) {
            if (shift > 63) return false;
            byte = *(*at)++;
            zigzag += (byte - 1) << shift;
        }
    }
    *value = (int64_t)(zigzag >> 1 ^ -(zigzag & 1));
    return true;
}

static ALWAYS_INLINE bool read_bytes(const uint8_t **at, const uint8_t *end, Bytes *bytes) {
    int64_t size;
    if (!read_varint(at, &size) || size < -1 || size > end - *at) return false;
    *bytes = size < 0 ? (Bytes){NULL, 0} : (Bytes){*at, (size_t)size};
    *at += bytes->size;
    return true;
}

/* Each `take_` function consumes the front of `rest`, and returns false if that is cut short or malformed. */
static ALWAYS_INLINE bool take_to(Bytes *rest, const uint8_t *at) {
    if ((size_t)(at - rest->at) > rest->size) return false;
    *rest = (Bytes){at, rest->size - (at - rest->at)};
    return true;
}

static ALWAYS_INLINE bool take_varint(Bytes *rest, int64_t *value) {
    const uint8_t *at = rest->at;
    return read_varint(&at, value) && take_to(rest, at);
}

static inline bool take_header(Bytes *rest, Bytes *name, Bytes *value) {
    const uint8_t *at = rest->at, *end = at + rest->size;
    return rest->size && read_bytes(&at, end, name) && name->at && read_bytes(&at, end, value) && take_to(rest, at);
}

static ALWAYS_INLINE bool take_record(Bytes *rest, const Batch *batch, Record *record) {
    int64_t size, time_delta, offset_delta;
    if (!rest->size || !take_varint(rest, &size) || (uint64_t)size > rest->size) return false;
    const uint8_t *at = rest->at + 1, *end = rest->at + size;
    *rest = (Bytes){end, rest->size - size};
    /* A fetch outgrows the near caches, and each record's place is known only from the one before. */
    __builtin_prefetch(end + 2048), __builtin_prefetch(end + 2048 + 64);
    if (!read_varint(&at, &time_delta) || !read_varint(&at, &offset_delta) || !read_bytes(&at, end, &record->key) ||
        !read_bytes(&at, end, &record->value) || !read_varint(&at, &record->header_count) || at > end)
        return false;
    record->headers = (Bytes){at, end - at};
    record->offset = (int64_t)((uint64_t)batch->base_offset + offset_delta);
    record->timestamp_ms = (int64_t)((uint64_t)batch->timestamp_ms + (batch->stamped_by_broker ? 0 : time_delta));
    return true;
}

/* How many of a batch's records are at or past an offset, or -1 if the bytes are not exactly its records. */
static inline int64_t count_records(Bytes rest, const Batch *batch, int64_t from_offset) {
    int64_t wanted = 0;
    Record record;
    Bytes name, value;
    for (int32_t index = 0; index < batch->count; index++) {
        if (!take_record(&rest, batch, &record) || record.header_count < 0) return -1;
        for (int64_t header = 0; header < record.header_count; header++)
            if (!take_header(&record.headers, &name, &value)) return -1;
        if (record.headers.size) return -1;
        wanted += record.offset >= from_offset;
    }
    return rest.size ? -1 : wanted;
}

#endif
