"""One partition's fetched bytes as checked, committed, decompressed record batches."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.stdint cimport INT64_MAX
from libc.string cimport memcpy

from streamsketch._native.cpu cimport CpuLevel, cpu_level
from streamsketch._decode.scanning cimport SCAN_PADDING, padded_buffer

from streamsketch._errors import FormatError


cdef extern from "_native/crc32c.h" nogil:
    void crc32c_prepare()
    uint32_t crc32c(CpuLevel level, const uint8_t *at, size_t size)

cdef extern from "_native/lz4.h" nogil:
    Py_ssize_t lz4_frame(const uint8_t *at, size_t size, uint8_t *out, size_t room)

cdef extern from "Python.h" nogil:
    const char *bytes_of "PyByteArray_AS_STRING" (PyObject *buffer)

crc32c_prepare()

cdef int LZ4 = 3
cdef int64_t MARKER_BYTES = 78
cdef str MISPLACED = "has offsets that do not fit its place in the partition"
cdef size_t FIRST_BUFFER_BYTES = 1 << 20
cdef size_t LARGEST_SPARE_BYTES = 16 << 20
cdef Py_ssize_t SPARES = 4
# Faulting in fresh pages costs more than decompressing into them, so a few buffers are used again.
cdef list spare_buffers = []


cdef object optional(Bytes value):
    return None if value.at == NULL else value.at[:value.size]


def checksum(bytes data not None):
    return crc32c(cpu_level(), data, len(data))


def find_batch(bytes data not None, size_t at, int64_t end_offset):
    """The first byte from `at` on where a whole, sound batch begins, or -1."""
    cdef const uint8_t *start = data
    cdef size_t size = len(data)
    cdef Batch batch
    while at + BATCH_HEADER_BYTES <= size:
        if start[at + BATCH_MAGIC_AT] == 2 and header_fault(start + at, size - at, end_offset, &batch) is None:
            return at
        at += 1
    return -1


cdef class Records:
    """Reading stops in front of a batch that cannot be read.

    If nothing was read before it, `step_over(byte, fault, header_is_sound)` raises, or gives the byte to go on from.
    """

    def __cinit__(
        self,
        bytes data not None,
        int64_t fetch_offset,
        aborted,
        decompress,
        size_t max_batch_bytes,
        size_t enough_bytes,
        int64_t end_offset=INT64_MAX,
        step_over=None,
    ):
        cdef const uint8_t *start = data
        cdef size_t at = 0, size = len(data), resume_at
        cdef Batch *batch
        cdef int64_t reached = 0
        cdef list upcoming = sorted([(first_offset, producer) for producer, first_offset in aborted], reverse=True)
        # A producer is doubted when its abort marker may have been in the damage that was stepped over.
        cdef set aborting = set(), doubted = set()
        cdef bint is_sound, doubts_all = False
        cdef Bytes source
        self.fetch_offset = self.next_offset = fetch_offset
        self.batches = <Batch *>PyMem_Malloc((size // BATCH_HEADER_BYTES + 1) * sizeof(Batch))
        if self.batches == NULL:
            raise MemoryError
        while size - at > BATCH_MAGIC_AT and self.inflated_size < enough_bytes:
            batch = &self.batches[self.batch_count]
            fault = header_fault(start + at, size - at, end_offset, batch)
            if fault is None and is_misplaced(start + at, size - at, batch, reached, fetch_offset):
                fault = MISPLACED
            is_sound = fault is None
            if is_sound:
                source = Bytes(start + at + BATCH_HEADER_BYTES, batch.size - BATCH_HEADER_BYTES)
                while upcoming and upcoming[len(upcoming) - 1][0] < batch.next_offset:
                    producer = upcoming.pop()[1]
                    aborting.add(producer)
                    doubted.discard(producer)
                if batch.is_control:
                    if aborting and not batch.codec:
                        self._inflate(batch, source, decompress, max_batch_bytes)
                        if self._is_abort_marker(batch):
                            aborting.discard(batch.producer_id)
                            doubted.discard(batch.producer_id)
                    # Compaction overwrites a marker's first timestamp with its time of deletion, but keeps this one.
                    if batch.next_offset > fetch_offset and read_big_i64(start + at + BATCH_MAX_TIMESTAMP_AT) > 0:
                        self.marker_ms = read_big_i64(start + at + BATCH_MAX_TIMESTAMP_AT)
                elif batch.count and batch.next_offset > fetch_offset:
                    if batch.is_transactional and (doubts_all or doubted and batch.producer_id in doubted):
                        fault = "follows a damaged batch, which hides whether its transaction was committed"
                    elif not (aborting and batch.is_transactional and batch.producer_id in aborting):
                        try:
                            self._take(batch, source, decompress, max_batch_bytes)
                        except FormatError as error:
                            fault = str(error)
            if fault is None:
                at += batch.size
                reached = batch.next_offset
                self.next_offset = max(self.next_offset, reached)
                continue
            if self.next_offset > fetch_offset:
                break
            if step_over is None:
                raise FormatError(f"a record batch {fault}")
            resume_at = step_over(at, fault, is_sound)
            if resume_at - at == <size_t>MARKER_BYTES or resume_at - at != <size_t>batch_size(start + at):
                doubted |= aborting
            # The broker may have listed the aborted transactions from this false offset on.
            doubts_all |= at == 0 and read_big_i64(start) > fetch_offset
            at = min(resume_at, size)

    def __dealloc__(self):
        PyMem_Free(self.batches)
        if self.inflated is not None and spare_buffers is not None:
            if len(spare_buffers) < SPARES and <size_t>len(self.inflated) <= LARGEST_SPARE_BYTES + SCAN_PADDING:
                spare_buffers.append(self.inflated)

    def __len__(self):
        return self.count

    def __iter__(self):
        cdef Record record
        cdef Bytes rest
        cdef size_t index
        for index in range(self.batch_count):
            rest = self.records_of(&self.batches[index])
            while take_record(&rest, &self.batches[index], &record):
                if record.offset >= self.fetch_offset:
                    yield self.as_tuple(&record)

    cdef Bytes records_of(self, const Batch *batch) noexcept nogil:
        return Bytes(<const uint8_t *>bytes_of(<PyObject *>self.inflated) + batch.records_at, batch.records_size)

    cdef tuple as_tuple(self, const Record *record):
        cdef Bytes name, value, rest = record.headers
        headers = []
        while take_header(&rest, &name, &value):
            headers.append((name.at[:name.size].decode("utf-8", "replace"), optional(value)))
        return record.offset, record.timestamp_ms, optional(record.key), optional(record.value), tuple(headers)

    cdef int _take(self, Batch *batch, Bytes source, object decompress, size_t max_batch_bytes) except -1:
        self._inflate(batch, source, decompress, max_batch_bytes)
        cdef int64_t count = count_records(self.records_of(batch), batch, self.fetch_offset)
        if count < 0:
            raise FormatError("holds malformed records")
        self.count += count
        self.size_bytes += batch.records_size
        self.batch_count += 1
        return 0

    cdef int _inflate(self, Batch *batch, Bytes source, object decompress, size_t max_batch_bytes) except -1:
        """Records that are not compressed are copied, which gives them their padding."""
        if not batch.codec:
            max_batch_bytes = max(max_batch_bytes, source.size)
        cdef size_t room, capacity
        cdef Py_ssize_t size
        if self.inflated is None:
            self.inflated = spare_buffers.pop() if spare_buffers else padded_buffer(FIRST_BUFFER_BYTES)
        while True:
            capacity = len(self.inflated) - SCAN_PADDING
            room = min(capacity - self.inflated_size, max_batch_bytes)
            size = self._decompress(batch, source, decompress, room)
            if size >= 0:
                break
            if room == max_batch_bytes:
                raise FormatError(f"is over {max_batch_bytes >> 20} MB decompressed: lower its producer's batch.size")
            larger = padded_buffer(min(2 * capacity, self.inflated_size + max_batch_bytes))
            memcpy(PyByteArray_AS_STRING(larger), PyByteArray_AS_STRING(self.inflated), self.inflated_size)
            self.inflated = larger
        batch.records_at, batch.records_size = self.inflated_size, size
        self.inflated_size += size
        return 0

    cdef Py_ssize_t _decompress(self, const Batch *batch, Bytes source, object decompress, size_t room) except -2:
        """The size written after the bytes already decompressed, or -1 if `room` is too little."""
        cdef uint8_t *target = <uint8_t *>PyByteArray_AS_STRING(self.inflated) + self.inflated_size
        if not batch.codec:
            if source.size > room:
                return -1
            memcpy(target, source.at, source.size)
            return source.size
        cdef Py_ssize_t size = lz4_frame(source.at, source.size, target, room) if batch.codec == LZ4 else -1
        if size >= 0:
            return size
        written = decompress(
            batch.codec,
            memoryview(source.at[:source.size]),
            memoryview(self.inflated)[self.inflated_size:self.inflated_size + room],
        )
        return -1 if written is None else written

    cdef bint _is_abort_marker(self, const Batch *batch) noexcept:
        """A marker's key is a version and a type, 16 bits each. Compaction can leave a control batch with none."""
        cdef Record record
        cdef Bytes rest = self.records_of(batch)
        return take_record(&rest, batch, &record) and record.key.size >= 4 and record.key.at[2] == record.key.at[3] == 0


cdef str header_fault(const uint8_t *at, size_t size, int64_t end_offset, Batch *batch):
    """None if a whole batch with a true checksum begins at `at`. Its header is then in `batch`."""
    if at[BATCH_MAGIC_AT] != 2:
        return f"has message format {at[BATCH_MAGIC_AT]}, and only format 2 (Kafka 0.11 and later) is read"
    if batch_size(at) < BATCH_HEADER_BYTES:
        return "is shorter than its own header"
    if batch_size(at) > <int64_t>size:
        return "has a wrong length"
    read_batch_header(at, batch)
    if crc32c(cpu_level(), at + BATCH_CHECKED_FROM, batch.size - BATCH_CHECKED_FROM) != batch.crc:
        return "does not match its checksum"
    return None if 0 <= batch.base_offset < batch.next_offset <= end_offset else MISPLACED


cdef bint is_misplaced(
    const uint8_t *at, size_t size, const Batch *batch, int64_t reached, int64_t fetch_offset
) noexcept:
    """No checksum covers the base offset, so it is held against the batches on either side."""
    if batch.base_offset < reached:
        return True
    if batch.base_offset <= max(reached, fetch_offset) or size - batch.size < 8:
        return False
    # It leaves a hole in front, into which it would fit, and overlaps the next batch.
    return reached + (batch.next_offset - batch.base_offset) <= read_big_i64(at + batch.size) < batch.next_offset
