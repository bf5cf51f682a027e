"""Event times and their windows. The calendar itself is Python's; this remembers its answers."""

from libc.string cimport memcmp, memcpy

from streamsketch._decode.scanning cimport VALUE_INSTANT, is_written


cdef extern from "_decode/time_scan.h" nogil:
    ctypedef struct Civil:
        bint has_offset

    bint read_iso(const Value *value, Civil *civil)
    bint read_formatted(const Value *value, const char *format, Civil *civil)
    bint civil_to_ms(const Civil *civil, int64_t *milliseconds)

cdef int64_t DAY_MS = 86_400_000
cdef int64_t YEAR_9000_MS = 221_845_392_000_000


cdef class Calendar:
    def __cinit__(self, rules):
        self.rules = rules
        self.subsecond_digits = -1 if rules.subsecond_digits is None else rules.subsecond_digits
        self.format_owner = (rules.strptime_format or "").encode()
        self.format = self.format_owner
        # A format with one of these marks cannot match an epoch number, so it need not be tried first.
        self.tries_epoch = not self.format_owner or any([mark in self.format_owner for mark in b"/:-"])
        self.is_utc = rules.zone.key == "UTC"
        # Cache lines no longer than a window seldom overlap more than two.
        self.window_shift = rules.grid.span.nominal_ms.bit_length() - 1

    def window(self, int64_t instant_ms):
        cdef Window window
        self.find_window(instant_ms, &window)
        return window.start_ms, window.end_ms

    cdef int _read_date(self, const Value *value, int64_t *instant_ms) except -1 nogil:
        cdef Civil civil
        cdef bint is_civil
        if value.kind == VALUE_INSTANT:
            memcpy(instant_ms, value.at, 8)
            return 0 <= instant_ms[0] < YEAR_9000_MS
        if not is_written(value) or not value.size:
            return False
        is_civil = read_formatted(value, self.format, &civil) if self.format[0] else read_iso(value, &civil)
        if not (is_civil and civil_to_ms(&civil, instant_ms)):
            return self._ask_rules(value, instant_ms)
        if not (civil.has_offset or self.is_utc):
            self._leave_wall_clock(instant_ms)
        return True

    cdef int find_window(self, int64_t instant_ms, Window *window) except -1 nogil:
        cdef Window *line = self.windows[<size_t>(instant_ms >> self.window_shift) % CACHED_WINDOWS]
        if line[1].start_ms <= instant_ms < line[1].end_ms:
            window[0] = line[1]
            return 0
        if not line[0].start_ms <= instant_ms < line[0].end_ms:
            line[1] = line[0]
            with gil:
                line[0].start_ms, line[0].end_ms = self.rules.grid.window(instant_ms)
        window[0] = line[0]
        return 0

    cdef int _leave_wall_clock(self, int64_t *instant_ms) except -1 nogil:
        cdef int64_t wall_ms = instant_ms[0], day = wall_ms // DAY_MS - (wall_ms % DAY_MS < 0)
        cdef DayOffsets *offsets = &self.days[<size_t>day % CACHED_DAYS]
        if not offsets.is_known or offsets.day != day:
            with gil:
                offsets.before_ms, offsets.change_ms, offsets.after_ms = self.rules.offsets_of_day(day * DAY_MS)
            offsets.day, offsets.is_known = day, True
        instant_ms[0] -= offsets.before_ms if wall_ms < offsets.change_ms else offsets.after_ms
        return 0

    cdef int _ask_rules(self, const Value *value, int64_t *instant_ms) except -1 nogil:
        if value.size == self.last_size and memcmp(value.at, self.last_text, value.size) == 0:
            instant_ms[0] = self.last_ms
            return True
        with gil:
            found = self.rules.instant_or_none(value.at[:value.size].decode("utf-8", "replace"))
            if found is None:
                return False
            instant_ms[0] = found
        if value.size <= LONGEST_TIME_TEXT:
            memcpy(self.last_text, value.at, value.size)
            self.last_size, self.last_ms = value.size, instant_ms[0]
        return True
