"""Puts each element of a JSON array, or each of a series of indented objects, on a line of its own.

Only quotes, brackets and commas are read here. Whether an element is valid JSON is for the operator to say.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamsketch._decode.files.blocks import Block, too_long
from streamsketch._errors import FormatError

_IS_MARK = np.zeros(256, np.bool_)
_IS_MARK[list(b'"[]{},\n')] = True
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1


def value_lines(pieces: Iterator[bytes], is_array: bool, max_line_bytes: int) -> Iterator[Block]:
    """A block's `first_line` is the number of its first value."""
    rest, depth, number = b"", 0, 1
    for piece in pieces:
        text = rest + piece
        ends, depth, is_broken = _ends(text, depth, is_array)
        flat = text.replace(b"\n", b" ")
        # In an array each end is a comma or a bracket, which is not part of the value.
        cut = (flat[start : end - is_array].strip(b" \t,") for start, end in pairwise([0, *ends]))
        values = [value for value in cut if value]
        rest = text[ends[-1] if ends else 0 :].lstrip()
        if len(text) > max_line_bytes:
            for index, value in enumerate([*values, rest]):
                if len(value) > max_line_bytes:
                    raise too_long(f"event {number + index}", max_line_bytes)
        if values:
            yield Block(b"\n".join([*values, b""]), number)
            number += len(values)
        if is_broken:
            raise FormatError(f"event {number} is not valid JSON: its quotes or brackets do not pair up")
    if rest or depth:
        raise FormatError(
            f"the JSON ends in the middle of event {number}: it is cut short, or lacks a quote or bracket"
        )


def _ends(text: bytes, depth: int, is_array: bool) -> tuple[list[int], int, bool]:
    """The offset after each value, the depth at the last of them, and whether what follows cannot be JSON."""
    unescaped = text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in text else text
    codes = np.frombuffer(unescaped, np.uint8)
    offsets = np.flatnonzero(_IS_MARK[codes])
    marks = codes[offsets]
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    steps = _DEPTH_STEP[marks] * ~in_string
    depths = depth + np.cumsum(steps, dtype=np.int32)
    is_end = (steps < 0) & (depths == 0)
    is_wrong = (in_string & (marks == ord("\n"))) | (depths < 0)
    if is_array:
        is_wrong |= ((marks == ord("{")) & (steps > 0) & (depths == 1)) | (is_end & (marks == ord("}")))
        is_end |= (depths == 1) & ((steps > 0) | ((marks == ord(",")) & ~in_string))
    is_broken = bool(is_wrong.any())
    chosen = np.flatnonzero(is_end[: is_wrong.argmax()] if is_broken else is_end)
    return (offsets[chosen] + 1).tolist(), int(depths[chosen[-1]]) if len(chosen) else depth, is_broken
