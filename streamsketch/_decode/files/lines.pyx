"""Quick looks at a block of text, without the GIL, by the one thread that reads for all."""


def is_ascii(bytes data not None):
    cdef const unsigned char *text = data
    cdef Py_ssize_t size = len(data), index
    cdef unsigned char bits = 0
    with nogil:
        for index in range(size):
            bits |= text[index]
    return bits < 128


def count_lines(bytes data not None):
    cdef const unsigned char *text = data
    cdef Py_ssize_t size = len(data), start = 0, index, total = 0
    cdef unsigned char in_run
    with nogil:
        # A one-byte count over a short run is a loop that every compiler turns into vector instructions.
        while size - start >= 192:
            in_run = 0
            for index in range(192):
                in_run += text[start + index] == c'\n'
            total += in_run
            start += 192
        for index in range(start, size):
            total += text[index] == c'\n'
    return total
