from libc.stdint cimport int32_t, int64_t, uint8_t

from streamsketch._decode.kafka.batches cimport Bytes
from streamsketch._decode.scanning cimport Value


cdef extern from "_decode/kafka/avro_scan.h" nogil:
    enum:
        AVRO_SLOT_BYTES

    ctypedef enum AvroType:
        pass

    ctypedef struct AvroStep:
        AvroType type
        int32_t slot, span
        int64_t argument
        Value symbol

    bint scan_avro_datum(Bytes datum, const AvroStep *steps, Value *values, uint8_t *scratch)


cdef class AvroProgram:
    cdef list memory
    cdef AvroStep *steps
    cdef size_t slot_count
