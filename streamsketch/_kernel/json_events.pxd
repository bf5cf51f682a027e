from libc.stdint cimport uint8_t

from streamsketch._kernel.fold cimport Folder, Origin, end_row
from streamsketch._kernel.scanning cimport JsonScan, Shape


cdef enum:
    # The values of all the rows share the scratch space. They are folded once they have used this much.
    SHARED_SCRATCH_BYTES = 65536


cdef class JsonReader:
    cdef list memory
    cdef Folder folder
    cdef JsonScan scan
    cdef Shape shape
    cdef size_t max_event_bytes
    cdef bytearray scratch_owner
    cdef uint8_t *scratch

    cdef int begin(self, size_t event_scratch_bytes) except -1
    cdef int fold_whole_lines(self, const uint8_t *line, const uint8_t *end, Origin *origin, list left) except -1 nogil


cdef inline bint end_event(JsonReader reader, bint is_scanned, Origin origin) noexcept nogil:
    """Returns whether the rows must be folded now."""
    if end_row(reader.folder, is_scanned, origin) or reader.scan.scratch > reader.scratch + SHARED_SCRATCH_BYTES:
        reader.scan.values, reader.scan.scratch = reader.folder.rows, reader.scratch
        return True
    reader.scan.values = reader.folder.values
    return False
