from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from streamsketch._decode.scanning cimport MOST_ROWS, Value


cdef struct Origin:
    int64_t stamp_ms  # The event's time, where no field is named for that.
    int64_t position
    const uint8_t *start
    const uint8_t *end


cdef class Rows:
    cdef list memory
    cdef size_t slot_count, row_count
    # A row is one event's values, by slot. `values` is the row that a scanner fills next.
    cdef Value *rows
    cdef Value *values
    cdef Origin origins[MOST_ROWS]
    cdef uint8_t is_taken[MOST_ROWS]

    cdef int take(self) except -1 nogil
    cdef Py_ssize_t fold(self) except -1 nogil
    cdef int fold_leaving(self, list left) except -1 nogil
    cdef void drop_rows(self) noexcept nogil


cdef inline void clear_row(Rows rows, size_t row) noexcept nogil:
    memset(&rows.rows[row * rows.slot_count], 0, rows.slot_count * sizeof(Value))


cdef inline bint end_row(Rows rows, bint is_scanned, Origin origin) noexcept nogil:
    """Returns whether the rows are full. An event that could not be scanned has a row too, to keep its turn."""
    cdef size_t row = rows.row_count
    rows.origins[row], rows.is_taken[row] = origin, is_scanned
    rows.values += rows.slot_count
    rows.row_count = row + 1
    return row + 1 == MOST_ROWS
