"""The one choice of vector instructions that every kernel module follows."""

cdef tuple NAMES = ("portable", "avx2", "avx512")
cdef CpuLevel chosen = cpu_best_level()


cdef CpuLevel cpu_level() noexcept nogil:
    return chosen


def available_levels():
    """The levels that this processor can run, the fastest last."""
    return NAMES[: <int>cpu_best_level() + 1]


def use_level(name):
    """Run every later call at this level, so that tests and benchmarks can reach each path."""
    global chosen
    if name not in available_levels():
        raise ValueError(f"this processor can run {', '.join(available_levels())}, not {name!r}")
    chosen = <CpuLevel><int>NAMES.index(name)
