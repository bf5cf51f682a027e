/* What a settled REQ sketch says about ranks, and how far it may be off. */
#ifndef STREAMSKETCH_REQ_RANKS_H
#define STREAMSKETCH_REQ_RANKS_H

#include "_sketches/req/req.h"

/* The weight of the values below `value`, or with `inclusive` up to it. */
static inline uint64_t req_weight_below(const Req *req, float value, bool inclusive) {
    uint64_t weight = 0;
    for (size_t height = 0; height < req->level_count; height++) {
        const float *values = req->levels[height].values;
        size_t low = 0, high = req->levels[height].count;
        while (low < high) {
            size_t middle = (low + high) / 2;
            if (inclusive ? values[middle] <= value : values[middle] < value) low = middle + 1;
            else high = middle;
        }
        weight += (uint64_t)low << height;
    }
    return weight;
}

/* The least retained value with at least `weight` up to it, for 1 <= weight <= n. Each level is bisected within the
 * candidates that earlier levels left, so no merged copy of the sketch is needed. */
static inline float req_value_at(const Req *req, uint64_t weight) {
    if (req->level_count == 1) return req->levels->values[weight - 1];
    float enough = req->max, too_low = NAN;
    for (size_t height = req->level_count; height-- > 0;) {
        const float *values = req->levels[height].values;
        size_t low = 0, high = req->levels[height].count;
        while (low < high) {
            size_t middle = (low + high) / 2;
            float value = values[middle];
            if (value >= enough) high = middle;
            else if (value <= too_low) low = middle + 1;
            else if (req_weight_below(req, value, true) >= weight) enough = value, high = middle;
            else too_low = value, low = middle + 1;
        }
    }
    return enough;
}

/* How far the true rank may lie from an estimated one. The paper's constants are many times too wide to be of use, so
 * these are fitted to simulations of streamed and merged sketches; docs/accuracy.md shows how they hold. */
static inline double req_rank_margin(const Req *req, double rank, double sigmas) {
    double distance = req->high_ranks ? 1 - rank : rank;
    /* No compaction ever reaches the 3k values at the accurate end. */
    if (req->level_count <= 1 || distance * req->n < 3 * req->k - 0.5) return 0;

    /* With a small k, a level runs out of sections and repeats its schedule. Each round reaches the edge of the
     * protected half again, which adds error until every value that passes the edge has paid for it. */
    double repeats = 0;
    for (size_t height = 0; height < req->level_count; height++)
        repeats = fmax(repeats, ldexp(req->levels[height].compactions, 1 - req->levels[height].sections) - 1);
    double relative = 0.16 + 0.7 * sqrt(fmin(1, repeats / 150));

    /* Errors come in whole weights, so their tails are fatter at one sigma than a normal variable's. */
    return (sigmas + 0.6) * fmin(relative * distance, 0.1) / req->k;
}

#endif
