"""One partition's fetched bytes as checked, committed, decompressed record batches."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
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
cdef size_t FIRST_BUFFER_BYTES = 1 << 20
cdef size_t LARGEST_SPARE_BYTES = 16 << 20
cdef Py_ssize_t SPARES = 4
# Faulting in fresh pages costs more than decompressing into them, so a few buffers are used again.
cdef list spare_buffers = []


cdef object optional(Bytes value):
    return None if value.at == NULL else value.at[:value.size]


cdef object damaged(const Batch *batch, str fault):
    return FormatError(f"the record batch at offset {batch.base_offset} {fault}")


cdef class Records:
    def __cinit__(
        self, bytes data not None, int64_t fetch_offset, aborted, decompress, size_t max_batch_bytes, size_t enough_bytes
    ):
        cdef const uint8_t *start = data
        cdef size_t at = 0, size = len(data)
        cdef Batch *batch
        cdef int64_t count
        cdef list upcoming = sorted([(first_offset, producer) for producer, first_offset in aborted], reverse=True)
        cdef set aborting = set()
        cdef Bytes source
        self.fetch_offset = self.next_offset = fetch_offset
        self.batches = <Batch *>PyMem_Malloc((size // BATCH_HEADER_BYTES + 1) * sizeof(Batch))
        if self.batches == NULL:
            raise MemoryError
        while size - at > BATCH_MAGIC_AT and batch_size(start + at) <= <int64_t>(size - at):
            batch = &self.batches[self.batch_count]
            read_checked_header(start + at, batch)
            source = Bytes(start + at + BATCH_HEADER_BYTES, batch.size - BATCH_HEADER_BYTES)
            at += batch.size
            while upcoming and upcoming[len(upcoming) - 1][0] < batch.next_offset:
                aborting.add(upcoming.pop()[1])
            if batch.is_control:
                if aborting and not batch.codec:
                    self._inflate(batch, source, decompress, max_batch_bytes)
                    if self._is_abort_marker(batch):
                        aborting.discard(batch.producer_id)
            elif batch.count and batch.next_offset > fetch_offset and not (
                aborting and batch.is_transactional and batch.producer_id in aborting
            ):
                self._inflate(batch, source, decompress, max_batch_bytes)
                count = count_records(self.records_of(batch), batch, fetch_offset)
                if count < 0:
                    raise damaged(batch, "holds malformed records")
                self.count += count
                self.size_bytes += batch.records_size
                self.batch_count += 1
            self.next_offset = max(self.next_offset, batch.next_offset)
            if self.inflated_size >= enough_bytes:
                break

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
                raise damaged(batch, f"is over {max_batch_bytes >> 20} MB decompressed: lower its producer's batch.size")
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
        try:
            written = decompress(
                batch.codec,
                memoryview(source.at[:source.size]),
                memoryview(self.inflated)[self.inflated_size:self.inflated_size + room],
            )
        except FormatError as error:
            raise damaged(batch, str(error)) from None
        return -1 if written is None else written

    cdef bint _is_abort_marker(self, const Batch *batch) noexcept:
        """A marker's key is a version and a type, 16 bits each. Compaction can leave a control batch with none."""
        cdef Record record
        cdef Bytes rest = self.records_of(batch)
        return take_record(&rest, batch, &record) and record.key.size >= 4 and record.key.at[2] == record.key.at[3] == 0


cdef int read_checked_header(const uint8_t *at, Batch *batch) except -1:
    if at[BATCH_MAGIC_AT] != 2:
        raise FormatError(
            f"a record batch has message format {at[BATCH_MAGIC_AT]}, and only format 2 (Kafka 0.11 and later) is read: "
            "set input.start past the old records"
        )
    if batch_size(at) < BATCH_HEADER_BYTES:
        raise FormatError("a record batch is shorter than its own header")
    read_batch_header(at, batch)
    if crc32c(cpu_level(), at + BATCH_CHECKED_FROM, batch.size - BATCH_CHECKED_FROM) != batch.crc:
        raise damaged(batch, "does not match its checksum")
    return 0
