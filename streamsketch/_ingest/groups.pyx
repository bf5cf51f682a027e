"""Turns the items that wait in the groups' cells into sketches: when a cell is full, and when all are drained.

A Theta cell needs no sketch. Its hashes are sorted and cut down to k where they lie, which makes room for more.
"""

from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcmp

from streamsketch._native.packed cimport Packed, Span, bytes_in
from streamsketch._sketches.recipes cimport Recipe, Recipes
from streamsketch._sketches.req.sketch cimport ReqSketch
from streamsketch._sketches.theta.serialization cimport write_image
from streamsketch._sketches.theta.core cimport THETA_MAX, Sample

import os

from orjson import dumps


cdef extern from "_sketches/theta/hash_pile.h" nogil:
    int pile_settle(uint64_t *hashes, size_t count, uint64_t theta, size_t k, Sample *sample)

cdef enum:
    SMALL_CELL_BYTES = 8192
    FIRST_CAPACITY = 256

cdef struct Named:
    int64_t start_ms
    uint32_t grouping
    Span key
    Group *group


cdef class Groups:
    def __cinit__(self, groupings):
        self.groupings = [
            (grouping.by, [(metric.name, Recipes(metric.config)) for metric in grouping.metrics])
            for grouping in groupings
        ]
        self.makers = []
        self.table.seed = int.from_bytes(os.urandom(8)) | 1
        check(group_table_resize(&self.table, FIRST_CAPACITY))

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
        check(named != NULL)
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
        self.makers.clear()
        check(group_table_resize(&self.table, FIRST_CAPACITY))
        return drained

    cdef int make_room(self, Group *group, Cell *cell, bint is_theta) except -1 nogil:
        cdef Sample sample
        cdef size_t bytes_before
        if cell.capacity_bytes < SMALL_CELL_BYTES:
            return check(cell_grow(&self.table, cell, 4 * cell.capacity_bytes))
        if cell.maker == NULL:
            with gil:
                self._give_maker(group, cell)
        if is_theta:
            settle_hashes(cell, <Recipe>cell.maker, &sample)
            if 2 * cell.size_bytes > cell.capacity_bytes:
                check(cell_grow(&self.table, cell, min(4 * <size_t>cell.capacity_bytes, 16 * (<Recipe>cell.maker).k)))
        else:
            bytes_before = (<ReqSketch>cell.maker).memory_bytes()
            add_waiting_values(cell, <ReqSketch>cell.maker)
            self.table.size_bytes += (<ReqSketch>cell.maker).memory_bytes() - bytes_before
        return 0

    cdef int _give_maker(self, Group *group, Cell *cell) except -1:
        cdef Recipe recipe = (<Recipes>self.groupings[group.grouping][1][cell - group.cells][1]).of(self._key_of(group))
        maker = recipe if recipe.is_theta else recipe.new_req()
        self.makers.append(maker)
        cell.maker = <void *>maker
        return 0

    cdef bytes _key_of(self, const Group *group):
        cdef const uint8_t *key = group_key(group)
        cdef dict fields = {}
        for field in <tuple>self.groupings[group.grouping][0]:
            fields[field] = (key + 4)[:load_u32(key)].decode()
            key += 4 + load_u32(key)
        # The fields are in order already.
        return dumps(fields)


cdef inline int compare_windows(const Named *one, const Named *other) noexcept nogil:
    if one.start_ms != other.start_ms:
        return -1 if one.start_ms < other.start_ms else 1
    return <int>one.grouping - <int>other.grouping


cdef int compare_names(const void *left, const void *right) noexcept nogil:
    cdef const Named *one = <const Named *>left
    cdef const Named *other = <const Named *>right
    # No key is the start of another, since each ends at its closing brace.
    return compare_windows(one, other) or memcmp(one.key.at, other.key.at, min(one.key.size, other.key.size))


cdef list drain_window(const Named *named, size_t count, list metrics):
    cdef list drained = [(name, named.start_ms, Packed(), [], Packed()) for name, _ in metrics]
    cdef Cell *cell
    cdef tuple columns
    cdef size_t place, index
    for place in range(count):
        group_prefetch(named[min(place + 8, count - 1)].group)
        key = bytes_in(named[place].key)
        for index in range(named.group.cell_count):
            cell, columns = &named[place].group.cells[index], drained[index]
            if cell.events:
                (<Packed>columns[2]).append(key)
                (<list>columns[3]).append(cell.events)
                (<Packed>columns[4]).append(sketch_bytes(cell, (<Recipes>metrics[index][1]).of(key)))
    return [columns for columns in drained if columns[3]]


cdef bytes sketch_bytes(Cell *cell, Recipe recipe):
    cdef Sample sample = Sample(NULL, 0, THETA_MAX)
    cdef ReqSketch numbers
    if not recipe.is_theta:
        numbers = recipe.new_req() if cell.maker == NULL else <ReqSketch>cell.maker
        add_waiting_values(cell, numbers)
        return numbers.to_bytes()
    if cell.size_bytes or cell.maker != NULL:
        settle_hashes(cell, recipe, &sample)
    return write_image(sample, recipe.hashing)


cdef int settle_hashes(Cell *cell, Recipe recipe, Sample *sample) except -1 nogil:
    cdef uint64_t theta = min(cell.hash_limit, recipe.first_theta)
    check(pile_settle(<uint64_t *>cell.items, cell.size_bytes // 8, theta, recipe.k, sample) == 0)
    cell.size_bytes, cell.hash_limit = 8 * sample.count, sample.theta
    return 0


cdef int add_waiting_values(Cell *cell, ReqSketch sketch) except -1 nogil:
    check(sketch.add_values(<float *>cell.items, cell.size_bytes // 4) == 0)
    cell.size_bytes = 0
    return 0


cdef inline int check(bint had_memory) except -1 nogil:
    if not had_memory:
        with gil:
            raise MemoryError
    return 0
