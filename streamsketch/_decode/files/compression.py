"""Undoes gzip, zstd, bzip2 and xz a piece at a time. They are told by their first bytes, never by a file's name."""

import bz2
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Protocol

from streamsketch._decode.files.blocks import BLOCK_BYTES, peek
from streamsketch._errors import FormatError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Small files may be as repetitive as they like.
_FREE_BYTES = 128 << 20
_WINDOW_LOG = 27


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class _Gzip:
    """zlib, keeping the input that it has not used as the other three do."""

    def __init__(self) -> None:
        self._inner = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        output = self._inner.decompress(self._inner.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        return output


_CODECS: dict[str, tuple[bytes, Callable[[], _Decompressor]]] = {
    "gzip": (rb"\x1f\x8b", _Gzip),
    # The second form is a skippable frame, which pzstd writes first.
    "zstd": (
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda: zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: _WINDOW_LOG}),
    ),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(memlimit=1 << _WINDOW_LOG)),
}


def decompressed(pieces: Iterator[bytes], max_expansion: int) -> Iterator[bytes]:
    head, pieces = peek(pieces, lambda head: len(head) >= 10 or head.endswith(b"\n"))
    for name, (magic, new_decompressor) in _CODECS.items():
        if re.match(magic, head):
            _try_start(head, name, new_decompressor, max_expansion)
            pieces = _expand(pieces, name, new_decompressor, max_expansion)
    yield from pieces


def check_expansion(packed_bytes: int, unpacked_bytes: int, max_expansion: int) -> None:
    if unpacked_bytes > max(_FREE_BYTES, max_expansion * packed_bytes):
        raise FormatError(
            f"expands to more than {max_expansion} times its size; if that is real, raise files.max_expansion"
        )


def _try_start(head: bytes, name: str, new_decompressor: Callable[[], _Decompressor], max_expansion: int) -> None:
    """Expanding is far quicker than counting, so a dry run refuses a bomb before any of it is counted."""
    start = head[: _FREE_BYTES // max_expansion]
    written_bytes = 0
    with suppress(FormatError):
        for output in _members(iter([start]), name, new_decompressor):
            if (written_bytes := written_bytes + len(output)) > _FREE_BYTES:
                break
    check_expansion(len(start), written_bytes, max_expansion)


def _expand(
    pieces: Iterator[bytes], name: str, new_decompressor: Callable[[], _Decompressor], max_expansion: int
) -> Iterator[bytes]:
    read_bytes = written_bytes = 0

    def slices() -> Iterator[bytes]:
        # Small slices keep read_bytes close to what has really been used.
        nonlocal read_bytes
        for piece in pieces:
            for start in range(0, len(piece), 128 << 10):
                data = piece[start : start + (128 << 10)]
                read_bytes += len(data)
                yield data

    for output in _members(slices(), name, new_decompressor):
        written_bytes += len(output)
        check_expansion(read_bytes, written_bytes, max_expansion)
        yield output


def _members(slices: Iterator[bytes], name: str, new_decompressor: Callable[[], _Decompressor]) -> Iterator[bytes]:
    """Reads every member, since `cat a.gz b.gz` is a gzip file too."""
    unused = b""
    while unused or (unused := next(slices, b"")):
        # Tapes and tar pad a file with zeros.
        if not (unused := unused.lstrip(b"\0")):
            continue
        decompressor = new_decompressor()
        for data in chain([unused], slices):
            yield from _outputs(decompressor, data, name)
            if decompressor.eof:
                break
        else:
            raise FormatError(f"the {name} data is cut short; copy or download the file again")
        unused = decompressor.unused_data


def _outputs(decompressor: _Decompressor, data: bytes, name: str) -> Iterator[bytes]:
    try:
        while not decompressor.eof and (output := decompressor.decompress(data, BLOCK_BYTES)):
            data = b""
            yield output
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise FormatError(f"the {name} data cannot be read ({error}); copy or compress the file again") from None
