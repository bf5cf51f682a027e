/* The updatable side of a Theta sketch: the distinct hashes below theta, and the rule that lowers theta.
 * After Dasgupta, Lang, Rhodes and Thaler, "A Framework for Estimating Stream Expression Cardinalities" (2016).
 *
 * QuickSelect: past 15k/8 hashes, theta drops to the (k+1)th smallest. This matches DataSketches hash for hash.
 * KMV:         runs as QuickSelect here, and its owner trims it to k before every read, which gives the same result.
 * Alpha:       from the (k+1)th hash on, each new one multiplies theta by k/(k+1). Hashes that theta has passed stay
 *              in the set until it fills.
 *
 * Functions return -1 when memory runs out.
 */
#ifndef STREAMSKETCH_THETA_TABLE_H
#define STREAMSKETCH_THETA_TABLE_H

#include "_sketches/theta/hash_batch.h"
#include "_native/hash_set.h"

typedef enum { QUICKSELECT, KMV, ALPHA } Algorithm;

typedef struct {
    HashSet set;
    /* While the set has no slots, the hashes are these, which the owner keeps alive. */
    const uint64_t *stored;
    size_t stored_count;
    uint64_t theta;
    uint32_t k;
    Algorithm algorithm;
    bool alpha_started; /* Alpha has lowered theta, so its own estimator applies. */
    bool seen;          /* An item has come, even if theta turned it away. */
    bool changed;       /* A hash has come since the owner last cleared this. */
} ThetaTable;

static inline size_t table_count(const ThetaTable *table) {
    if (!table->set.slots) return table->stored_count;
    if (!table->alpha_started) return table->set.count;
    size_t count = 0;
    for (size_t slot = 0; slot < table->set.slot_count; slot++) count += table->set.slots[slot] - 1 < table->theta - 1;
    return count;
}

/* The set's hashes in order, for the caller to free, or NULL. */
static inline uint64_t *table_sorted(const ThetaTable *table, size_t *count) {
    uint64_t *hashes = malloc(8 * (table->set.count + 1));
    if (!hashes) return NULL;
    *count = set_gather(&table->set, table->theta, hashes);
    if (sort_hashes(hashes, *count, 0, table->theta) == 0) return hashes;
    free(hashes);
    return NULL;
}

static int table_make_room(ThetaTable *table) {
    size_t to_load = table->set.slots ? 0 : table->stored_count;
    /* Alpha hovers around k hashes; a quarter more keeps it from filling again at once. */
    size_t count = table_count(table), room = table->alpha_started ? count + count / 4 : count;
    if (set_resize(&table->set, room, table->theta) < 0) return -1;
    for (size_t at = 0; at < to_load; at++) set_insert(&table->set, table->stored[at]);
    return 0;
}

static int table_trim(ThetaTable *table) {
    uint64_t *hashes = calloc(table->set.count + 1, 8);
    if (!hashes) return -1;
    size_t count = set_gather(&table->set, table->theta, hashes);
    /* The slots are about to be refilled, so they serve as scratch space. */
    table->theta = select_hash(hashes, count, table->k, table->theta, table->set.slots);
    set_clear(&table->set);
    count = keep_below(hashes, count, table->theta, hashes);
    for (size_t at = 0; at < count; at++) set_insert(&table->set, hashes[at]);
    free(hashes);
    return 0;
}

static inline int table_add(ThetaTable *table, uint64_t hash) {
    table->seen = true;
    if (hash - 1 >= table->theta - 1) return 0; /* Zero marks a free slot, so it is never kept. */
    if (set_is_full(&table->set) && table_make_room(table) < 0) return -1;
    if (!set_insert(&table->set, hash)) return 0;
    table->changed = true;
    if (table->algorithm != ALPHA) return table->set.count > table->k / 8 * 15 ? table_trim(table) : 0;
    table->alpha_started |= table->set.count > table->k;
    if (table->alpha_started) table->theta = (uint64_t)((double)table->theta * (table->k / (table->k + 1.0)));
    return 0;
}

static inline int table_add_hashes(ThetaTable *table, const uint64_t *hashes, size_t count) {
    for (size_t at = 0; at < count; at++)
        if (table_add(table, hashes[at]) < 0) return -1;
    return 0;
}

static inline int table_add_words(ThetaTable *table, CpuLevel level, HashKind kind, uint64_t seed,
                                  const uint64_t *words, size_t count) {
    enum { BLOCK = 512 };
    uint64_t hashes[BLOCK];
    for (size_t at = 0; at < count; at += BLOCK) {
        size_t block = count - at < BLOCK ? count - at : BLOCK;
        table->seen = true;
        size_t kept = screen_words(level, kind, seed, words + at, block, table->theta, hashes);
        if (table_add_hashes(table, hashes, kept) < 0) return -1;
    }
    return 0;
}

#endif
