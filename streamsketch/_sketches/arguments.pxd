# Checks and conversions that both kinds of sketch apply to their arguments.
from cpython.number cimport PyIndex_Check, PyNumber_Index
from libc.stdint cimport uint64_t
from posix.unistd cimport usleep


cdef inline object usage_error(str message):
    from streamsketch._errors import UsageError

    return UsageError(message)


cdef inline long long whole_number(object value) except? -2:
    """The value if it is an integer from 0 to 2^62, else -1."""
    if type(value) is not int:
        if isinstance(value, bool) or not PyIndex_Check(value):
            return -1
        value = PyNumber_Index(value)
    return value if 0 <= value <= 0x4000000000000000 else -1


cdef inline uint64_t checked_seed(object seed) except? 0:
    if isinstance(seed, bool) or not PyIndex_Check(seed) or not 0 <= seed <= 0xFFFFFFFFFFFFFFFF:
        raise usage_error(f"seed must be a whole number from 0 to 2^64 - 1, got {seed!r}")
    return PyNumber_Index(seed)


cdef inline double checked_sigmas(object sigmas) except -1:
    if not 0 < sigmas <= 3:
        raise usage_error(f"sigmas must be above 0 and at most 3, got {sigmas!r}")
    return sigmas


cdef inline bytes as_bytes(object data):
    return <bytes>data if type(data) is bytes else bytes(memoryview(data))


# A batch runs without the GIL and marks its sketch busy. The mark is only set and read under the GIL, so another
# thread that finds it clear has the sketch to itself until it next runs Python code.
cdef inline void wait_until_idle(const bint *busy) noexcept:
    while busy[0]:
        with nogil:
            usleep(50)
