# How a Python item becomes a hash, as in DataSketches: a str as UTF-8, bytes as they are, an int as 64 bits of two's
# complement, and a float as the bits of a double, with one zero and one NaN. So 42, "42" and 42.0 are three items.
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.number cimport PyIndex_Check, PyNumber_Index
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from streamsketch._sketches.arguments cimport usage_error
from streamsketch._native.hashing cimport theta_hash_bytes, theta_hash_int64
from streamsketch._sketches.theta.serialization cimport Hashing


cdef extern from "Python.h":
    bint PyUnicode_IS_COMPACT_ASCII(object text)
    void *PyUnicode_DATA(object text)
    Py_ssize_t PyUnicode_GET_LENGTH(object text)


cdef inline int hash_item(object item, const Hashing *hashing, uint64_t *hash) except -1:
    """Sets `hash` and returns 1, or returns 0 for an empty string, which is no item."""
    cdef const void *data
    cdef Py_ssize_t size
    if isinstance(item, str):
        if PyUnicode_IS_COMPACT_ASCII(item):
            data, size = PyUnicode_DATA(item), PyUnicode_GET_LENGTH(item)
        else:
            data = PyUnicode_AsUTF8AndSize(item, &size)
    elif type(item) is int:
        hash[0] = theta_hash_int64(hashing.kind, hashing.seed, integer_word(item))
        return 1
    elif isinstance(item, bytes):
        data, size = PyBytes_AS_STRING(item), PyBytes_GET_SIZE(item)
    elif isinstance(item, float):
        hash[0] = theta_hash_int64(hashing.kind, hashing.seed, float_word(item))
        return 1
    else:
        return hash_item(plain_item(item), hashing, hash)
    hash[0] = theta_hash_bytes(hashing.kind, hashing.seed, <const uint8_t *>data, size)
    return size > 0


cdef inline int64_t integer_word(object item) except? -1:
    cdef int overflow
    cdef int64_t word = PyLong_AsLongLongAndOverflow(item, &overflow)
    if not overflow:
        return word
    if overflow < 0 or item >> 64:
        raise usage_error(f"an integer item must fit 64 bits, and this one has {item.bit_length()}; pass it as a str")
    return <int64_t><uint64_t>item


cdef inline int64_t float_word(double value) noexcept nogil:
    cdef int64_t word = 0x7FF8000000000000
    if value == value:
        value += 0.0  # -0.0 becomes 0.0
        memcpy(&word, &value, 8)
    return word


cdef inline object plain_item(object item):
    import numpy

    if isinstance(item, (bytearray, memoryview)):
        return bytes(item)
    if isinstance(item, numpy.floating):
        return float(item)
    if PyIndex_Check(item) and not isinstance(item, (bool, numpy.bool_, numpy.ndarray)):
        return PyNumber_Index(item)
    raise TypeError(f"an item must be a str, bytes, int or float, got {type(item).__name__}")
