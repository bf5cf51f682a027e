"""Runs of whole records, and the cutting of text into them."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from streamsketch._decode.files.lines import count_lines
from streamsketch._errors import FormatError

BLOCK_BYTES = 1 << 20


class Block(NamedTuple):
    data: bytes
    """Whole records in UTF-8, each ending in LF."""
    first_line: int
    is_unfinished: bool = False
    """It is the last record and the file gave it no line end, so its writer may not be done with it."""

    def split_at(self, offset: int) -> tuple["Block", "Block"]:
        before = self.data[:offset]
        after = self._replace(data=self.data[offset:], first_line=self.first_line + count_lines(before))
        return self._replace(data=before), after


def peek(pieces: Iterator[bytes], is_enough: Callable[[bytes], bool]) -> tuple[bytes, Iterator[bytes]]:
    """The start of a stream, and the whole stream again."""
    head = b""
    for piece in pieces:
        head += piece
        if is_enough(head):
            break
    return head, chain([head] if head else [], pieces)


def whole_lines(pieces: Iterator[bytes], max_line_bytes: int) -> Iterator[Block]:
    rest, line = b"", 1
    for piece in pieces:
        end = piece.rfind(b"\n") + 1
        # A piece of whole lines, as a plain file gives, is not copied.
        data, rest = (rest + piece[:end], piece[end:]) if end else (b"", rest + piece)
        if data:
            _check_lengths(data, line, max_line_bytes)
            yield Block(data, line)
            line += count_lines(data)
        if len(rest) > max_line_bytes:
            raise too_long(f"line {line}", max_line_bytes)
    if rest:
        yield Block(rest + b"\n", line, is_unfinished=True)


def too_long(what: str, max_line_bytes: int) -> FormatError:
    return FormatError(f"{what} is longer than {max_line_bytes >> 10:,} KB; if that is real, raise files.max_line")


def _check_lengths(data: bytes, first_line: int, max_line_bytes: int) -> None:
    start = 0
    while len(data) - start > max_line_bytes:
        end = data.rfind(b"\n", start, start + max_line_bytes + 1)
        if end < 0:
            raise too_long(f"line {first_line + count_lines(data[:start])}", max_line_bytes)
        start = end + 1
