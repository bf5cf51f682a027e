/* The union of many ordered samples.
 *
 * It sweeps the range of hashes upwards in slices that fit the cache, and stops once it has more than k, so it reads
 * little beyond the final theta.
 */
#ifndef STREAMSKETCH_THETA_UNION_H
#define STREAMSKETCH_THETA_UNION_H

#include "_sketches/theta/theta_slice.h"

enum { SLICE_HASHES = 1024, CACHE_LINE_BYTES = 64 };

/* Grows to hold a slice's displaced hashes, and the whole of a slice that might not fit the result. */
typedef struct {
    uint64_t *hashes;
    size_t room;
} Spare;

/* How many hashes a union's `out` must have room for. */
static inline size_t union_room(const Sample *inputs, size_t input_count, size_t k) {
    size_t total = 0;
    for (size_t at = 0; at < input_count; at++) total += inputs[at].count;
    return (total <= k ? total : k + 1) + BUCKET_SLOTS;
}

/* Empties a slice that took `taken` hashes into `out`, as far as `room` allows, and adds their number to `count`. */
static inline SetsStatus empty_slice(Slice *slice, SliceMethod method, size_t taken, Spare *spare, uint64_t *out,
                                     size_t room, size_t *count) {
    size_t displaced = slice->displaced.count;
    bool fits = taken + BUCKET_SLOTS <= room;
    size_t needed = displaced + 1 + (fits ? 0 : taken + BUCKET_SLOTS);
    if (needed > spare->room) {
        free(spare->hashes);
        if (!(spare->hashes = malloc(8 * (spare->room = 2 * needed)))) return SETS_NO_MEMORY;
    }
    if (displaced) {
        set_gather(&slice->displaced, THETA_MAX, spare->hashes);
        if (sort_hashes(spare->hashes, displaced, slice->low, slice->high) < 0) return SETS_NO_MEMORY;
        set_clear(&slice->displaced);
    }
    spare->hashes[displaced] = UINT64_MAX;
    uint64_t *start = fits ? out : spare->hashes + displaced + 1;
    size_t found = method.drain(slice, spare->hashes, start) - start;
    if (!fits) memcpy(out, start, 8 * (found = found < room ? found : room));
    *count += found;
    return SETS_DONE;
}

/* For the unread rest of an input. A damaged hash that is too great stops the reading, and would hide all that follow. */
static inline bool begins_in_order(Sample rest) {
    return rest.count == 0 || rest.hashes[0] < (rest.count > 1 ? rest.hashes[1] : rest.theta);
}

/* Trimmed to k, in `out`. It uses up its inputs.
 * The first slice assumes that the inputs share nothing; later ones follow what the slice before them held. */
static inline SetsStatus sample_union(CpuLevel level, Sample *inputs, size_t input_count, size_t k, uint64_t *out,
                                      Sample *result) {
    *result = (Sample){out, 0, THETA_MAX};
    double density = 1 / (double)THETA_MAX;
    size_t total = 0, room = union_room(inputs, input_count, k);
    for (size_t at = 0; at < input_count; at++) {
        if (inputs[at].theta < result->theta) result->theta = inputs[at].theta;
        density += (double)inputs[at].count / inputs[at].theta;
        total += inputs[at].count;
    }
    /* Each slice visits every input, so many inputs need larger slices. */
    size_t expected = total < k ? total : k + k / 16 + 16, slice_limit = SLICE_HASHES + 8 * input_count;
    if (expected < slice_limit) slice_limit = expected + 8;
    SliceMethod method = slice_method(level);
    size_t places = method.places_per_hash * slice_limit, slot_count = places * method.slots_per_place + SLOTS_PAST_PLACES;
    char *memory = malloc(8 * slot_count + places + SLOTS_PAST_PLACES + CACHE_LINE_BYTES);
    if (!memory) return SETS_NO_MEMORY;
    Slice slice = {.slots = (uint64_t *)(memory + -(uintptr_t)memory % CACHE_LINE_BYTES), .places = places, .high = 1};
    memset(slice.slots, method.empty_byte, 8 * slot_count);
    slice.used = memset(slice.slots + slot_count, 0, places + SLOTS_PAST_PLACES);
    Spare spare = {0};
    SetsStatus status = SETS_DONE;
    while (status == SETS_DONE && slice.high < result->theta && result->count <= k) {
        size_t before = result->count, left = 0;
        double wanted = k - before < slice_limit ? 1.05 * (k - before) + 16 : slice_limit, width = wanted / density + 1;
        uint64_t low = slice.high, high = low + (width < (double)WIDEST_SLICE ? (uint64_t)width : WIDEST_SLICE);
        slice_cover(&slice, low, high < result->theta ? high : result->theta);
        status = method.take(&slice, inputs, input_count);
        for (size_t at = 0; at < input_count; at++) left += inputs[at].count;
        if (status == SETS_DONE)
            status = empty_slice(&slice, method, total - left, &spare, out + before, room - before, &result->count);
        density = (result->count - before + 1.0) / (slice.high - low);
        total = left;
    }
    for (size_t at = 0; at < input_count && status == SETS_DONE; at++)
        if (!begins_in_order(inputs[at])) status = SETS_OUT_OF_ORDER;
    free(memory);
    free(spare.hashes);
    set_free(&slice.displaced);
    sample_trim(result, k);
    return status;
}

#endif
