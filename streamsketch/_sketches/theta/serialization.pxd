from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport uint8_t, uint16_t, uint64_t

from streamsketch._native.bits cimport load_u64
from streamsketch._native.hashing cimport HashKind
from streamsketch._sketches.theta.core cimport THETA_MAX, Sample


# How items were hashed. Sketches combine only when it is the same.
cdef struct Hashing:
    uint64_t seed
    HashKind kind
    uint16_t seed_hash


cdef Hashing checked_hashing(object hash, object seed) except *
cdef str describe_hashing(Hashing hashing)
cdef str hash_named_in(bytes data)
cdef bytes write_image(Sample sample, Hashing hashing)
cdef size_t fill_image(uint8_t *out, Sample sample, Hashing hashing) noexcept
cdef bytes write_compressed(bytes image)
cdef bytes read_image(bytes data, Hashing hashing, bint check_order)
cdef tuple read_settings(bytes data)
cdef object out_of_order()


# An image is a sketch in ordered, compact serial version 3, exactly as write_image makes it.
cdef inline Sample sample_of(bytes image) noexcept:
    cdef const uint8_t *data = <const uint8_t *>PyBytes_AS_STRING(image)
    cdef Sample sample
    sample.hashes = <const uint64_t *>data + data[0]
    sample.count = PyBytes_GET_SIZE(image) // 8 - data[0]
    sample.theta = load_u64(data + 16) if data[0] == 3 else THETA_MAX
    return sample


cdef inline bint is_empty_set(Sample sample) noexcept nogil:
    return sample.count == 0 and sample.theta == THETA_MAX
