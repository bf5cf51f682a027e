"""An Avro schema as steps for avro_scan.h."""

from streamsketch._decode.scanning cimport kept_text, zeroed


cdef class AvroProgram:
    def __cinit__(self, steps):
        cdef AvroStep *kept
        self.memory = []
        self.steps = <AvroStep *>zeroed(self.memory, len(steps) * sizeof(AvroStep))
        self.slot_count = 1
        for index, step in enumerate(steps):
            kept = &self.steps[<size_t>index]
            kept.type, kept.slot, kept.span, kept.argument = <AvroType><int>step.type, step.slot, step.span, step.argument
            kept.symbol = kept_text(self.memory, step.symbol.encode())
            self.slot_count = max(self.slot_count, <size_t>(step.slot + 1))

    def accepts(self, bytes datum not None):
        cdef list memory = []
        cdef Value padded = kept_text(memory, datum)
        cdef Value *values = <Value *>zeroed(memory, self.slot_count * sizeof(Value))
        cdef uint8_t *scratch = <uint8_t *>zeroed(memory, self.slot_count * AVRO_SLOT_BYTES)
        return scan_avro_datum(Bytes(padded.at, padded.size), self.steps, values, scratch)
