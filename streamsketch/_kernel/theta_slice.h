/* One narrow range of hashes, in which a union drops duplicates and sorts in one step.
 *
 * Hashes are evenly spread, so a hash's place is its distance from the start, scaled down. A place is one slot, or a
 * sorted bucket that fills a vector. The few hashes that find their place full go to an ordinary set, so made-up hashes
 * that crowd together cost no more than they would there.
 *
 * `take` moves the inputs' hashes below `high` into the slice, and checks their order as it reads them. `drain` empties
 * the places into `out`, in order, together with `displaced`, which is sorted and ends in UINT64_MAX. It returns the end
 * of what it wrote, and may write over the BUCKET_SLOTS that follow.
 */
#ifndef STREAMSKETCH_THETA_SLICE_H
#define STREAMSKETCH_THETA_SLICE_H

#include "cpu.h"
#include "hash_set.h"
#include "theta_sets.h"

enum { BUCKET_SLOTS = 8, AVX2_BUCKET_SLOTS = 4, WAITING_LIMIT = 512, STRIDE = 4, INPUTS_AHEAD = 8 };
static const uint64_t WIDEST_SLICE = 1ULL << 62;

typedef struct {
    uint64_t *slots, *used; /* `used` has a bit for each single slot, so that reading them out skips the empty ones. */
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

static inline SetsStatus take_one_portable(Slice *slice, Sample *input) {
    const uint64_t *next = input->hashes, *end = next + input->count;
    const uint64_t low = slice->low, high = slice->high, shift = slice->shift, scale = slice->scale;
    uint64_t *restrict slots = slice->slots, *restrict used = slice->used;
    for (uint64_t previous = low - 1, hash; next < end && (hash = *next) < high; previous = hash, next++) {
        if (hash <= previous) return SETS_OUT_OF_ORDER;
        size_t slot = place_of(hash - low, shift, scale);
        uint64_t held = slots[slot], other = held ^ hash;
        /* One test, since whether a slot is empty or holds this very hash cannot be predicted. */
        if (__builtin_expect((held < other ? held : other) != 0, 0)) {
            if (slice_displace(slice, hash) < 0) return SETS_NO_MEMORY;
            continue;
        }
        slots[slot] = hash;
        used[slot / 64] |= 1ULL << slot % 64;
    }
    input->count = end - next;
    input->hashes = next;
    return SETS_DONE;
}

static SetsStatus take_portable(Slice *slice, Sample *inputs, size_t input_count) {
    SetsStatus status = SETS_DONE;
    for (size_t at = 0; at < input_count && status == SETS_DONE; at++) {
        if (at + INPUTS_AHEAD < input_count) __builtin_prefetch(inputs[at + INPUTS_AHEAD].hashes);
        status = take_one_portable(slice, inputs + at);
    }
    return status;
}

static uint64_t *drain_portable(Slice *slice, const uint64_t *displaced, uint64_t *out) {
    uint64_t *restrict slots = slice->slots;
    for (size_t word = 0, words = (slice->places + 63) / 64; word < words; word++) {
        for (uint64_t bits = slice->used[word]; bits; bits &= bits - 1) {
            size_t slot = 64 * word + __builtin_ctzll(bits);
            uint64_t hash = slots[slot];
            while (*displaced < hash) *out++ = *displaced++;
            *out++ = hash;
            slots[slot] = 0;
        }
        slice->used[word] = 0;
    }
    while (*displaced != UINT64_MAX) *out++ = *displaced++;
    return out;
}

#if CPU_X86
/* Hashes on their way into buckets: each as an entry that falls as it rises, and its bucket's first slot. */
typedef struct {
    uint64_t entries[WAITING_LIMIT + 8], first_slots[WAITING_LIMIT + 8];
} Waiting;

/* AVX2 has a min and max for doubles only. Counted down from here, the hashes of a slice no wider than WIDEST_SLICE
 * have the bits of normal, positive doubles, and those are ordered as integers are. */
static inline uint64_t ceiling_avx2(const Slice *slice) { return slice->high + (1ULL << 52); }

/* A bucket keeps its four least hashes. Each slot keeps its own, or takes the entry, or that of the slot before it. */
TARGET_AVX2 static SetsStatus fill_buckets_avx2(Slice *slice, const Waiting *waiting, size_t count) {
    static const int64_t all_unless_held[16] = {-1};
    uint64_t *restrict slots = slice->slots;
    for (size_t start = 0; start < STRIDE; start++) {
        for (size_t at = start; at < count; at += STRIDE) {
            uint64_t *bucket = slots + waiting->first_slots[at], last = bucket[AVX2_BUCKET_SLOTS - 1];
            __m256d held = _mm256_load_pd((double *)bucket), entry = (__m256d)_mm256_set1_epi64x(waiting->entries[at]);
            const int64_t *is_new = &all_unless_held[_mm256_movemask_pd(_mm256_cmp_pd(held, entry, _CMP_EQ_OQ))];
            __m256d offered = _mm256_min_pd(_mm256_blend_pd(_mm256_permute4x64_pd(held, 0x90), entry, 1), entry);
            offered = _mm256_and_pd(offered, (__m256d)_mm256_set1_epi64x(*is_new));
            _mm256_store_pd((double *)bucket, _mm256_max_pd(held, offered));
            if (__builtin_expect((last & *is_new) == 0, 1)) continue;
            uint64_t left_out = last < waiting->entries[at] ? last : waiting->entries[at];
            if (slice_displace(slice, ceiling_avx2(slice) - left_out) < 0) return SETS_NO_MEMORY;
        }
    }
    return SETS_DONE;
}

TARGET_AVX2 static SetsStatus take_avx2(Slice *slice, Sample *inputs, size_t input_count) {
    const uint64_t low = slice->low, high = slice->high, shift = slice->shift, scale = slice->scale;
    const __m256i shifts = _mm256_set1_epi64x(shift), scales = _mm256_set1_epi64x(scale);
    const __m256i ceiling = _mm256_set1_epi64x(ceiling_avx2(slice));
    Waiting waiting;
    size_t count = 0;
    for (size_t at = 0; at < input_count; at++) {
        if (at + INPUTS_AHEAD < input_count) __builtin_prefetch(inputs[at + INPUTS_AHEAD].hashes);
        const uint64_t *next = inputs[at].hashes, *end = next + inputs[at].count;
        __m256i previous = _mm256_set1_epi64x(low - 1);
        for (bool more = true; more;) {
            __builtin_prefetch(next + 96);
            __m256i hashes = _mm256_set1_epi64x(high);
            if (__builtin_expect(end - next >= 4, 1)) hashes = _mm256_loadu_si256((const __m256i *)next);
            else for (int lane = 0; lane < end - next; lane++) hashes[lane] = next[lane];
            __m256i rotated = _mm256_permute4x64_epi64(hashes, 0x93);
            __m256i is_rising = _mm256_cmpgt_epi64(hashes, _mm256_blend_epi32(rotated, previous, 0x03));
            unsigned inside = _mm256_movemask_pd((__m256d)_mm256_cmpgt_epi64(_mm256_set1_epi64x(high), hashes));
            if (inside & ~_mm256_movemask_pd((__m256d)is_rising)) return SETS_OUT_OF_ORDER;
            previous = rotated;
            __m256i places = _mm256_srli_epi64(_mm256_mul_epu32(_mm256_srlv_epi64(hashes - (int64_t)low, shifts), scales), 32);
            _mm256_storeu_si256((__m256i *)(waiting.entries + count), ceiling - hashes);
            _mm256_storeu_si256((__m256i *)(waiting.first_slots + count), places * AVX2_BUCKET_SLOTS);
            if (__builtin_expect(more = inside == 0xf, 1)) next += 4, count += 4;
            else next += __builtin_popcount(inside), count += __builtin_popcount(inside);
            if (count < WAITING_LIMIT) continue;
            if (fill_buckets_avx2(slice, &waiting, count) != SETS_DONE) return SETS_NO_MEMORY;
            count = 0;
        }
        inputs[at].hashes = next, inputs[at].count = end - next;
    }
    return fill_buckets_avx2(slice, &waiting, count);
}

TARGET_AVX2 static uint64_t *drain_avx2(Slice *slice, const uint64_t *displaced, uint64_t *out) {
    __m256i *bucket = (__m256i *)slice->slots, ceiling = _mm256_set1_epi64x(ceiling_avx2(slice));
    for (;; displaced++) {
        bool is_last = *displaced == UINT64_MAX;
        size_t passed = is_last ? slice->places : 1 + place_of(*displaced - slice->low, slice->shift, slice->scale);
        for (__m256i *end = (__m256i *)slice->slots + passed; bucket < end; bucket++) {
            __m256i held = *bucket;
            *bucket = _mm256_setzero_si256();
            _mm256_storeu_si256((__m256i *)out, ceiling - held);
            out += __builtin_popcount(_mm256_movemask_pd((__m256d)(held > 0)));
        }
        if (is_last) return out;
        *out++ = *displaced;
    }
}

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
} SliceMethod;

static inline SliceMethod slice_method(CpuLevel level) {
#if CPU_X86
    if (level == CPU_AVX512) return (SliceMethod){take_avx512, drain_avx512, BUCKET_SLOTS, 0.35};
    if (level == CPU_AVX2) return (SliceMethod){take_avx2, drain_avx2, AVX2_BUCKET_SLOTS, 0.9};
#endif
    return (SliceMethod){take_portable, drain_portable, 1, 12};
}

#endif
