# Declarations of theta_table.h, theta_sets.h and theta_union.h.
from libc.stdint cimport uint32_t, uint64_t

from streamsketch._native.cpu cimport CpuLevel
from streamsketch._native.hashing cimport HashKind


cdef extern from "_sketches/theta/theta_table.h" nogil:
    ctypedef enum Algorithm:
        QUICKSELECT
        KMV
        ALPHA

    ctypedef struct HashSet:
        uint64_t *slots
        size_t slot_count

    ctypedef struct ThetaTable:
        HashSet set
        const uint64_t *stored
        size_t stored_count
        uint64_t theta
        uint32_t k
        Algorithm algorithm
        bint alpha_started
        bint seen
        bint changed

    void set_free(HashSet *set)
    int sort_hashes(uint64_t *hashes, size_t count, uint64_t low, uint64_t high)
    size_t table_count(const ThetaTable *table)
    uint64_t *table_sorted(const ThetaTable *table, size_t *count)
    int table_add(ThetaTable *table, uint64_t hash)
    int table_add_words(
        ThetaTable *table, CpuLevel level, HashKind kind, uint64_t seed, const uint64_t *words, size_t count
    )


cdef extern from "_sketches/theta/theta_sets.h" nogil:
    const uint64_t THETA_MAX

    ctypedef struct Sample:
        const uint64_t *hashes
        size_t count
        uint64_t theta

    ctypedef enum SetsStatus:
        SETS_DONE
        SETS_NO_MEMORY
        SETS_OUT_OF_ORDER

    void sample_lower_theta(Sample *sample, uint64_t theta)
    void sample_trim(Sample *sample, size_t k)
    bint sample_is_valid(Sample sample)
    Sample sample_filter(CpuLevel level, Sample a, Sample b, bint shared, uint64_t *out)
    Sample sample_merge(Sample a, Sample b, size_t k, uint64_t *out)


cdef extern from "_sketches/theta/theta_union.h" nogil:
    size_t union_room(const Sample *inputs, size_t input_count, size_t k)
    SetsStatus sample_union(CpuLevel level, Sample *inputs, size_t input_count, size_t k, uint64_t *out, Sample *result)
