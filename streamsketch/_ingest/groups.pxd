from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from streamsketch._decode.scanning cimport Value


cdef extern from "_ingest/group_table.h" nogil:
    ctypedef struct Cell:
        uint8_t *items
        uint32_t size_bytes, capacity_bytes
        int64_t events
        uint64_t hash_limit
        void *maker

    ctypedef struct Group:
        int64_t start_ms
        uint32_t grouping, cell_count
        Cell *cells

    ctypedef struct GroupEntry:
        Group *group

    ctypedef struct GroupTable:
        GroupEntry *entries
        size_t mask, count, size_bytes
        uint64_t seed

    ctypedef struct GroupName:
        int64_t start_ms
        uint32_t grouping, cell_count, part_count
        Value *parts

    uint32_t load_u32(const uint8_t *at)
    uint8_t *group_key(const Group *group)
    bint group_table_resize(GroupTable *table, size_t capacity)
    void group_table_clear(GroupTable *table)
    bint cell_grow(GroupTable *table, Cell *cell, size_t capacity_bytes)
    void group_prefetch(const Group *group)
    Group *group_at(const GroupTable *table, size_t index)


cdef class Groups:
    cdef GroupTable table
    cdef list groupings, makers

    cdef int make_room(self, Group *group, Cell *cell, bint is_theta) except -1 nogil
    cdef int _give_maker(self, Group *group, Cell *cell) except -1
    cdef bytes _key_of(self, const Group *group)


cdef inline int add_hash(Groups groups, Group *group, Cell *cell, uint64_t hash) except -1 nogil:
    if cell.size_bytes == cell.capacity_bytes:
        groups.make_room(group, cell, True)
    (<uint64_t *>(cell.items + cell.size_bytes))[0] = hash
    cell.size_bytes += 8 * (hash < cell.hash_limit)
    return 0


cdef inline int add_number(Groups groups, Group *group, Cell *cell, float number) except -1 nogil:
    if cell.size_bytes == cell.capacity_bytes:
        groups.make_room(group, cell, False)
    # Adding zero turns -0 into 0, which not every format can tell apart.
    (<float *>(cell.items + cell.size_bytes))[0] = number + <float>0
    cell.size_bytes += 4
    return 0
