"""Folds JSON Lines, and holds the scanner's tables for the other readers of JSON."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.stdint cimport int64_t
from libc.string cimport memchr

from streamsketch._kernel.cpu cimport cpu_level
from streamsketch._kernel.scanning cimport (
    JSON_MAX_DEPTH, REMEMBERED_NAMES, SCAN_PADDING, VALUE_STRING, Edge, Name, Value, edge_hash, head_of, kept_text,
    padded_buffer, scan_event, skip_space, zeroed,
)

MAX_DEPTH = JSON_MAX_DEPTH


cdef class JsonReader:
    def __cinit__(self, plan, Folder folder not None, size_t max_event_bytes):
        self.memory, self.folder, self.max_event_bytes = [], folder, max_event_bytes
        self.scratch_owner = bytearray()
        cdef size_t index, mask = (8 << len(plan.edges).bit_length()) - 1
        cdef Edge *edges = <Edge *>zeroed(self.memory, (mask + 1) * sizeof(Edge))
        cdef uint8_t *has_edges = <uint8_t *>zeroed(self.memory, folder.slot_count)
        cdef Value name
        for from_slot, text, to_slot in plan.edges:
            name = kept_text(self.memory, text.encode())
            index = edge_hash(from_slot, head_of(name.at, name.size), name.size) & mask
            while edges[index].name != NULL:
                index = (index + 1) & mask
            edges[index] = Edge(head_of(name.at, name.size), name.at, name.size, from_slot, to_slot)
            has_edges[<size_t>from_slot] = True
        self.scan.edges, self.scan.edge_mask, self.scan.has_edges = edges, mask, has_edges
        self.scan.slot_count = folder.slot_count
        self.scan.names = <Name *>zeroed(self.memory, REMEMBERED_NAMES * sizeof(Name))

    def fold_lines(self, bytes block not None, int64_t first_line, int64_t now_ms):
        """Returns the number and bytes of each line that is left to the full rules."""
        cdef const uint8_t *text = block
        cdef list left = [], memory = []
        cdef Origin origin = Origin(now_ms, first_line, NULL, NULL)
        # The last lines are copied, so that they end in a line feed and padding.
        cdef size_t head_size = block.rfind(b"\n", 0, -SCAN_PADDING) + 1
        cdef Value tail = kept_text(memory, block[head_size:] + b"\n")
        # Strings take no more room unescaped, and names are unescaped again when a shape is learnt.
        self.begin(2 * min(<size_t>len(block), self.max_event_bytes))
        with nogil:
            self.fold_whole_lines(text, text + head_size, &origin, left)
            self.fold_whole_lines(tail.at, tail.at + tail.size, &origin, left)
            self.folder.fold_leaving(left)
        return left

    cdef int begin(self, size_t event_scratch_bytes) except -1:
        cdef size_t size = SHARED_SCRATCH_BYTES + event_scratch_bytes
        if <size_t>len(self.scratch_owner) < size + SCAN_PADDING:
            self.scratch_owner = padded_buffer(size + size // 8)
        self.folder.drop_rows()
        self.scan.scratch = self.scratch = <uint8_t *>PyByteArray_AS_STRING(self.scratch_owner)
        self.scan.level, self.scan.string_kind, self.scan.values = cpu_level(), VALUE_STRING, self.folder.values
        return 0

    cdef int fold_whole_lines(self, const uint8_t *line, const uint8_t *end, Origin *origin, list left) except -1 nogil:
        cdef const uint8_t *line_end
        cdef const uint8_t *at
        cdef bint is_scanned
        while line < end:
            line_end = <const uint8_t *>memchr(line, b"\n", end - line)
            at = skip_space(line, line_end)
            if at != line_end:
                at = scan_event(&self.scan, &self.shape, at, line_end) if <size_t>(line_end - line) <= self.max_event_bytes else NULL
                is_scanned = at != NULL and not self.scan.in_doubt and (at == line_end or skip_space(at, line_end) == line_end)
                if end_event(self, is_scanned, Origin(origin.stamp_ms, origin.position, line, line_end)):
                    self.folder.fold_leaving(left)
            line = line_end + 1
            origin.position += 1
        return 0
