from libc.stdint cimport uint64_t

from streamsketch._sketches.req.core cimport Req


cdef class ReqSketch:
    cdef Req req
    cdef uint64_t nans
    cdef bint busy

    # For other kernel modules, which must have the sketch to themselves. -1 means that memory ran out.
    cdef int add_values(self, const float *values, size_t count) noexcept nogil
    cdef size_t memory_bytes(self) noexcept nogil
    cdef int merge_bytes(self, bytes data) except -1

    cdef int settle(self) except -1
    cdef int ready_to_answer(self) except -1
    cdef int absorb(self, const Req *other) except -1
    cdef double value_at(self, double rank, bint inclusive) except? -1
    cdef double rank_of(self, float value, bint inclusive) except -1
    cdef (double, double) rank_interval(self, double rank, double sigmas) noexcept
