/* Splits one CSV row. A quote opens only at the start of a cell, spaces aside; inside, two quotes stand for one, and
 * whatever follows the closing quote belongs to the cell. The text ends in a line feed, and SCAN_PADDING bytes follow.
 */
#ifndef STREAMSKETCH_CSV_SCAN_H
#define STREAMSKETCH_CSV_SCAN_H

#include "_decode/text_scan.h"

typedef struct {
    CpuLevel level;
    uint8_t delimiter;
    ValueKind kind;
    const uint8_t *end;
    uint8_t *scratch; /* for quoted cells; as large as the text */
    Value *cells;
    size_t capacity;
    bool stays_open; /* One quote ran to the end, so any other that is open at a line feed would too. */
    /* What the last row held. Cells past `capacity` are counted, but not kept. */
    size_t count, count_to_last_filled, lines;
    bool is_utf8, is_closed;
} CsvScan;

/* The next `one` or line feed. */
static inline const uint8_t *csv_find(CsvScan *scan, const uint8_t *at, uint8_t one) {
    for (;;) {
        at = find_special(scan->level, at, one, one);
        if (*at == one || *at == '\n') return at;
        int length = *at < 128 ? 1 : utf8_length(at);
        if (!length) scan->is_utf8 = false;
        at += length ? length : 1;
    }
}

/* Copies a quoted cell to the scratch space, and returns the byte that ends it, or NULL if the quote never closes. */
static const uint8_t *csv_unquote(CsvScan *scan, const uint8_t *at) {
    for (bool is_open = true;;) {
        const uint8_t *stop = csv_find(scan, at, is_open ? '"' : scan->delimiter);
        memcpy(scan->scratch, at, stop - at);
        scan->scratch += stop - at;
        if (!is_open) return stop;
        at = stop + 1;
        if (*stop == '\n') {
            if (at == scan->end) scan->stays_open = true;
            if (scan->stays_open) return NULL;
            scan->lines++;
            *scan->scratch++ = '\n';
        } else if (*at == '"') *scan->scratch++ = *at++;
        else is_open = false;
    }
}

/* Returns the row's line feed. A row whose quote never closes is cut at its first, so that the rows after it count. */
static inline const uint8_t *scan_row(CsvScan *scan, const uint8_t *row) {
    uint8_t *scratch = scan->scratch;
    scan->count = scan->count_to_last_filled = 0;
    scan->lines = 1;
    scan->is_utf8 = scan->is_closed = true;
    for (const uint8_t *at = row;; at++) {
        while ((*at == ' ' || *at == '\t') && *at != scan->delimiter) at++;
        const uint8_t *start = *at == '"' ? scan->scratch : at, *stop;
        if (*at != '"') stop = at = csv_find(scan, at, scan->delimiter);
        else if ((at = csv_unquote(scan, at + 1))) stop = scan->scratch;
        else {
            scan->is_closed = false;
            scan->scratch = scratch;
            scan->lines = 1;
            return memchr(row, '\n', scan->end - row);
        }
        Value cell = as_cell(start, stop - start, scan->kind);
        if (scan->count < scan->capacity) scan->cells[scan->count] = cell;
        scan->count++;
        if (cell.size) scan->count_to_last_filled = scan->count;
        if (*at == '\n') return at;
    }
}

#endif
