from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from streamsketch._kernel.clocks cimport Calendar
from streamsketch._kernel.columns cimport Columns
from streamsketch._kernel.groups cimport Groups
from streamsketch._kernel.scanning cimport MOST_ROWS, Value


cdef struct Origin:
    int64_t stamp_ms  # The event's time, where no field is named for that.
    int64_t position
    const uint8_t *start
    const uint8_t *end


cdef class Folder(Columns):
    cdef Calendar calendar
    cdef Groups groups
    cdef size_t max_key_bytes, row_count
    # A row is one event's values, by slot. `values` is the row that a scanner fills next.
    cdef Value *rows
    cdef Value *values
    cdef Origin origins[MOST_ROWS]
    cdef uint8_t is_taken[MOST_ROWS]
    cdef int64_t counted, skipped
    cdef public int64_t newest_ms, latest_allowed_ms, expired_through_ms

    cdef Py_ssize_t fold(self) except -1 nogil
    cdef int fold_leaving(self, list left) except -1 nogil
    cdef void drop_rows(self) noexcept nogil


cdef inline void clear_row(Folder folder, size_t row) noexcept nogil:
    memset(&folder.rows[row * folder.slot_count], 0, folder.slot_count * sizeof(Value))


cdef inline bint end_row(Folder folder, bint is_scanned, Origin origin) noexcept nogil:
    """Returns whether the rows are full. An event that could not be scanned has a row too, to keep its turn."""
    cdef size_t row = folder.row_count
    folder.origins[row], folder.is_taken[row] = origin, is_scanned
    folder.values += folder.slot_count
    folder.row_count = row + 1
    return row + 1 == MOST_ROWS
