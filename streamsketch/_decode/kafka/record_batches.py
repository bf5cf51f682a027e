"""A partition's part of a Kafka fetch, as the records that a read-committed consumer sees."""

from collections.abc import Callable, Iterable
from functools import partial

import cramjam

from streamsketch._decode.kafka.batches import Records
from streamsketch._decode.kafka.unreadable import UnreadableBatch, step_over
from streamsketch._errors import FormatError

__all__ = ["MAX_BATCH_BYTES", "Records", "UnreadableBatch", "unpack_fetch"]

MAX_BATCH_BYTES = 128 << 20
"""The most that one compressed batch may expand to."""
_ENOUGH_BYTES = 16 << 20

_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER_BYTES = 16


def unpack_fetch(
    data: bytes, fetch_offset: int, aborted: Iterable[tuple[int, int]], end_offset: int = 2**63 - 1
) -> Records:
    """`aborted` holds the producer id and first offset of each aborted transaction, as the broker lists them.

    Stops at a batch boundary once 16 MB are decompressed, and in front of a batch that cannot be read; `next_offset`
    says where. Such a batch raises UnreadableBatch when it comes first. None may reach past `end_offset`.
    """
    aborted = list(aborted)
    on_fault = partial(step_over, data, fetch_offset, aborted, end_offset)
    return Records(data, fetch_offset, aborted, _decompress, MAX_BATCH_BYTES, _ENOUGH_BYTES, end_offset, on_fault)


def _snappy_blocks(source: memoryview) -> Iterable[memoryview]:
    """Java producers frame snappy as xerial does, in blocks that follow their size. Others send one bare block."""
    if source[: len(_XERIAL_MAGIC)] != _XERIAL_MAGIC:
        yield source
        return
    at = _XERIAL_HEADER_BYTES
    while at < len(source):
        end = at + 4 + int.from_bytes(source[at : at + 4])
        yield source[at + 4 : end]
        at = end


def _snappy(source: memoryview, target: memoryview) -> int | None:
    size = 0
    for block in _snappy_blocks(source):
        if size + cramjam.snappy.decompress_raw_len(block) > len(target):
            return None
        size += cramjam.snappy.decompress_raw_into(block, target[size:])
    return size


_CODECS: dict[int, Callable[[memoryview, memoryview], int | None]] = {
    1: cramjam.gzip.decompress_into,
    2: _snappy,
    3: cramjam.lz4.decompress_into,
    4: cramjam.zstd.decompress_into,
}


def _decompress(codec: int, source: memoryview, target: memoryview) -> int | None:
    """The size written, or None if `target` is too small."""
    if codec not in _CODECS:
        raise FormatError(f"has the unknown compression codec {codec}")
    try:
        return _CODECS[codec](source, target)
    except cramjam.DecompressionError as error:
        # cramjam has no error type of its own for a full buffer.
        if "failed to write whole buffer" in str(error):
            return None
        raise FormatError(f"cannot be decompressed: {error}") from None
