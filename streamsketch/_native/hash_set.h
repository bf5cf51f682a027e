/* A growing set of non-zero hashes, and the sort that turns it into an ordered array.
 * Functions that allocate return -1 when memory runs out, and leave the set as it was.
 */
#ifndef STREAMSKETCH_HASH_SET_H
#define STREAMSKETCH_HASH_SET_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Linear probing, at most half full. All zeros is a valid set that has no slots yet. */
typedef struct {
    uint64_t *slots;
    size_t slot_count, count;
    int shift;
} HashSet;

static inline bool set_is_full(const HashSet *set) { return 2 * set->count >= set->slot_count; }

/* True if the hash is new. The set must not be full. */
static inline bool set_insert(HashSet *set, uint64_t hash) {
    /* Hashes below theta share their top bits, so a multiplication spreads them. */
    size_t slot = hash * 0x9e3779b97f4a7c15ULL >> set->shift;
    for (; set->slots[slot]; slot = (slot + 1) & (set->slot_count - 1))
        if (set->slots[slot] == hash) return false;
    set->slots[slot] = hash;
    set->count++;
    return true;
}

/* Copies the non-zero hashes below `theta` to `out`, which is `hashes` itself or has room for one more than are kept. */
static inline size_t keep_below(const uint64_t *hashes, size_t count, uint64_t theta, uint64_t *out) {
    size_t kept = 0;
    for (size_t at = 0; at < count; at++) {
        uint64_t hash = hashes[at];
        out[kept] = hash;
        kept += hash - 1 < theta - 1;
    }
    return kept;
}

static inline size_t set_gather(const HashSet *set, uint64_t theta, uint64_t *out) {
    return keep_below(set->slots, set->slot_count, theta, out);
}

static inline void set_free(HashSet *set) {
    free(set->slots);
    *set = (HashSet){0};
}

/* Moves to new slots with room for more than `room` hashes, keeping those below `theta`. */
static inline int set_resize(HashSet *set, size_t room, uint64_t theta) {
    int lg_slots = 65 - __builtin_clzll(room | 2);
    HashSet resized = {calloc((size_t)1 << lg_slots, 8), (size_t)1 << lg_slots, 0, 64 - lg_slots};
    if (!resized.slots) return -1;
    size_t kept = set_gather(set, theta, set->slots);
    for (size_t at = 0; at < kept; at++) set_insert(&resized, set->slots[at]);
    free(set->slots);
    *set = resized;
    return 0;
}

static inline void set_clear(HashSet *set) {
    memset(set->slots, 0, 8 * set->slot_count);
    set->count = 0;
}

static int compare_hashes(const void *left, const void *right) {
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static inline void insertion_sort_hashes(uint64_t *hashes, size_t count) {
    for (size_t next = 1; next < count; next++) {
        uint64_t hash = hashes[next];
        size_t at = next;
        for (; at > 0 && hashes[at - 1] > hash; at--) hashes[at] = hashes[at - 1];
        hashes[at] = hash;
    }
}

/* The hash that a sort would put at `index`, of hashes below `theta`. Only the bucket that holds it is sorted, in
 * `spare`, which has room for them all. */
static inline uint64_t select_hash(const uint64_t *hashes, size_t count, size_t index, uint64_t theta, uint64_t *spare) {
    uint32_t sizes[512] = {0};
    int shift = 55 - __builtin_clzll(theta | 256);
    for (size_t at = 0; at < count; at++) sizes[hashes[at] >> shift]++;
    size_t bucket = 0, found = 0;
    while (index >= sizes[bucket]) index -= sizes[bucket++];
    for (size_t at = 0; at < count; at++)
        if (hashes[at] >> shift == bucket) spare[found++] = hashes[at];
    qsort(spare, found, 8, compare_hashes);
    return spare[index];
}

enum { FEW_HASHES = 24 };

/* Sorts hashes that lie in [low, high). They are evenly spread, so one pass into buckets leaves next to nothing for
 * an insertion sort: linear time. Made-up hashes that crowd a bucket get a comparison sort instead. */
static inline int sort_hashes(uint64_t *hashes, size_t count, uint64_t low, uint64_t high) {
    if (count > FEW_HASHES) {
        int shift = __builtin_clzll(count) - __builtin_clzll(high - low) - 1;
        if (shift < 0) shift = 0;
        size_t buckets = ((high - low) >> shift) + 1;
        uint64_t *unsorted = malloc(8 * count + 4 * buckets);
        if (!unsorted) return -1;
        uint32_t *starts = memset(unsorted + count, 0, 4 * buckets), start = 0, largest = 0;
        memcpy(unsorted, hashes, 8 * count);
        for (size_t at = 0; at < count; at++) starts[(unsorted[at] - low) >> shift]++;
        for (size_t bucket = 0; bucket < buckets; bucket++) {
            uint32_t size = starts[bucket];
            largest = size > largest ? size : largest;
            starts[bucket] = start;
            start += size;
        }
        for (size_t at = 0; at < count; at++) hashes[starts[(unsorted[at] - low) >> shift]++] = unsorted[at];
        free(unsorted);
        if (largest > FEW_HASHES) qsort(hashes, count, 8, compare_hashes);
    }
    insertion_sort_hashes(hashes, count);
    return 0;
}

#endif
