"""Splits and folds CSV. Blank rows, and rows of bare separators, are no events."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from streamsketch._native.cpu cimport CpuLevel, cpu_level
from streamsketch._decode.rows cimport Rows, Origin, end_row
from streamsketch._decode.scanning cimport VALUE_CELL, VALUE_COMMA_CELL, Value, ValueKind, padded_buffer, zeroed


cdef extern from "_decode/csv/csv_scan.h" nogil:
    ctypedef struct CsvScan:
        CpuLevel level
        uint8_t delimiter
        ValueKind kind
        const uint8_t *end
        uint8_t *scratch
        Value *cells
        size_t capacity, count, count_to_last_filled, lines
        bint is_utf8, is_closed

    const uint8_t *scan_row(CsvScan *scan, const uint8_t *row)


cdef const uint8_t *begin_block(CsvScan *scan, list memory, bytes block, dialect) except NULL:
    """Returns a copy of the block that ends in a line feed and padding."""
    cdef size_t size = len(block)
    buffer = padded_buffer(2 * size + 2)
    memory.append(buffer)
    memset(scan, 0, sizeof(CsvScan))
    scan.level, scan.delimiter = cpu_level(), ord(dialect.delimiter.encode("ascii"))
    scan.kind = VALUE_COMMA_CELL if dialect.decimal_comma else VALUE_CELL
    scan.scratch = <uint8_t *>PyByteArray_AS_STRING(buffer)
    cdef uint8_t *text = scan.scratch + size + 1
    memcpy(text, <const char *>block, size)
    text[size] = b"\n"
    scan.end = text + size + (not block.endswith(b"\n"))
    return text


def cells_by_row(bytes block not None, dialect):
    cdef CsvScan scan
    cdef list memory = [], split = []
    cdef const uint8_t *row = begin_block(&scan, memory, block, dialect)
    cdef const uint8_t *row_end
    cdef uint8_t *scratch = scan.scratch
    cdef int64_t line = 0
    while row < scan.end:
        scan.scratch = scratch
        row_end = scan_row(&scan, row)
        if scan.is_closed and scan.count > scan.capacity:
            scan.capacity = 2 * scan.count
            scan.cells = <Value *>zeroed(memory, scan.capacity * sizeof(Value))
            continue
        if not scan.is_closed:
            split.append((line, row[:row_end - row], None))
        elif scan.count_to_last_filled:
            split.append((line, row[:row_end - row], [scan.cells[index].at[:scan.cells[index].size] for index in range(scan.count)]))
        row, line = row_end + 1, line + scan.lines
    return split


def fold_rows(
    Rows rows not None, bytes block not None, dialect, columns, size_t width, size_t max_event_bytes,
    int64_t line, int64_t now_ms,
):
    """`columns` pairs a slot with the index of its cell, which is below `width`."""
    cdef CsvScan scan
    cdef list memory = [], left = []
    cdef const uint8_t *row = begin_block(&scan, memory, block, dialect)
    cdef const uint8_t *row_end
    cdef size_t index, count = len(columns)
    cdef int32_t *pairs = <int32_t *>zeroed(memory, 2 * count * sizeof(int32_t))
    cdef bint is_scanned
    for index in range(count):
        pairs[2 * index], pairs[2 * index + 1] = columns[index]
    scan.capacity, scan.cells = width, <Value *>zeroed(memory, width * sizeof(Value))
    rows.drop_rows()
    with nogil:
        while row < scan.end:
            row_end = scan_row(&scan, row)
            if scan.count_to_last_filled or not scan.is_closed:
                is_scanned = (
                    scan.is_closed and scan.is_utf8 and scan.count_to_last_filled <= width <= scan.count
                    and <size_t>(row_end - row) <= max_event_bytes
                )
                for index in range(count):
                    rows.values[pairs[2 * index]] = scan.cells[pairs[2 * index + 1]]
                if end_row(rows, is_scanned, Origin(now_ms, line, row, row_end)):
                    rows.fold_leaving(left)
            row, line = row_end + 1, line + scan.lines
        rows.fold_leaving(left)
    return left
