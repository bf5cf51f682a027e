"""A column of byte strings that lie side by side in memory.

A million small bytes objects end up scattered over the heap, and every pass over them then waits for memory.
"""

cimport cython
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

cdef enum:
    LARGE_ITEM_BYTES = 1024
    LARGEST_BLOCK_BYTES = 64 * 1024


@cython.final
cdef class Packed:
    """From Python it never changes, and reads as a sequence of bytes. `owners` keep alive what its spans point at."""

    def __cinit__(self, items=()):
        self.owners = []
        for item in items:
            self.append(<bytes?>item)

    def __dealloc__(self):
        free(self.spans)

    @staticmethod
    def split(bytes data not None, list sizes not None):
        """The reverse of `joined` and `sizes`."""
        cdef Packed items = Packed()
        cdef Py_ssize_t start = 0, size
        items.owners.append(data)
        for size in sizes:
            if not 0 <= size <= len(data) - start:
                raise ValueError("its sizes do not fit its bytes")
            items.append_shared(Span(<const char *>data + start, size))
            start += size
        if start != len(data):
            raise ValueError("it has more bytes than its sizes add up to")
        return items

    def __len__(self):
        return self.count

    def __getitem__(self, size_t place):
        if place >= self.count:
            raise IndexError(place)
        return bytes_in(self.spans[place])

    def __iter__(self):
        cdef size_t place
        for place in range(self.count):
            yield bytes_in(self.spans[place])

    @property
    def sizes(self):
        return [self.spans[place].size for place in range(self.count)]

    @property
    def joined(self):
        cdef size_t place, size = 0
        for place in range(self.count):
            size += self.spans[place].size
        cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
        cdef char *out = data
        for place in range(self.count):
            memcpy(out, self.spans[place].at, self.spans[place].size)
            out += self.spans[place].size
        return data

    def pick(self, places):
        """The items at these places, which are not copied."""
        cdef Packed picked = self.sharing()
        cdef size_t place
        for place in places:
            if place >= self.count:
                raise IndexError(place)
            picked.append_shared(self.spans[place])
        return picked

    cdef Packed sharing(self):
        """An empty column, to which this one's spans may be added."""
        cdef Packed other = Packed.__new__(Packed)
        other.owners.append(self.owners)
        return other

    cdef int append(self, bytes item) except -1:
        if len(item) < LARGE_ITEM_BYTES:
            return self.append_copy(Span(item, len(item)))
        self.owners.append(item)
        return self.append_shared(Span(item, len(item)))

    cdef int append_copy(self, Span span) except -1:
        cdef bytes block
        if span.size >= self.free_bytes:
            block = PyBytes_FromStringAndSize(NULL, span.size + min(16 + 32 * self.count, <size_t>LARGEST_BLOCK_BYTES))
            self.owners.append(block)
            self.free_at, self.free_bytes = block, len(block)
        memcpy(self.free_at, span.at, span.size)
        self.append_shared(Span(self.free_at, span.size))
        self.free_at += span.size
        self.free_bytes -= span.size
        return 0

    cdef int append_shared(self, Span span) except -1:
        cdef void *spans
        if self.count == self.room:
            spans = realloc(self.spans, (2 * self.room + 2) * sizeof(Span))
            if spans == NULL:
                raise MemoryError
            self.spans, self.room = <Span *>spans, 2 * self.room + 2
        self.spans[self.count] = span
        self.count += 1
        return 0
