"""Folds Kafka records: finds the events in each value, and the fields that come from its key and headers.

A value is one JSON object, an array of them or JSON Lines, or else Avro. A registry's frame (a zero byte and a 32-bit
schema id) may come first. _events/kafka_values.py reads whatever is left over here.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memchr, memcmp, memcpy

from streamsketch._kernel.avro cimport AVRO_SLOT_BYTES, AvroProgram, AvroStep, scan_avro_datum
from streamsketch._kernel.batches cimport Batch, Bytes, Record, Records, read_big_i32, take_header, take_record
from streamsketch._kernel.columns cimport MOST_ROWS
from streamsketch._kernel.fold cimport Origin, clear_row
from streamsketch._kernel.json_events cimport JsonReader, end_event
from streamsketch._kernel.scanning cimport (
    NO_SLOT, VALUE_CELL, VALUE_COMMA_CELL, VALUE_MISSING, VALUE_NULL, VALUE_STRING, JsonScan, Value, is_utf8,
    kept_text, scan_event, scan_object, scan_value, skip_space, zeroed,
)


cdef enum:
    FRAME_BYTES = 5
    CACHED_SCHEMAS = 64
    # Each bad event becomes a dead letter, far larger than the two bytes that it may have taken.
    MOST_EVENTS = 100_000

MAX_EVENTS_IN_RECORD = MOST_EVENTS

cdef struct Schema:
    int64_t id
    bint is_known, is_json
    AvroStep *steps


cdef inline bint is_framed(Bytes data) noexcept nogil:
    return data.size >= FRAME_BYTES and data.at[0] == 0


cdef inline bint is_named(Bytes name, Value wanted) noexcept nogil:
    return name.size == wanted.size and memcmp(name.at, wanted.at, name.size) == 0


def schema_ids(Records records not None, bint of_keys):
    """The ids in the frames of the records' values, and perhaps keys."""
    cdef set ids = set()
    cdef int64_t last_of_value = -1, last_of_key = -1
    cdef Record record
    cdef Bytes rest
    cdef size_t index
    for index in range(records.batch_count):
        rest = records.records_of(&records.batches[index])
        while take_record(&rest, &records.batches[index], &record):
            if is_framed(record.value) and last_of_value != <uint32_t>read_big_i32(record.value.at + 1):
                last_of_value = <uint32_t>read_big_i32(record.value.at + 1)
                ids.add(last_of_value)
            if of_keys and is_framed(record.key) and last_of_key != <uint32_t>read_big_i32(record.key.at + 1):
                last_of_key = <uint32_t>read_big_i32(record.key.at + 1)
                ids.add(last_of_key)
    return ids


@cython.final
cdef class RecordReader:
    cdef list memory, left
    cdef JsonReader json
    cdef object layout_of
    cdef dict layouts
    cdef Schema schemas[CACHED_SCHEMAS]
    cdef Value cells_header, metrics_header
    # The slots that a record fills where its event has no such field, and for those of headers their names.
    cdef int32_t *record_slots
    cdef Value *header_names
    cdef size_t record_slot_count
    cdef int32_t key_slot
    cdef Records records
    cdef Record record
    cdef Record row_records[MOST_ROWS]
    cdef tuple described
    cdef bint is_replayed

    def __cinit__(self, plan, JsonReader json not None, layout_of, str cells_header, str metrics_header):
        self.memory, self.layouts, self.json, self.layout_of = [], {}, json, layout_of
        self.cells_header = kept_text(self.memory, cells_header.encode())
        self.metrics_header = kept_text(self.memory, metrics_header.encode())
        self.key_slot = NO_SLOT if plan.key_slot is None else plan.key_slot
        self.record_slot_count = len(plan.record_slots)
        self.record_slots = <int32_t *>zeroed(self.memory, self.record_slot_count * sizeof(int32_t))
        self.header_names = <Value *>zeroed(self.memory, self.record_slot_count * sizeof(Value))
        for index, (slot, header) in enumerate(plan.record_slots.items()):
            self.record_slots[index] = slot
            if header is not None:
                self.header_names[index] = kept_text(self.memory, header.encode())

    def fold_records(self, Records records not None):
        cdef const Batch *batch
        cdef Bytes rest
        cdef size_t index
        self.records, self.left = records, []
        # Room for a value's strings, and then for its key and the key's strings.
        self.json.begin(3 * min(records.size_bytes, self.json.max_event_bytes) + AVRO_SLOT_BYTES * self.json.scan.slot_count)
        try:
            with nogil:
                for index in range(records.batch_count):
                    batch = &records.batches[index]
                    rest = records.records_of(batch)
                    while take_record(&rest, batch, &self.record):
                        if self.record.offset >= records.fetch_offset:
                            self.scan_record()
                self.fold()
            return self.left
        finally:
            self.records = self.left = self.described = None

    cdef inline int scan_record(self) except -1 nogil:
        cdef Bytes value = self.record.value
        cdef const Schema *schema
        if not value.size or value.size > self.json.max_event_bytes:
            return self.add_event(False, NULL, NULL)
        self.json.scan.string_kind, self.is_replayed = VALUE_STRING, False
        if self.record.header_count:
            self.read_our_headers()
        if is_framed(value):
            schema = self.schema(<uint32_t>read_big_i32(value.at + 1))
            value = Bytes(value.at + FRAME_BYTES, value.size - FRAME_BYTES)
            if not schema.is_json:
                return self.add_event(schema.steps != NULL and self.scan_avro(value, schema.steps), NULL, NULL)
        if value.size >= 3 and value.at[0] == 0xEF and value.at[1] == 0xBB and value.at[2] == 0xBF:
            value = Bytes(value.at + 3, value.size - 3)
        # The header count follows the value. Unless there are many headers, it is the control character that scans need.
        cdef uint8_t *end = <uint8_t *>value.at + value.size
        cdef uint8_t following = end[0]
        if following < b" ":
            return self.scan_json(skip_space(value.at, end), end)
        end[0] = 0
        try:
            return self.scan_json(skip_space(value.at, end), end)
        finally:
            end[0] = following

    cdef inline int scan_json(self, const uint8_t *start, const uint8_t *end) except -1 nogil:
        cdef uint8_t *scratch = self.json.scan.scratch
        cdef const uint8_t *at = scan_event(&self.json.scan, &self.json.shape, start, end)
        cdef size_t count
        if at == end or (at != NULL and skip_space(at, end) == end):
            return self.add_event(True, NULL, NULL)
        clear_row(self.json.folder)
        self.json.scan.scratch = scratch
        if start[0] == b"[" and skip_space(start + 1, end)[0] == b"{":
            count = count_items(&self.json.scan, start)
            if count:
                return self.scan_array(start, end) if count <= MOST_EVENTS else self.add_event(False, NULL, NULL)
        return self.scan_lines(start, end) if is_json_lines(start, end) else self.add_event(False, NULL, NULL)

    cdef int scan_array(self, const uint8_t *at, const uint8_t *end) except -1 nogil:
        cdef const uint8_t *start
        while at[0] != b"]":
            start = skip_space(at + 1, end)
            at = scan_event(&self.json.scan, &self.json.shape, start, end)
            if at == NULL:
                at = scan_value(&self.json.scan, start, NULL, NO_SLOT, 0)
                self.add_event(False, start, at)
            else:
                self.add_event(True, start, at)
            at = skip_space(at, end)
        return 0

    cdef int scan_lines(self, const uint8_t *line, const uint8_t *end) except -1 nogil:
        cdef const uint8_t *at
        cdef const uint8_t *line_end
        while line < end:
            line_end = end_of_line(line, end)
            at = skip_space(line, line_end)
            if at != line_end:
                at = scan_event(&self.json.scan, &self.json.shape, at, line_end)
                self.add_event(at != NULL and skip_space(at, line_end) == line_end, line, line_end)
            line = line_end + 1
        return 0

    cdef inline bint scan_avro(self, Bytes datum, const AvroStep *steps) noexcept nogil:
        cdef JsonScan *scan = &self.json.scan
        cdef uint8_t *scratch = scan.scratch
        scan.scratch, scan.in_doubt = scratch + AVRO_SLOT_BYTES * scan.slot_count, False
        return scan_avro_datum(datum, steps, scan.values, scratch)

    cdef inline int add_event(self, bint is_scanned, const uint8_t *start, const uint8_t *end) except -1 nogil:
        """The event is these bytes of the record's value, or with NULL the whole."""
        if is_scanned:
            is_scanned = not (self.json.scan.in_doubt or self.is_replayed) and (not self.record_slot_count or self.pick_record_fields())
        self.row_records[self.json.folder.row_count] = self.record
        return self.fold() if end_event(self.json, is_scanned, Origin(self.record.timestamp_ms, self.record.offset, start, end)) else 0

    cdef int fold(self) except -1 nogil:
        cdef size_t row
        for row in range(<size_t>self.json.folder.fold()):
            if not self.json.folder.is_taken[row]:
                self.leave(&self.row_records[row], &self.json.folder.origins[row])
        return 0

    cdef void read_our_headers(self) noexcept nogil:
        cdef Bytes name, value, rest = self.record.headers
        while take_header(&rest, &name, &value):
            if is_named(name, self.cells_header):
                self.json.scan.string_kind = VALUE_COMMA_CELL if value.size == 1 and value.at[0] == b"," else VALUE_CELL
            elif is_named(name, self.metrics_header):
                self.is_replayed = True

    cdef bint pick_record_fields(self) noexcept nogil:
        cdef Value *values = self.json.scan.values
        cdef Bytes name, value, rest = self.record.headers
        cdef size_t index
        for index in range(self.record_slot_count):
            if values[self.record_slots[index]].kind != VALUE_MISSING:
                return False
        while take_header(&rest, &name, &value):
            for index in range(self.record_slot_count):
                if self.header_names[index].at != NULL and is_named(name, self.header_names[index]):
                    if not pick_text(value, &values[self.record_slots[index]]):
                        return False
        return self.key_slot == NO_SLOT or self.record.key.at == NULL or self.pick_key_fields()

    cdef bint pick_key_fields(self) noexcept nogil:
        cdef Bytes key = self.record.key
        if is_framed(key) or key.size > self.json.max_event_bytes or not pick_text(key, &self.json.scan.values[self.key_slot]):
            return False
        if not self.json.scan.has_edges[self.key_slot]:
            return True
        cdef uint8_t *copy = <uint8_t *>memcpy(self.json.scan.scratch, key.at, key.size)
        cdef JsonScan scan = self.json.scan
        copy[key.size] = 0
        scan.string_kind, scan.end, scan.scratch = VALUE_STRING, copy + key.size, copy + key.size + 1
        self.json.scan.scratch += 2 * key.size + 1
        return copy[0] == b"{" and scan_object(&scan, copy, self.key_slot, 1) == scan.end and not scan.in_doubt

    cdef inline const Schema *schema(self, int64_t id) except NULL nogil:
        cdef Schema *schema = &self.schemas[id % CACHED_SCHEMAS]
        if not schema.is_known or schema.id != id:
            with gil:
                self.load_schema(schema, id)
        return schema

    cdef int load_schema(self, Schema *schema, int64_t id) except -1:
        layout = self.layouts.get(id) or self.layout_of(id)
        schema[0] = Schema(id, layout is not None, layout == "json", NULL)
        if layout is not None:
            self.layouts[id] = layout
        if isinstance(layout, AvroProgram):
            schema.steps = (<AvroProgram>layout).steps
        return 0

    cdef int leave(self, const Record *record, const Origin *origin) except -1 with gil:
        if self.described is None or self.described[0] != record.offset:
            self.described = self.records.as_tuple(record)
        self.left.append((self.described, None if origin.start == NULL else origin.start[:origin.end - origin.start]))
        return 0


cdef inline bint pick_text(Bytes data, Value *value) noexcept nogil:
    value[0] = Value(data.at, data.size, VALUE_NULL if data.at == NULL else VALUE_STRING)
    return data.at == NULL or is_utf8(data.at, data.size)


cdef inline const uint8_t *end_of_line(const uint8_t *at, const uint8_t *end) noexcept nogil:
    at = <const uint8_t *>memchr(at, b"\n", end - at)
    return end if at == NULL else at


cdef size_t count_items(JsonScan *scan, const uint8_t *at) noexcept nogil:
    """The length of the array that fills the text, or 0 if it is none."""
    cdef size_t count = 0
    while count == 0 or at[0] == b",":
        at = scan_value(scan, skip_space(at + 1, scan.end), NULL, NO_SLOT, 0)
        if at == NULL:
            return 0
        at, count = skip_space(at, scan.end), count + 1
    return count if at[0] == b"]" and skip_space(at + 1, scan.end) == scan.end else 0


cdef bint is_json_lines(const uint8_t *line, const uint8_t *end) noexcept nogil:
    """Whether some one of several lines looks like a whole object, which no line of an indented object does."""
    cdef const uint8_t *line_end
    cdef const uint8_t *last
    cdef size_t count = 0
    cdef bint has_object = False
    if skip_space(end_of_line(line, end), end) == end:
        return False
    while line < end:
        last = line_end = end_of_line(line, end)
        while last > line and last[0] <= b" ":
            last -= 1
        has_object |= line[0] == b"{" and last[0] == b"}"
        line, count = line_end + 1, count + 1
    return has_object and count <= MOST_EVENTS
