"""Hands the items that wait in the groups' buffers to their accumulators: when one is full, and when all are drained."""

from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcmp

from streamsketch._native.packed cimport Packed, Span, bytes_in
from streamsketch._sketches.aggregator cimport Accumulator, Aggregators, buffer_grow, check_allocation

import os

cdef enum:
    SMALL_BUFFER_BYTES = 8192
    FIRST_CAPACITY = 256

cdef struct Named:
    int64_t start_ms
    uint32_t grouping
    Span key
    Group *group


cdef class Groups:
    def __cinit__(self, groupings, encode_key):
        """`encode_key` turns a dict of a key's fields into the bytes that it is known by."""
        self.groupings = [
            (grouping.by, [(metric.name, <Aggregators?>metric.family.aggregators) for metric in grouping.metrics])
            for grouping in groupings
        ]
        self.accumulators, self.encode_key = [], encode_key
        self.table.seed = int.from_bytes(os.urandom(8)) | 1
        check_allocation(group_table_resize(&self.table, FIRST_CAPACITY))

    def __dealloc__(self):
        group_table_clear(&self.table)
        free(self.table.entries)

    @property
    def size_bytes(self):
        return self.table.size_bytes

    def drain(self):
        """For each metric and window start: the keys that took an event, their counts of events and their sketches."""
        cdef Named *named = <Named *>malloc((self.table.count + 1) * sizeof(Named))
        cdef Packed keys = Packed()
        cdef size_t entry, first = 0
        cdef Group *group
        cdef Named *last
        cdef list drained = []
        check_allocation(named != NULL)
        try:
            for entry in range(self.table.mask + 1):
                group = group_at(&self.table, entry)
                if group != NULL:
                    keys.append(self._key_of(group))
                    last = &named[keys.count - 1]
                    last.start_ms, last.grouping, last.group = group.start_ms, group.grouping, group
                    last.key = keys.spans[keys.count - 1]
            # Whoever merges and stores them then goes through memory and indexes in order too.
            qsort(named, keys.count, sizeof(Named), compare_names)
            for entry in range(1, keys.count + 1):
                if entry == keys.count or compare_windows(&named[first], &named[entry]):
                    drained += drain_window(named + first, entry - first, self.groupings[named[first].grouping][1])
                    first = entry
        finally:
            free(named)
        group_table_clear(&self.table)
        self.accumulators.clear()
        check_allocation(group_table_resize(&self.table, FIRST_CAPACITY))
        return drained

    cdef int make_room(self, Group *group, ItemBuffer *buffer) except -1 nogil:
        cdef size_t bytes_before = memory_bytes(buffer)
        if buffer.capacity_bytes < SMALL_BUFFER_BYTES:
            check_allocation(buffer_grow(buffer, 4 * buffer.capacity_bytes))
        else:
            if buffer.accumulator == NULL:
                with gil:
                    self._give_accumulator(group, buffer)
            (<Accumulator>buffer.accumulator).make_room(buffer)
        self.table.size_bytes += memory_bytes(buffer) - bytes_before
        return 0

    cdef int _give_accumulator(self, Group *group, ItemBuffer *buffer) except -1:
        cdef Aggregators aggregators = self.groupings[group.grouping][1][buffer - group.buffers][1]
        accumulator = aggregators.of(self._key_of(group)).accumulator()
        self.accumulators.append(accumulator)
        buffer.accumulator = <void *>accumulator
        return 0

    cdef bytes _key_of(self, const Group *group):
        cdef const uint8_t *key = group_key(group)
        cdef dict fields = {}
        for field in <tuple>self.groupings[group.grouping][0]:
            fields[field] = (key + 4)[:load_u32(key)].decode()
            key += 4 + load_u32(key)
        return self.encode_key(fields)


cdef inline int compare_windows(const Named *one, const Named *other) noexcept nogil:
    if one.start_ms != other.start_ms:
        return -1 if one.start_ms < other.start_ms else 1
    return <int>one.grouping - <int>other.grouping


cdef int compare_names(const void *left, const void *right) noexcept nogil:
    cdef const Named *one = <const Named *>left
    cdef const Named *other = <const Named *>right
    return (
        compare_windows(one, other) or memcmp(one.key.at, other.key.at, min(one.key.size, other.key.size))
        or (one.key.size > other.key.size) - (one.key.size < other.key.size)
    )


cdef list drain_window(const Named *named, size_t count, list metrics):
    cdef list drained = [(name, named.start_ms, Packed(), [], Packed()) for name, _ in metrics]
    cdef ItemBuffer *buffer
    cdef tuple columns
    cdef size_t place, index
    for place in range(count):
        group_prefetch(named[min(place + 8, count - 1)].group)
        key = bytes_in(named[place].key)
        for index in range(named.group.buffer_count):
            buffer, columns = &named[place].group.buffers[index], drained[index]
            if buffer.events:
                (<Packed>columns[2]).append(key)
                (<list>columns[3]).append(buffer.events)
                (<Packed>columns[4]).append(sketch_bytes(buffer, metrics[index][1], key))
    return [columns for columns in drained if columns[3]]


cdef bytes sketch_bytes(ItemBuffer *buffer, Aggregators aggregators, bytes key):
    return (aggregators.of(key).accumulator() if buffer.accumulator == NULL else <Accumulator>buffer.accumulator).finish(buffer)


cdef inline size_t memory_bytes(const ItemBuffer *buffer) noexcept nogil:
    return buffer.capacity_bytes + (0 if buffer.accumulator == NULL else (<Accumulator>buffer.accumulator).memory_bytes())
