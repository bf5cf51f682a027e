from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "_native/bits.h" nogil:
    uint16_t load_u16(const uint8_t *at)
    uint32_t load_u32(const uint8_t *at)
    uint64_t load_u64(const uint8_t *at)
    float read_f32(const uint8_t *at)
    uint64_t read_short(const uint8_t *at, size_t size)
    void store_u16(uint8_t *at, uint16_t value)
    void store_u32(uint8_t *at, uint32_t value)
    void store_u64(uint8_t *at, uint64_t value)
    void write_f32(uint8_t *at, float value)
