/* One key's items, waiting to enter a sketch in bulk: hashes of 8 bytes, or floats of 4. */
#ifndef STREAMSKETCH_ITEM_BUFFER_H
#define STREAMSKETCH_ITEM_BUFFER_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    uint8_t *items;
    uint32_t size_bytes, capacity_bytes;
    int64_t events;
    uint64_t hash_limit;     /* Hashes at or above it would be turned away by the sketch. */
    void *accumulator;       /* Set once the buffer has been full. */
    uint64_t first_items[4]; /* Most keys of a long tail never need more. */
} ItemBuffer;

static inline void buffer_free(ItemBuffer *buffer) {
    if (buffer->items != (uint8_t *)buffer->first_items) free(buffer->items);
}

/* False means that memory ran out. */
static inline bool buffer_grow(ItemBuffer *buffer, size_t capacity_bytes) {
    uint8_t *items = malloc(capacity_bytes);
    if (!items) return false;
    memcpy(items, buffer->items, buffer->size_bytes);
    buffer_free(buffer);
    buffer->items = items;
    buffer->capacity_bytes = capacity_bytes;
    return true;
}

#endif
