/* Vector instructions are chosen at run time. A vector routine is marked TARGET_..., stands inside `#if CPU_X86`
 * beside its portable twin, and is picked by a CpuLevel that its caller took from cpu.pyx.
 */
#ifndef STREAMSKETCH_CPU_H
#define STREAMSKETCH_CPU_H

#include <stdint.h>

typedef enum { CPU_PORTABLE, CPU_AVX2, CPU_AVX512 } CpuLevel;

#if defined(__x86_64__)
#define CPU_X86 1
#include <immintrin.h>
#define TARGET_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt,pclmul")))
#define TARGET_AVX512 __attribute__((target("avx2,bmi,bmi2,popcnt,pclmul,avx512f,avx512dq,avx512bw,avx512vl")))

static inline CpuLevel cpu_best_level(void) {
    __builtin_cpu_init();
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
          __builtin_cpu_supports("popcnt") && __builtin_cpu_supports("pclmul")))
        return CPU_PORTABLE;
    if (!(__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
          __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")))
        return CPU_AVX2;
    return CPU_AVX512;
}
#else
#define CPU_X86 0
static inline CpuLevel cpu_best_level(void) { return CPU_PORTABLE; }
#endif

/* Defines `uint64_t name(level, ...)`. It runs `name_at_level(level, ...)`, which is always inlined, as compiled for that
 * level, so that one plain loop becomes its own vector twins. */
#define UNBRACKETED(...) __VA_ARGS__
#if CPU_X86
#define FOR_EACH_LEVEL(name, parameters, arguments)                                                                        \
    TARGET_AVX2 static uint64_t name##_avx2 parameters { return name##_at_level(CPU_AVX2, UNBRACKETED arguments); }       \
    TARGET_AVX512 static uint64_t name##_avx512 parameters { return name##_at_level(CPU_AVX512, UNBRACKETED arguments); } \
    static inline uint64_t name(CpuLevel level, UNBRACKETED parameters) {                                                  \
        if (level == CPU_AVX512) return name##_avx512 arguments;                                                           \
        return level == CPU_AVX2 ? name##_avx2 arguments : name##_at_level(CPU_PORTABLE, UNBRACKETED arguments);           \
    }
#else
#define FOR_EACH_LEVEL(name, parameters, arguments) \
    static inline uint64_t name(CpuLevel level, UNBRACKETED parameters) { return name##_at_level(CPU_PORTABLE, UNBRACKETED arguments); }
#endif

#endif
