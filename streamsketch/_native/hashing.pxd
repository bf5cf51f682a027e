from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef extern from "_native/hashing.h" nogil:
    ctypedef enum HashKind:
        HASH_MURMUR3
        HASH_XXH3

    uint64_t theta_hash_bytes(HashKind kind, uint64_t seed, const uint8_t *data, size_t size)
    uint64_t theta_hash_int64(HashKind kind, uint64_t seed, int64_t value)


cdef inline HashKind hash_kind(object name) except *:
    if name == "murmur3":
        return HASH_MURMUR3
    if name == "xxh3":
        return HASH_XXH3
    raise ValueError(f'hash must be "murmur3" or "xxh3", got {name!r}')
