cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize


cdef struct Span:
    const char *at
    size_t size


@cython.final
cdef class Packed:
    cdef list owners
    cdef Span *spans
    cdef size_t count, room
    cdef char *free_at
    cdef size_t free_bytes

    cdef int append(self, bytes item) except -1
    cdef int append_copy(self, Span span) except -1
    cdef int append_shared(self, Span span) except -1
    cdef Packed sharing(self)


cdef inline bytes bytes_in(Span span):
    return PyBytes_FromStringAndSize(span.at, span.size)
