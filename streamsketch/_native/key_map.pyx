"""Numbers keys in the order they come, with no Python object for each."""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp

import os

# Random, so that no input can be made to collide.
cdef uint64_t SEED = int.from_bytes(os.urandom(8))


@cython.final
cdef class KeyMap:
    def __cinit__(self):
        self.keys = Packed()
        self._grow()

    def __dealloc__(self):
        free(self.slots)

    def __len__(self):
        return self.keys.count

    def places(self, Packed keys not None):
        """Of each key, or -1."""
        return [self.find(keys.spans[index]) for index in range(keys.count)]

    def absent(self, Packed keys not None):
        cdef Packed absent = keys.sharing()
        cdef size_t index
        for index in range(keys.count):
            if self.find(keys.spans[index]) == ABSENT:
                absent.append_shared(keys.spans[index])
        return absent

    def extend(self, Packed keys not None):
        """With keys that are absent, and each there once."""
        for index in range(keys.count):
            self.add(keys.spans[index])

    cdef int64_t find(self, Span key) noexcept:
        cdef uint32_t hash = hash_of(key)
        cdef size_t index = hash & self.mask
        cdef Span held
        while self.slots[index].number:
            if self.slots[index].hash == hash:
                held = self.keys.spans[self.slots[index].number - 1]
                if held.size == key.size and memcmp(held.at, key.at, key.size) == 0:
                    return self.slots[index].number - 1
            index = (index + 1) & self.mask
        return ABSENT

    cdef int64_t add(self, Span key) except -1:
        if 2 * self.keys.count >= self.mask:
            self._grow()
        self.keys.append_copy(key)
        self._place(Slot(hash_of(key), self.keys.count))
        return self.keys.count - 1

    cdef void _place(self, Slot slot) noexcept:
        cdef size_t index = slot.hash & self.mask
        while self.slots[index].number:
            index = (index + 1) & self.mask
        self.slots[index] = slot

    cdef int _grow(self) except -1:
        cdef Slot *old = self.slots
        cdef size_t index, old_count = 0 if old == NULL else self.mask + 1, count = max(2 * old_count, <size_t>4)
        cdef Slot *slots = <Slot *>calloc(count, sizeof(Slot)) if count <= <size_t>1 << 32 else NULL
        if slots == NULL:
            raise MemoryError
        self.slots, self.mask = slots, count - 1
        for index in range(old_count):
            if old[index].number:
                self._place(old[index])
        free(old)
        return 0


cdef inline uint32_t hash_of(Span key) noexcept:
    return xxh3_bytes(<const uint8_t *>key.at, key.size, SEED)
