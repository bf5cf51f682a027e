"""Finds where CSV records end, since a quoted cell may hold line breaks.

A quote opens a cell only at its start, after any spaces. Elsewhere it is a plain character, as in `5" nail`.
"""

import csv
import functools
import io
import re
from collections.abc import Iterator

from streamsketch._decode.files.blocks import Block
from streamsketch._decode.files.lines import count_lines
from streamsketch._errors import FormatError
from streamsketch._patterns import possessive

# files.max_line is the limit that counts.
csv.field_size_limit(2**31 - 1)


def whole_records(blocks: Iterator[Block], delimiter: str, max_line_bytes: int) -> Iterator[Block]:
    rest: Block | None = None
    for lines in blocks:
        block = lines._replace(data=rest.data + lines.data, first_line=rest.first_line) if rest else lines
        end = _end_of_records(block.data, delimiter)
        if end == len(block.data):
            rest = None
            yield block
            continue
        whole, rest = block.split_at(end)
        if whole.data:
            yield whole
        if len(rest.data) > max_line_bytes:
            raise FormatError(
                f"a quote on line {rest.first_line} is still open after {max_line_bytes >> 10:,} KB; "
                "close it or, if the cell is real, raise files.max_line"
            )
    if rest and count_lines(rest.data) > 1:
        raise FormatError(f"a quote on line {rest.first_line} is never closed; close it, or remove it")
    if rest:
        yield rest


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """The cells of each record, with their outer spaces still on the right."""
    return csv.reader(io.StringIO(text, newline="\n"), delimiter=delimiter, skipinitialspace=True)


def _end_of_records(data: bytes, delimiter: str) -> int:
    if b'"' not in data or _quotes_pair_up(data, delimiter):
        return len(data)
    match = _records(delimiter).match(data)
    return match.end() if match else 0


def _quotes_pair_up(data: bytes, delimiter: str) -> bool:
    """A quick proof for well-formed CSV: every other quote starts a cell, or is the second half of a doubled one."""
    import numpy as np  # Slow to import, and many files have no quotes.

    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # Before offset 0 comes the block's last byte, which is a line end.
    before = codes[quotes[::2] - 1]
    return len(quotes) % 2 == 0 and bool(np.isin(before, list(f'{delimiter}\n"'.encode())).all())


@functools.cache
def _records(delimiter: str) -> re.Pattern[bytes]:
    mark = re.escape(delimiter)
    quoted = '"[^"]*+' + possessive('""[^"]*+') + '"'
    cell = rf' *+(?:{quoted}|(?!"))[^{mark}\n]*+'
    return re.compile(possessive(rf'[^"\n]*+\n|{cell}{possessive(mark + cell)}\n').encode())
