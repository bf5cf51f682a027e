/* The REQ sketch of Cormode, Karnin, Liberty, Thaler and Vesely, "Relative Error Streaming Quantiles" (2021), with the
 * sizes that DataSketches uses.
 *
 * Level h holds sorted values that each stand for 2^h. A full level is compacted: every other value at its inaccurate
 * end moves up and the rest are dropped, with a coin choosing which. The half at the accurate end is never touched,
 * and the other half is cut into sections, the jth of which takes part in every 2^jth compaction.
 *
 * We depart from DataSketches in three ways:
 * - New values wait, unsorted, until there are REQ_BATCH of them or the sketch is read. One large compaction is
 *   cheaper than many small ones and adds the error of only one.
 * - Since that makes compactions rare, a level gains sections by the weight that has reached it, not by their number.
 * - Merging in a sketch that has already compacted at a smaller k lowers k to match, so that the bounds stay true.
 *
 * Functions return -1 when memory runs out, and leave a sketch whose weights still add up to n.
 */
#ifndef STREAMSKETCH_REQ_H
#define STREAMSKETCH_REQ_H

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "_native/float_sort.h"

enum { REQ_BATCH = 2048, REQ_SMALLEST_K = 4, REQ_FIRST_SECTIONS = 3, REQ_MOST_SECTIONS = 48 };

typedef struct {
    float *values;
    size_t count, room;
    uint64_t compactions;
    float section_size; /* Before rounding to an even number. */
    uint8_t sections;
    uint8_t coins; /* The coins already drawn for the next compactions, lowest first, under a leading 1. */
} ReqLevel;

typedef struct {
    ReqLevel *levels;
    size_t level_count;
    size_t waiting; /* The unsorted values at the end of level 0. */
    uint64_t n, random;
    float min, max; /* Of the values that are no longer waiting. They start at +inf and -inf. */
    CpuLevel cpu;
    int k;
    bool high_ranks;
} Req;

/* SplitMix64. */
static inline uint64_t next_random(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15ULL;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL;
    return bits ^ bits >> 31;
}

static inline size_t nearest_even(float size) { return 2 * (size_t)(size / 2 + 0.5f); }
static inline size_t level_capacity(const ReqLevel *level) { return 2 * level->sections * nearest_even(level->section_size); }

static inline int level_reserve(ReqLevel *level, size_t more) {
    if (level->values && level->count + more <= level->room) return 0;
    size_t room = level->count + level->count / 2 + more + 4;
    float *values = realloc(level->values, 4 * room);
    if (!values) return -1;
    level->values = values;
    level->room = room;
    return 0;
}

static inline Req req_empty(CpuLevel cpu, uint64_t seed) {
    return (Req){.random = seed, .min = INFINITY, .max = -INFINITY, .cpu = cpu, .k = 12, .high_ranks = true};
}

static inline int req_add_level(Req *req) {
    ReqLevel *levels = realloc(req->levels, (req->level_count + 1) * sizeof(ReqLevel));
    if (!levels) return -1;
    req->levels = levels;
    levels[req->level_count++] = (ReqLevel){.section_size = req->k, .sections = REQ_FIRST_SECTIONS};
    return 0;
}

static inline void req_free(Req *req) {
    for (size_t height = 0; height < req->level_count; height++) free(req->levels[height].values);
    free(req->levels);
}

static inline size_t req_retained(const Req *req) {
    size_t retained = 0;
    for (size_t height = 0; height < req->level_count; height++) retained += req->levels[height].count;
    return retained;
}

/* Twice the sections, each smaller by sqrt(2), once `arrived` values would have used up the schedule one at a time:
 * its 2^(sections-1) compactions take about four sections each. */
static inline void level_add_sections(ReqLevel *level, uint64_t arrived) {
    for (;;) {
        size_t size = nearest_even(level->section_size);
        float smaller = (float)(level->section_size / sqrt(2));
        if (2 * level->sections > REQ_MOST_SECTIONS || size <= REQ_SMALLEST_K || nearest_even(smaller) < REQ_SMALLEST_K) return;
        if (arrived < level_capacity(level) + ((uint64_t)4 * size << (level->sections - 1))) return;
        level->section_size = smaller;
        level->sections *= 2;
    }
}

static int req_compact(Req *req, size_t height) {
    if (height + 1 == req->level_count && req_add_level(req) < 0) return -1;
    ReqLevel *level = &req->levels[height], *above = level + 1;
    size_t sections = __builtin_ctzll(~level->compactions | 1ULL << 63) + 1;
    if (sections > level->sections) sections = level->sections;
    size_t kept = level_capacity(level) - sections * nearest_even(level->section_size);
    size_t promoted = (level->count - kept) / 2;
    kept = level->count - 2 * promoted;
    if (level_reserve(above, promoted) < 0) return -1;

    /* Coins come in opposite pairs, so that errors tend to cancel. Pairing them by the count of compactions would not
     * do: merges can keep that odd for good, and then no coin is ever drawn. */
    if (level->coins <= 1) level->coins = next_random(&req->random) & 1 ? 0b101 : 0b110;
    size_t coin = level->coins & 1;
    level->coins >>= 1;
    level->compactions++;
    merge_floats(above->values, above->count, level->values + (req->high_ranks ? 0 : kept) + coin, promoted, 2);
    above->count += promoted;
    if (req->high_ranks) memmove(level->values, level->values + 2 * promoted, 4 * kept);
    level->count = kept;
    return 0;
}

/* Leaves fewer values than the levels' capacities add up to, which DataSketches relies on when it reads them. */
static int req_compress(Req *req) {
    size_t capacity = 0;
    for (size_t height = 0; height < req->level_count; height++) {
        level_add_sections(&req->levels[height], req->n >> height);
        capacity += level_capacity(&req->levels[height]);
    }
    if (req_retained(req) < capacity) return 0;
    for (size_t height = 0; height < req->level_count; height++) {
        level_add_sections(&req->levels[height], req->n >> height);
        if (req->levels[height].count >= level_capacity(&req->levels[height]) && req_compact(req, height) < 0) return -1;
    }
    return 0;
}

static inline void req_widen(Req *req, float min, float max) {
    if (min < req->min) req->min = min;
    if (max > req->max) req->max = max;
}

static inline void req_sort_waiting(Req *req) {
    _Alignas(64) float sorted[REQ_BATCH], spare[REQ_BATCH];
    ReqLevel *level = req->levels;
    size_t settled = level->count - req->waiting;
    memcpy(sorted, level->values + settled, 4 * req->waiting);
    sort_floats(req->cpu, sorted, req->waiting, spare);
    req_widen(req, sorted[0], sorted[req->waiting - 1]);
    merge_floats(level->values, settled, sorted, req->waiting, 1);
    req->waiting = 0;
}

/* Takes in the waiting values. Every read comes after this. */
static inline int req_settle(Req *req) {
    if (!req->waiting) return 0;
    req_sort_waiting(req);
    return req_compress(req);
}

static size_t drop_nans(float *values, size_t count) {
    size_t kept = 0;
    for (size_t at = 0; at < count; at++)
        if (values[at] == values[at]) values[kept++] = values[at];
    return kept;
}

/* NaNs are left out. */
static inline int req_add(Req *req, const float *values, size_t count) {
    if (count && !req->level_count && req_add_level(req) < 0) return -1;
    while (count) {
        size_t taken = count < REQ_BATCH - req->waiting ? count : REQ_BATCH - req->waiting;
        if (level_reserve(req->levels, taken) < 0) return -1;
        float *out = req->levels->values + req->levels->count;
        int nans = 0;
        for (size_t at = 0; at < taken; at++) {
            out[at] = values[at] + 0.0f; /* -0.0 becomes 0.0, so that every sort gives the same bytes. */
            nans += values[at] != values[at];
        }
        size_t added = nans ? drop_nans(out, taken) : taken;
        req->levels->count += added, req->waiting += added, req->n += added;
        values += taken, count -= taken;
        if (req->waiting == REQ_BATCH && req_settle(req) < 0) return -1;
    }
    return 0;
}

/* `other` is settled, and is not `req`. */
static inline int req_merge(Req *req, const Req *other) {
    if (other->n == 0) return 0;
    if (other->level_count == 1) return req_add(req, other->levels->values, other->levels->count);
    while (req->level_count < other->level_count)
        if (req_add_level(req) < 0) return -1;
    for (size_t height = 0; height < other->level_count; height++)
        if (level_reserve(&req->levels[height], other->levels[height].count) < 0) return -1;
    if (req->waiting) req_sort_waiting(req);
    if (other->k < req->k) {
        req->k = other->k;
        for (size_t height = 0; height < req->level_count; height++)
            req->levels[height].section_size = req->k, req->levels[height].sections = REQ_FIRST_SECTIONS;
    }
    for (size_t height = 0; height < other->level_count; height++) {
        ReqLevel *level = &req->levels[height];
        const ReqLevel *added = &other->levels[height];
        merge_floats(level->values, level->count, added->values, added->count, 1);
        level->count += added->count;
        level->compactions |= added->compactions;
    }
    req_widen(req, other->min, other->max);
    req->n += other->n;
    return req_compress(req);
}

#endif
