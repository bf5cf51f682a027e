/* The union of many ordered samples.
 *
 * It sweeps the range of hashes upwards in slices that fit the cache, and stops once it has more than k, so it reads
 * little beyond the final theta.
 */
#ifndef STREAMSKETCH_THETA_UNION_H
#define STREAMSKETCH_THETA_UNION_H

#include "theta_slice.h"

enum { SLICE_HASHES = 1024, CACHE_LINE_BYTES = 64 };

/* Empties the slice onto the end of `result`, whose hashes have `room` and move when they need more. */
static inline SetsStatus append_slice(Slice *slice, SliceMethod method, Sample *result, size_t taken, size_t *room) {
    size_t displaced_count = slice->displaced.count, needed = result->count + taken + BUCKET_SLOTS + displaced_count + 1;
    uint64_t *out = (uint64_t *)result->hashes;
    if (needed > *room) {
        if (!(out = realloc(out, 8 * (*room = needed + result->count)))) return SETS_NO_MEMORY;
        result->hashes = out;
    }
    uint64_t *displaced = out + needed - displaced_count - 1;
    if (displaced_count) {
        set_gather(&slice->displaced, THETA_MAX, displaced);
        if (sort_hashes(displaced, displaced_count, slice->low, slice->high) < 0) return SETS_NO_MEMORY;
        set_clear(&slice->displaced);
    }
    displaced[displaced_count] = UINT64_MAX;
    result->count = method.drain(slice, displaced, out + result->count) - out;
    return SETS_DONE;
}

/* Trimmed to k. It uses up its inputs, and the caller frees the result's hashes, even after a failure.
 * The first slice assumes that the inputs share nothing; later ones follow what the slice before them held. */
static inline SetsStatus sample_union(CpuLevel level, Sample *inputs, size_t input_count, size_t k, Sample *result) {
    *result = (Sample){NULL, 0, THETA_MAX};
    double density = 1 / (double)THETA_MAX;
    size_t total = 0;
    for (size_t at = 0; at < input_count; at++) {
        if (inputs[at].theta < result->theta) result->theta = inputs[at].theta;
        density += (double)inputs[at].count / inputs[at].theta;
        total += inputs[at].count;
    }
    /* Each slice visits every input, so many inputs need larger slices. */
    size_t expected = total < k ? total : k + k / 16 + 16, slice_limit = SLICE_HASHES + 8 * input_count;
    if (expected < slice_limit) slice_limit = expected + 8;
    SliceMethod method = slice_method(level);
    size_t places = method.places_per_hash * slice_limit, slot_count = places * method.slots_per_place;
    size_t room = expected + 2 * BUCKET_SLOTS; /* Pages that are never written cost nothing, and moving does. */
    if (!(result->hashes = malloc(8 * room))) return SETS_NO_MEMORY;
    char *memory = calloc(8 * (slot_count + places / 64 + 1) + CACHE_LINE_BYTES, 1);
    if (!memory) return SETS_NO_MEMORY;
    Slice slice = {.slots = (uint64_t *)(memory + -(uintptr_t)memory % CACHE_LINE_BYTES), .places = places, .high = 1};
    slice.used = slice.slots + slot_count;
    SetsStatus status = SETS_DONE;
    while (status == SETS_DONE && slice.high < result->theta && result->count <= k) {
        size_t before = result->count, left = 0;
        double wanted = k - before < slice_limit ? 1.05 * (k - before) + 16 : slice_limit, width = wanted / density + 1;
        uint64_t low = slice.high;
        slice_cover(&slice, low, width < (double)(result->theta - low) ? low + (uint64_t)width : result->theta);
        status = method.take(&slice, inputs, input_count);
        for (size_t at = 0; at < input_count; at++) left += inputs[at].count;
        if (status == SETS_DONE) status = append_slice(&slice, method, result, total - left, &room);
        density = (result->count - before + 1.0) / (slice.high - low);
        total = left;
    }
    free(memory);
    set_free(&slice.displaced);
    sample_trim(result, k);
    return status;
}

#endif
