/* One narrow range of hashes, in which a union drops duplicates and sorts in one step.
 *
 * Hashes are evenly spread, so a hash's place is its distance from the start, scaled down. A place is one slot, or with
 * AVX-512 a sorted bucket that fills a vector. Hashes that find no room at their place go to an ordinary set, so made-up
 * hashes that crowd together cost little more than they would there.
 *
 * `take` moves the inputs' hashes below `high` into the slice, and checks their order as it reads them. `drain` empties
 * the places into `out`, in order, together with `displaced`, which is sorted and ends in UINT64_MAX. It returns the end
 * of what it wrote, and may write over the BUCKET_SLOTS that follow.
 */
#ifndef STREAMSKETCH_THETA_SLICE_H
#define STREAMSKETCH_THETA_SLICE_H

#include "_native/bits.h"
#include "_native/cpu.h"
#include "_native/hash_set.h"
#include "_sketches/theta/theta_sets.h"

enum { BUCKET_SLOTS = 8, LONGEST_RUN = 32, WAITING_LIMIT = 512, STRIDE = 4, INPUTS_AHEAD = 8 };
/* After the last place: room for a run, to the end of its group of 64 slots. */
enum { SLOTS_PAST_PLACES = 128 };
static const uint64_t WIDEST_SLICE = 1ULL << 62, EMPTY_SLOT = UINT64_MAX;

typedef struct {
    uint64_t *slots;
    int8_t *used; /* -1 for each single slot that holds a hash, so that reading them out skips the empty ones. */
    size_t places;
    uint64_t low, high, shift, scale;
    HashSet displaced;
} Slice;

/* A distance is cut to 32 bits, since vectors multiply no more at full speed. */
static inline void slice_cover(Slice *slice, uint64_t low, uint64_t high) {
    slice->low = low, slice->high = high;
    slice->shift = 32 - __builtin_clzll((high - low) | 1u << 31);
    uint64_t steps = ((high - low) >> slice->shift) + 1;
    slice->scale = steps > slice->places ? ((uint64_t)slice->places << 32) / steps : UINT32_MAX;
}

static inline size_t place_of(uint64_t distance, uint64_t shift, uint64_t scale) { return (distance >> shift) * scale >> 32; }

static __attribute__((noinline)) int slice_displace(Slice *slice, uint64_t hash) {
    HashSet *set = &slice->displaced;
    if (set_is_full(set) && set_resize(set, set->count, THETA_MAX) < 0) return -1;
    set_insert(set, hash);
    return 0;
}

/* Single slots are spaced by a power of two, which spares a multiplication. */
static inline int slot_shift(const Slice *slice) {
    return 64 - __builtin_clzll((slice->high - slice->low) / slice->places | 1);
}

static inline size_t slots_in_reach(const Slice *slice) {
    return (slice->high >> slot_shift(slice)) - (slice->low >> slot_shift(slice)) + LONGEST_RUN + 1;
}

/* Hashes are below 2^63, so the exclusive or is negative for an empty slot, and zero for this very hash. Which of those
 * it is cannot be predicted, so they share one test. */
static inline bool holds_another(const uint64_t *slot, uint64_t hash) { return (int64_t)(*slot ^ hash) > 0; }

/* Of two hashes that want one slot, the greater moves on to the next, so the slots stay in order. */
static __attribute__((noinline)) int push_along(Slice *slice, uint64_t *slot, int8_t *used, uint64_t hash) {
    if (slice->displaced.count) return slice_displace(slice, hash);
    for (const uint64_t *last = slot + LONGEST_RUN; holds_another(slot, hash); slot++, used++) {
        if (slot == last) return slice_displace(slice, hash);
        uint64_t held = *slot;
        *slot = held < hash ? held : hash;
        hash = held < hash ? hash : held;
    }
    *slot = hash, *used = -1;
    return 0;
}

/* The addresses that the slot of hash 0 and its mark would have. They spare a subtraction for each hash. */
typedef struct {
    uintptr_t slots, used;
} Origin;

static ALWAYS_INLINE int put_in_slot(Slice *slice, Origin origin, int shift, uint64_t hash) {
    uint64_t *slot = (uint64_t *)(origin.slots + 8 * (hash >> shift));
    int8_t *used = (int8_t *)(origin.used + (hash >> shift));
    if (__builtin_expect(holds_another(slot, hash), 0)) return push_along(slice, slot, used, hash);
    *slot = hash, *used = -1;
    return 0;
}

/* A hash may be both displaced and in a slot, so once any is displaced, all are. */
static inline SetsStatus displace_slots(Slice *slice) {
    for (size_t slot = 0, end = slots_in_reach(slice); slot < end; slot++) {
        if (slice->used[slot] && slice_displace(slice, slice->slots[slot]) < 0) return SETS_NO_MEMORY;
        slice->slots[slot] = EMPTY_SLOT, slice->used[slot] = 0;
    }
    return SETS_DONE;
}

static ALWAYS_INLINE SetsStatus take_into_slots(Slice *slice, Sample *inputs, size_t input_count) {
    const uint64_t low = slice->low, high = slice->high, shift = slot_shift(slice);
    const Origin origin = {(uintptr_t)slice->slots - 8 * (low >> shift), (uintptr_t)slice->used - (low >> shift)};
    for (size_t at = 0; at < input_count; at++) {
        const uint64_t *next = inputs[at].hashes, *end = next + inputs[at].count;
        const uint64_t *coming = inputs[at + 1 < input_count ? at + 1 : 0].hashes;
        uint64_t previous = low - 1;
        for (; end - next >= 4 && next[3] < high; next += 4, coming += 4) {
            __builtin_prefetch(coming);
            const uint64_t four[] = {next[0], next[1], next[2], next[3]};
            if (four[0] <= previous || four[1] <= four[0] || four[2] <= four[1] || four[3] <= four[2]) return SETS_OUT_OF_ORDER;
            previous = four[3];
#pragma GCC unroll 4
            for (int lane = 0; lane < 4; lane++)
                if (put_in_slot(slice, origin, shift, four[lane]) < 0) return SETS_NO_MEMORY;
        }
        for (; next < end && *next < high; previous = *next++) {
            if (*next <= previous) return SETS_OUT_OF_ORDER;
            if (put_in_slot(slice, origin, shift, *next) < 0) return SETS_NO_MEMORY;
        }
        inputs[at].hashes = next, inputs[at].count = end - next;
    }
    return slice->displaced.count ? displace_slots(slice) : SETS_DONE;
}

/* Empties the slots of the four lowest bits into `out`, and returns the other bits. With fewer than four, the rest of
 * what it writes is junk. */
static ALWAYS_INLINE uint64_t move_four(uint64_t *slots, uint64_t bits, uint64_t *out) {
    for (int lane = 0; lane < 4; lane++, bits &= bits - 1) {
        uint64_t *slot = slots + __builtin_ctzll(bits | 1ULL << 63);
        out[lane] = *slot, *slot = EMPTY_SLOT;
    }
    return bits;
}

/* `bits_of` gives a bit for each of 64 slots. Most groups have up to eight in use, so eight are moved without a test. */
static ALWAYS_INLINE uint64_t *drain_slots(Slice *slice, const uint64_t *displaced, uint64_t *out,
                                           uint64_t bits_of(const int8_t *used)) {
    uint64_t *slots = slice->slots;
    for (int8_t *used = slice->used, *end = used + slots_in_reach(slice); used < end; used += 64, slots += 64) {
        uint64_t bits = bits_of(used), *written = out;
        memset(used, 0, 64);
        out += __builtin_popcountll(bits);
        bits = move_four(slots, move_four(slots, bits, written), written + 4);
        for (written += 8; bits; written += 4) bits = move_four(slots, bits, written);
    }
    while (*displaced != UINT64_MAX) *out++ = *displaced++;
    return out;
}

/* Each byte keeps a bit of its own, and the multiplication adds them up in the top byte. */
static inline uint64_t used_bits_portable(const int8_t *used) {
    uint64_t bits = 0;
    for (int at = 0; at < 64; at += 8)
        bits |= (load_u64((const uint8_t *)used + at) & 0x8040201008040201) * 0x0101010101010101 >> 56 << at;
    return bits;
}

static SetsStatus take_portable(Slice *slice, Sample *inputs, size_t input_count) {
    return take_into_slots(slice, inputs, input_count);
}

static uint64_t *drain_portable(Slice *slice, const uint64_t *displaced, uint64_t *out) {
    return drain_slots(slice, displaced, out, used_bits_portable);
}

#if CPU_X86
TARGET_AVX2 static inline uint64_t used_bits_avx2(const int8_t *used) {
    uint32_t low = _mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)used));
    return (uint64_t)_mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)used + 1)) << 32 | low;
}

/* Buckets of four, as AVX2 would allow, are slower than single slots. */
TARGET_AVX2 static SetsStatus take_avx2(Slice *slice, Sample *inputs, size_t input_count) {
    return take_into_slots(slice, inputs, input_count);
}

TARGET_AVX2 static uint64_t *drain_avx2(Slice *slice, const uint64_t *displaced, uint64_t *out) {
    return drain_slots(slice, displaced, out, used_bits_avx2);
}

/* Hashes on their way into buckets: each as an entry that falls as it rises, and its bucket's first slot. */
typedef struct {
    uint64_t entries[WAITING_LIMIT + 8], first_slots[WAITING_LIMIT + 8];
} Waiting;

/* A bucket keeps its eight least hashes, as complements, so that they fall and its empty slots come last. */
TARGET_AVX512 static SetsStatus fill_buckets_avx512(Slice *slice, const Waiting *waiting, size_t count) {
    uint64_t *restrict slots = slice->slots;
    /* Neighbours often share a bucket, and the second would wait for the first, so they are taken apart. */
    for (size_t start = 0; start < STRIDE; start++) {
        for (size_t at = start; at < count; at += STRIDE) {
            uint64_t *bucket = slots + waiting->first_slots[at], last = bucket[BUCKET_SLOTS - 1];
            __m512i held = _mm512_load_si512(bucket), entry = _mm512_set1_epi64(waiting->entries[at]);
            /* Less one, the mask of an equal slot leaves only the slots before it, which would not change. */
            __mmask8 movable = _kadd_mask8(_mm512_cmpeq_epu64_mask(held, entry), 0xff);
            /* Each slot keeps what it has, or takes the entry, or takes what the slot before it had. */
            __m512i offered = _mm512_min_epu64(_mm512_alignr_epi64(held, entry, BUCKET_SLOTS - 1), entry);
            _mm512_store_si512(bucket, _mm512_mask_max_epu64(held, movable, held, offered));
            if (__builtin_expect(last == 0, 1)) continue;
            uint64_t left_out = last < waiting->entries[at] ? last : waiting->entries[at];
            if (left_out != bucket[BUCKET_SLOTS - 1] && slice_displace(slice, ~left_out) < 0) return SETS_NO_MEMORY;
        }
    }
    return SETS_DONE;
}

TARGET_AVX512 static SetsStatus take_avx512(Slice *slice, Sample *inputs, size_t input_count) {
    const __m512i low = _mm512_set1_epi64(slice->low), high = _mm512_set1_epi64(slice->high);
    const __m512i shift = _mm512_set1_epi64(slice->shift), scale = _mm512_set1_epi64(slice->scale);
    Waiting waiting;
    size_t count = 0;
    for (size_t at = 0; at < input_count; at++) {
        if (at + INPUTS_AHEAD < input_count) __builtin_prefetch(inputs[at + INPUTS_AHEAD].hashes);
        const uint64_t *next = inputs[at].hashes, *end = next + inputs[at].count;
        __m512i previous = _mm512_set1_epi64(slice->low - 1);
        for (bool more = true; more;) {
            __builtin_prefetch(next + 96);
            __m512i hashes = _mm512_mask_loadu_epi64(high, end - next < 8 ? (1 << (end - next)) - 1 : 0xff, next);
            __mmask8 inside = _mm512_cmplt_epu64_mask(hashes, high);
            if (_mm512_mask_cmple_epu64_mask(inside, hashes, _mm512_alignr_epi64(hashes, previous, 7)))
                return SETS_OUT_OF_ORDER;
            previous = hashes;
            __m512i distances = _mm512_sub_epi64(hashes, low);
            __m512i places = _mm512_srli_epi64(_mm512_mul_epu32(_mm512_srlv_epi64(distances, shift), scale), 32);
            _mm512_storeu_si512(waiting.entries + count, ~hashes);
            _mm512_storeu_si512(waiting.first_slots + count, places * BUCKET_SLOTS);
            /* A branch, so that the next load need not wait for this comparison. */
            if (__builtin_expect(more = inside == 0xff, 1)) next += 8, count += 8;
            else next += __builtin_popcount(inside), count += __builtin_popcount(inside);
            if (count < WAITING_LIMIT) continue;
            if (fill_buckets_avx512(slice, &waiting, count) != SETS_DONE) return SETS_NO_MEMORY;
            count = 0;
        }
        inputs[at].hashes = next, inputs[at].count = end - next;
    }
    return fill_buckets_avx512(slice, &waiting, count);
}

TARGET_AVX512 static uint64_t *drain_avx512(Slice *slice, const uint64_t *displaced, uint64_t *out) {
    uint64_t *restrict bucket = slice->slots;
    for (size_t place = 0, places = slice->places; place < places; place++, bucket += BUCKET_SLOTS) {
        __m512i held = _mm512_load_si512(bucket);
        _mm512_store_si512(bucket, _mm512_setzero_si512());
        _mm512_storeu_si512(out, _mm512_xor_si512(held, _mm512_set1_epi64(-1)));
        int count = __builtin_popcount(_mm512_test_epi64_mask(held, held));
        out += count;
        if (__builtin_expect(count < BUCKET_SLOTS, 1)) continue;
        while (*displaced < slice->high && place_of(*displaced - slice->low, slice->shift, slice->scale) == place)
            *out++ = *displaced++;
    }
    return out;
}
#endif

typedef struct {
    SetsStatus (*take)(Slice *slice, Sample *inputs, size_t input_count);
    uint64_t *(*drain)(Slice *slice, const uint64_t *displaced, uint64_t *out);
    size_t slots_per_place;
    double places_per_hash;
    uint8_t empty_byte;
} SliceMethod;

static inline SliceMethod slice_method(CpuLevel level) {
#if CPU_X86
    if (level == CPU_AVX512) return (SliceMethod){take_avx512, drain_avx512, BUCKET_SLOTS, 0.35, 0};
    if (level == CPU_AVX2) return (SliceMethod){take_avx2, drain_avx2, 1, 12, (uint8_t)EMPTY_SLOT};
#endif
    return (SliceMethod){take_portable, drain_portable, 1, 12, (uint8_t)EMPTY_SLOT};
}

#endif
