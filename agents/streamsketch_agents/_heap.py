"""A hint to the C allocator."""


def keep_freed_memory(size_bytes: int) -> None:
    """Stops glibc from giving this much freed memory back to the system, only to fault it in again.

    It keeps up to twice the largest block freed so far: see M_MMAP_THRESHOLD in mallopt(3). So one such block is
    allocated and freed, with its pages untouched.
    """
    bytes(size_bytes)
