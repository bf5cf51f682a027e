"""Which partition of the partials and snapshots topics owns a key. Stored data depends on it."""

from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport uint8_t, uint64_t


cdef extern from "xxh3.h":
    uint64_t xxh3_bytes(const uint8_t *data, size_t size, uint64_t seed)


def partitions_of(str metric, list keys, uint64_t partitions):
    """For each key, the XXH3-64 of the metric's name followed by the key's text, modulo the partitions."""
    if not partitions:
        raise ValueError("there must be a partition")
    return [hash_of(metric + <str?>key) % partitions for key in keys]


def split_column(list column, list partitions, size_t count):
    """The items that go to each of `count` partitions, given the partition of each item."""
    cdef list parts = [[] for _ in range(count)]
    cdef size_t partition
    for item, partition in zip(column, partitions):
        if partition >= count:
            raise IndexError(partition)
        (<list>parts[partition]).append(item)
    return parts


cdef inline uint64_t hash_of(str text) except? 0:
    cdef Py_ssize_t size
    cdef const char *data = PyUnicode_AsUTF8AndSize(text, &size)
    return xxh3_bytes(<const uint8_t *>data, size, 0)
