"""How far a record batch that cannot be read reaches, and what it held. kafka_records.h has the layout.

Nothing in a header is believed when the checksum fails. The damage then ends where the next sound batch begins.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from streamsketch._decode.kafka.batches import checksum, find_batch
from streamsketch._errors import FormatError

_HEADER = struct.Struct(">qi4xbIhi8xqq6xi")
_LENGTH_FROM, _CHECKED_FROM, _PRODUCER_AT = 12, 21, 43
_TRANSACTIONAL, _CONTROL = 16, 32
_MARKER_BYTES = 78
_SAMPLE_BYTES = 4096
_LAST_PLAUSIBLE_MS = 2**43


class UnreadableBatch(FormatError):
    """Offsets from `first_offset` up to `next_offset` cannot be read. Reading goes on at `next_offset`."""

    def __init__(
        self,
        fault: str,
        first_offset: int,
        next_offset: int,
        timestamp_ms: int | None = None,
        data: bytes = b"",
        holds_events: bool = True,
        end_is_known: bool = True,
    ) -> None:
        super().__init__(fault, first_offset, next_offset)
        self.fault = fault
        self.first_offset = first_offset
        self.next_offset = next_offset
        self.timestamp_ms = timestamp_ms
        """The newest in the batch, as its header has it. None without a header or a plausible time."""
        self.data = data[:_SAMPLE_BYTES]
        self.holds_events = holds_events
        """False for a transaction marker or an aborted batch."""
        self.end_is_known = end_is_known
        """If not, `next_offset` is one careful step, and may still be inside the damage."""
        self.place = ""

    def __str__(self) -> str:
        place = f" of {self.place}" if self.place else ""
        return f"the record batch at offset {self.first_offset}{place} {self.fault}"


class Header(NamedTuple):
    base_offset: int
    length: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    timestamp_ms: int
    producer_id: int
    records: int

    @classmethod
    def at(cls, data: bytes, at: int) -> "Header":
        return cls(*_HEADER.unpack(data[at : at + _HEADER.size].ljust(_HEADER.size, b"\0")))

    @property
    def size(self) -> int:
        return _LENGTH_FROM + self.length

    @property
    def next_offset(self) -> int:
        return self.base_offset + self.last_offset_delta + 1


def step_over(
    data: bytes,
    offset: int,
    aborted: Sequence[tuple[int, int]],
    end_offset: int,
    at: int,
    fault: str,
    header_is_sound: bool,
) -> int:
    """Raises for the batch at byte `at`, unless it is only cut off or lies before `offset`: then the byte after it."""
    header = Header.at(data, at)
    timestamp_ms = header.timestamp_ms if header.magic == 2 and 0 < header.timestamp_ms < _LAST_PLAUSIBLE_MS else None
    if header_is_sound:
        first_offset = max(offset, header.base_offset)
        raise UnreadableBatch(fault, first_offset, header.next_offset, timestamp_ms, data[at : at + header.size])
    end = _end_of_damage(data, at, header, end_offset)
    if end is None:
        return len(data)
    end_is_known = end < len(data)
    next_offset = Header.at(data, end).base_offset if end_is_known else offset + 1
    if next_offset <= offset:
        return end
    batch = data[at:end]
    is_alone = header.base_offset <= offset and header.next_offset == next_offset and header.size == len(batch)
    # Further into the data, a listed transaction may have ended already.
    holds_events = not (is_alone and (_is_marker(header) or (at == 0 and _is_aborted(header, batch, aborted))))
    raise UnreadableBatch(fault, offset, next_offset, timestamp_ms, batch, holds_events, end_is_known)


def _end_of_damage(data: bytes, at: int, header: Header, end_offset: int) -> int | None:
    """Where the next sound batch begins, or else the data ends. None for a batch that the fetch merely cut off."""
    stated_end = at + header.size
    # A record may hold the bytes of a batch, so the inside is searched only if the length is shown to be wrong.
    end = find_batch(data, at + 1, end_offset)
    while end >= 0:
        if end == stated_end or checksum(data[at + _CHECKED_FROM : end]) == header.crc:
            return end
        if end > stated_end:
            break
        end = find_batch(data, end + Header.at(data, end).size, end_offset)
    if header.magic == 2 and stated_end > len(data):
        is_whole = len(data) - at >= _HEADER.size and checksum(data[at + _CHECKED_FROM :]) == header.crc
        return len(data) if is_whole else None
    if end < 0 and stated_end > len(data):
        end = find_batch(data, at + 1, end_offset)
    return end if end >= 0 else len(data)


def _is_marker(header: Header) -> bool:
    """One damaged flag does not make a batch look like this."""
    flags = _TRANSACTIONAL | _CONTROL
    return header.attributes & flags == flags and header.size == _MARKER_BYTES and header.last_offset_delta == 0


def _is_aborted(header: Header, batch: bytes, aborted: Sequence[tuple[int, int]]) -> bool:
    """Unless the damage is in the producer's id: ids are consecutive, so one bit can turn it into another's."""
    if not header.attributes & _TRANSACTIONAL:
        return False
    if not any(producer == header.producer_id and first <= header.base_offset for producer, first in aborted):
        return False
    front, back = batch[_CHECKED_FROM : _PRODUCER_AT + 7], batch[_PRODUCER_AT + 8 :]
    return all(checksum(front + bytes([batch[_PRODUCER_AT + 7] ^ 1 << bit]) + back) != header.crc for bit in range(8))
