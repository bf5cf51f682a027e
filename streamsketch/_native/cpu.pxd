cdef extern from "_native/cpu.h" nogil:
    ctypedef enum CpuLevel:
        CPU_PORTABLE
        CPU_AVX2
        CPU_AVX512

    CpuLevel cpu_best_level()


cdef CpuLevel cpu_level() noexcept nogil
