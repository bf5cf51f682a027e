"""Tells a text file's format by its first lines, and reads it as that."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from streamsketch._decode.files.access_log import is_log_line, log_as_json_lines
from streamsketch._decode.files.aligned import AlignedColumns
from streamsketch._decode.files.blocks import Block, peek, whole_lines
from streamsketch._decode.files.csv_records import split_rows, whole_records
from streamsketch._decode.files.file_format import FileFormat, TableFormat
from streamsketch._decode.files.needs import Needs
from streamsketch._decode.files.tables import decimal_mark, find_header, named_columns, plain_name, spelled_as
from streamsketch._errors import FormatError

_HEAD_BYTES = 256 << 10
_ROWS_SAMPLED = 2000
_NOT_TEXT = {
    b"PK\x03\x04": "is a ZIP archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "is an old Office document; save it as CSV",
    b"PAR1\x15": "is Parquet that has been compressed again; decompress it",
    b"Obj\x01": "is an Avro container file; convert it to JSON Lines or Parquet",
    b"SQLite format 3\0": "is a SQLite database, not a file of events",
    b"\x04\x22\x4d\x18": "is compressed with lz4; pipe it in with `lz4 -dc FILE |`, and name the file as -",
}


def detect(text: Iterator[bytes], needs: Needs, is_live: bool) -> tuple[FileFormat, Iterator[Block]]:
    """A live stream is judged as soon as it can be, because its next line may be long in coming."""
    head, text = peek(text, lambda head: len(head) >= _HEAD_BYTES or (is_live and _is_telling(head, needs)))
    _refuse_binary(head)
    max_line_bytes = needs.files.max_line_bytes
    lines = list(islice(filter(None, (line.strip() for line in head[:_HEAD_BYTES].split(b"\n"))), 20))
    if (is_array := _is_json_array(head)) or _is_indented_json(head):
        from streamsketch._decode.files.json_values import value_lines  # It needs numpy, which is slow to import.

        return FileFormat("JSON array" if is_array else "JSON", "event"), value_lines(text, is_array, max_line_bytes)
    blocks = whole_lines(text, max_line_bytes)
    if not lines or lines[0].startswith(b"{") or 3 * sum(line.startswith(b'{"') for line in lines) >= len(lines):
        return FileFormat("JSON Lines"), blocks
    if 3 * sum(map(is_log_line, lines)) >= len(lines):
        return FileFormat("access log", rewrite=partial(log_as_json_lines, keep_time=needs.has_time_format)), blocks
    return _as_table(blocks, needs, head.count(b"\n"))


def _is_telling(head: bytes, needs: Needs) -> bool:
    lines = [line for line in head.split(b"\n")[:-1] if line.strip()]
    if lines and (lines[0].lstrip().startswith(b"{") or is_log_line(lines[0])):
        return True
    above_last = plain_name(b" ".join(lines[:-1]).decode(errors="replace"))
    return len(lines) > 100 or any(plain_name(field) in above_last for field in needs.fields)


def _refuse_binary(head: bytes) -> None:
    for magic, complaint in _NOT_TEXT.items():
        if head.startswith(magic):
            raise FormatError(complaint)
    if head[257:262] == b"ustar" and b"\0" in head[:257]:
        raise FormatError("is a tar archive; unpack it, and name the folder")
    # A few stray bytes cost only the events that hold them.
    if not head.lstrip().startswith(b"{") and len(re.findall(rb"[\x02-\x08\x0e-\x1a]", head[:4096])) > 40:
        raise FormatError("is not text; events are read from JSON, CSV, TSV, Parquet and access logs")


def _is_json_array(head: bytes) -> bool:
    """Not a title in brackets, nor JSON Lines whose first line happens to be a list."""
    is_list_line = re.match(rb"\s*+\[[^\n]*\]\s*\n\{", head[:_HEAD_BYTES])
    return not is_list_line and re.match(rb'\s*+\[\s*+(?:[{}\[\]"]|null|[0-9.]+\s*[,\]]|$)', head) is not None


def _is_indented_json(head: bytes) -> bool:
    """Objects that run over several lines. A first line that is only broken is followed by whole ones."""
    opening = re.match(rb'\s*\{(?:[^\n]*[,{\[])?[ \t]*\n(?![ \t]*\{")', head)
    return opening is not None and re.search(rb"(?m)^\{[^\n]+\}[ \t]*$", head[:4096]) is None


def _as_table(blocks: Iterator[Block], needs: Needs, head_lines: int) -> tuple[FileFormat, Iterator[Block]]:
    # The lines that are already at hand, so that a live stream is not waited for.
    taken: list[Block] = []
    raw_lines: list[bytes] = []
    for block in blocks:
        taken.append(block)
        raw_lines += block.data[:-1].split(b"\n", _ROWS_SAMPLED)[:_ROWS_SAMPLED]
        if len(raw_lines) >= min(head_lines, _ROWS_SAMPLED):
            break
    lines = [line.decode(errors="replace") for line in raw_lines]
    found = find_header(lines, needs.fields, needs.files.delimiter)
    body_index = found.first_index + found.line_count
    body = _from_line(body_index + 1, taken, blocks)
    name, delimiter = "TSV" if found.delimiter == "\t" else "CSV", found.delimiter
    rewrite: Callable[[bytes], bytes] = bytes
    if delimiter == " ":
        name, delimiter = "aligned columns", ","
        rewrite = AlignedColumns(lines[found.first_index], found.names, lines[body_index:])
    else:
        body = whole_records(body, delimiter, needs.files.max_line_bytes)
    rows = list(split_rows(rewrite(b"\n".join(raw_lines[body_index:])).decode(errors="replace"), delimiter))
    header = spelled_as(named_columns(found.names, rows), needs.fields)
    mark = needs.files.decimal or decimal_mark(header, rows, needs.numeric_fields, found.delimiter)
    return FileFormat(name, table=TableFormat(header, delimiter, decimal_comma=mark == ","), rewrite=rewrite), body


def _from_line(line: int, taken: list[Block], others: Iterator[Block]) -> Iterator[Block]:
    for block in taken:
        if line > block.first_line:
            block = Block(block.data.split(b"\n", line - block.first_line)[-1], line, block.is_unfinished)
        if block.data:
            yield block
    yield from others
