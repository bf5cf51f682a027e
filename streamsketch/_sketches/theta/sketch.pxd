cimport cython
from libc.stdint cimport uint64_t

from streamsketch._sketches.theta.serialization cimport Hashing
from streamsketch._sketches.theta.core cimport ThetaTable


@cython.no_gc
cdef class ThetaSketch:
    cdef ThetaTable table
    cdef Hashing hashing
    cdef bytes image
    cdef double sampling
    cdef bint busy

    cdef int add_items(self, object items) except -1
    cdef int add_words(self, object array) except -1
    cdef int settle(self) except -1
    cdef bytes current_image(self)
    cdef bytes sorted_table(self, size_t k)
    cdef void adopt(self, bytes image) noexcept
    cdef ThetaSketch derive(self, bytes image, size_t k)


cdef ThetaSketch common_model(ThetaSketch left, ThetaSketch right)
