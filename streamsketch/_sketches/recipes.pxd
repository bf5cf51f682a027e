cimport cython
from libc.stdint cimport uint64_t

from streamsketch._sketches.req.sketch cimport ReqSketch
from streamsketch._sketches.theta.serialization cimport Hashing


@cython.final
cdef class Recipe:
    cdef bint is_theta, high_ranks
    cdef size_t k
    cdef uint64_t first_theta
    cdef Hashing hashing
    cdef dict settings

    cdef ReqSketch new_req(self)
    cdef object merged(self, object held, bytes data)


@cython.final
cdef class Recipes:
    cdef object metric
    cdef Recipe only
    cdef dict by_size

    cpdef Recipe of(self, bytes key)
    cdef Recipe _of_fields(self, dict fields)


cdef inline bytes bytes_of(object held):
    """Of what `Recipe.merged` returns."""
    return held if type(held) is bytes else held.to_bytes()
