"""Which partition of the partials and snapshots topics owns a key. Stored data depends on it."""

from libc.stdint cimport uint64_t

from streamsketch._native.key_map cimport xxh3_bytes
from streamsketch._native.packed cimport Packed, bytes_in


def partition_of(bytes metric not None, bytes key not None, uint64_t partitions):
    return owner(metric, key, partitions)


def places_by_partition(bytes metric not None, Packed keys not None, uint64_t partitions):
    """For each partition, the places of its keys."""
    cdef list places = [[] for _ in range(partitions)]
    cdef size_t place
    for place in range(keys.count):
        (<list>places[owner(metric, bytes_in(keys.spans[place]), partitions)]).append(place)
    return places


cdef inline Py_ssize_t owner(bytes metric, bytes key, uint64_t partitions) except -1:
    if not partitions:
        raise ValueError("there must be a partition")
    cdef bytes name = metric + key
    return xxh3_bytes(name, len(name), 0) % partitions
