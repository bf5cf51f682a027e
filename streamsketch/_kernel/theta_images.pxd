# Set operations from images to images. Large ones run without the GIL, which is safe because images never change.
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from streamsketch._kernel.cpu cimport cpu_level
from streamsketch._kernel.theta_bytes cimport Hashing, is_empty_set, out_of_order, sample_of, write_image
from streamsketch._kernel.theta_core cimport (
    SETS_NO_MEMORY, SETS_OUT_OF_ORDER, THETA_MAX, Sample, SetsStatus, sample_filter, sample_merge, sample_union,
)

# Winning the GIL back can take milliseconds, so work on fewer items than this keeps it.
cdef enum:
    LARGE_BATCH = 16384


cdef inline void *allocate(size_t size) except NULL:
    cdef void *memory = malloc(size + 1)
    if memory == NULL:
        raise MemoryError
    return memory


cdef inline bytes merge_images(bytes left, bytes right, size_t k, Hashing hashing):
    cdef Sample a = sample_of(left), b = sample_of(right), merged
    cdef uint64_t *out = <uint64_t *>allocate(8 * (a.count + b.count))
    try:
        if a.count + b.count < LARGE_BATCH:
            merged = sample_merge(a, b, k, out)
        else:
            with nogil:
                merged = sample_merge(a, b, k, out)
        return write_image(merged, hashing)
    finally:
        free(out)


cdef inline bytes filter_images(bytes left, bytes right, bint shared, Hashing hashing):
    """The intersection, or with `shared` false the difference."""
    cdef Sample a = sample_of(left), b = sample_of(right), kept
    if is_empty_set(a) or (shared and is_empty_set(b)):
        return write_image(Sample(NULL, 0, THETA_MAX), hashing)
    cdef uint64_t *out = <uint64_t *>allocate(8 * a.count)
    try:
        if a.count + b.count < LARGE_BATCH:
            kept = sample_filter(cpu_level(), a, b, shared, out)
        else:
            with nogil:
                kept = sample_filter(cpu_level(), a, b, shared, out)
        return write_image(kept, hashing)
    finally:
        free(out)


cdef inline bytes unite_images(list images, size_t k, Hashing hashing):
    cdef size_t at, count = len(images), total = 0
    cdef Sample *inputs = <Sample *>allocate(count * sizeof(Sample))
    cdef Sample united
    cdef SetsStatus status
    for at in range(count):
        inputs[at] = sample_of(<bytes>images[at])
        total += inputs[at].count
    if total < LARGE_BATCH:
        status = sample_union(cpu_level(), inputs, count, k, &united)
    else:
        with nogil:
            status = sample_union(cpu_level(), inputs, count, k, &united)
    try:
        if status == SETS_NO_MEMORY:
            raise MemoryError
        if status == SETS_OUT_OF_ORDER:
            raise out_of_order()
        return write_image(united, hashing)
    finally:
        free(inputs)
        free(<void *>united.hashes)
