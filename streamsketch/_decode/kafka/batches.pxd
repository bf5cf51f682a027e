from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t


cdef extern from "_decode/kafka/kafka_records.h" nogil:
    enum:
        BATCH_MAGIC_AT
        BATCH_CHECKED_FROM
        BATCH_MAX_TIMESTAMP_AT
        BATCH_HEADER_BYTES

    ctypedef struct Batch:
        int64_t size, base_offset, next_offset, timestamp_ms, producer_id
        uint32_t crc
        int32_t count
        int codec
        bint is_transactional, is_control
        size_t records_at, records_size

    ctypedef struct Bytes:
        const uint8_t *at
        size_t size

    ctypedef struct Record:
        int64_t offset, timestamp_ms, header_count
        Bytes key, value, headers

    int32_t read_big_i32(const uint8_t *at)
    int64_t read_big_i64(const uint8_t *at)
    int64_t batch_size(const uint8_t *at)
    void read_batch_header(const uint8_t *at, Batch *batch)
    bint take_header(Bytes *rest, Bytes *name, Bytes *value)
    bint take_record(Bytes *rest, const Batch *batch, Record *record)
    int64_t count_records(Bytes rest, const Batch *batch, int64_t from_offset)


cdef class Records:
    cdef readonly int64_t next_offset
    cdef readonly size_t size_bytes
    cdef readonly object marker_ms
    cdef int64_t fetch_offset
    cdef Py_ssize_t count
    cdef bytearray inflated
    cdef size_t inflated_size
    cdef Batch *batches
    cdef size_t batch_count

    cdef Bytes records_of(self, const Batch *batch) noexcept nogil
    cdef tuple as_tuple(self, const Record *record)
    cdef int _take(self, Batch *batch, Bytes source, object decompress, size_t max_batch_bytes) except -1
    cdef int _inflate(self, Batch *batch, Bytes source, object decompress, size_t max_batch_bytes) except -1
    cdef Py_ssize_t _decompress(self, const Batch *batch, Bytes source, object decompress, size_t room) except -2
    cdef bint _is_abort_marker(self, const Batch *batch) noexcept
