from libc.stdint cimport int64_t, uint8_t

from streamsketch._decode.scanning cimport Value, is_written


cdef extern from "_decode/time_scan.h" nogil:
    bint read_epoch(const Value *value, int subsecond_digits, int64_t *instant_ms)


cdef struct Window:
    int64_t start_ms, end_ms

cdef struct DayOffsets:
    int64_t day, before_ms, change_ms, after_ms
    bint is_known

cdef enum:
    CACHED_WINDOWS = 8192
    CACHED_DAYS = 4096
    LONGEST_TIME_TEXT = 64


cdef class Calendar:
    cdef object rules
    cdef bytes format_owner
    cdef const char *format
    cdef int subsecond_digits, window_shift
    cdef bint is_utc, tries_epoch
    cdef Window windows[CACHED_WINDOWS][2]
    cdef DayOffsets days[CACHED_DAYS]
    cdef uint8_t last_text[LONGEST_TIME_TEXT]
    cdef size_t last_size
    cdef int64_t last_ms

    cdef int _read_date(self, const Value *value, int64_t *instant_ms) except -1 nogil
    cdef int find_window(self, int64_t instant_ms, Window *window) except -1 nogil
    cdef int _leave_wall_clock(self, int64_t *instant_ms) except -1 nogil
    cdef int _ask_rules(self, const Value *value, int64_t *instant_ms) except -1 nogil


cdef inline int read_instant(Calendar calendar, const Value *value, int64_t *instant_ms) except -1 nogil:
    """Returns whether the value is a time."""
    if calendar.tries_epoch and is_written(value) and read_epoch(value, calendar.subsecond_digits, instant_ms):
        return True
    return calendar._read_date(value, instant_ms)
