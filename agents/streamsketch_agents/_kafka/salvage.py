"""Reads round damage in a broker's log.

A broker finds an offset by walking the batches' headers from the last entry of its index. A damaged header thus hides
the batches behind it, up to the next entry: asked for one of them, the broker answers CORRUPT_MESSAGE, or nothing, or
with a later batch. But it sends bytes without looking at them, so a fetch that begins before the damage has them all.
"""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from streamsketch._decode.kafka.batches import find_batch
from streamsketch._decode.kafka.record_batches import Records, UnreadableBatch, unpack_fetch
from streamsketch._decode.kafka.unreadable import Header

_FURTHEST_BACK = 1 << 17


class Reply(NamedTuple):
    data: bytes = b""
    aborted: Sequence[tuple[int, int]] = ()
    end_offset: int = 0
    stable_offset: int = 0
    is_refused: bool = False
    """The broker answered CORRUPT_MESSAGE."""

    @property
    def base_offset(self) -> int | None:
        return int.from_bytes(self.data[:8], signed=True) if self.data else None

    def unpack(self, offset: int) -> Records:
        return unpack_fetch(self.data, offset, self.aborted, self.end_offset)


class Salvage:
    """`probe(offset, whole)` fetches the batch at an offset, and if `whole` those after it too."""

    def __init__(
        self,
        probe: Callable[[int, bool], Awaitable[Reply]],
        start_offset: Callable[[], Awaitable[int]],
        offset: int,
        reply: Reply,
    ) -> None:
        self._probe = probe
        self._start_offset = start_offset
        self._offset = offset
        self._reply = reply

    async def records(self) -> Records:
        """A reply that begins where it was asked to needs no further request."""
        try:
            return await self._read()
        except UnreadableBatch as unreadable:
            if not unreadable.end_is_known:
                _, header = await self._next_served(lambda header: header.base_offset > self._offset)
                next_offset = header.base_offset if header else max(self._reply.stable_offset, self._offset + 1)
                unreadable.holds_events |= next_offset != unreadable.next_offset
                unreadable.next_offset, unreadable.end_is_known = next_offset, True
            raise

    async def _read(self) -> Records:
        offset, reply, base_offset = self._offset, self._reply, self._reply.base_offset
        if offset >= reply.stable_offset:
            return reply.unpack(offset)
        if base_offset is not None and base_offset <= offset and (records := reply.unpack(offset)).next_offset > offset:
            return records
        if (earlier := await self._from_earlier()) and (records := earlier.unpack(offset)).next_offset > offset:
            return records
        # An empty reply proves nothing: a broker also gives one while it waits for tiered storage.
        records = reply.unpack(offset)
        if reply.is_refused or (base_offset is not None and await self._has_skipped(base_offset)):
            # The index names a batch by its last offset, so ours may be found by a later offset than ours.
            served_at, header = await self._next_served(lambda header: header.next_offset > offset)
            if header and header.base_offset <= offset:
                return (await self._probe(served_at, True)).unpack(offset)
            raise UnreadableBatch("is corrupt in the broker's log", offset, offset + 1, end_is_known=False)
        return records

    async def _from_earlier(self) -> Reply | None:
        """A fetch from the nearest offset before ours that the broker can find."""

        async def is_found(distance: int) -> bool:
            header = await self._sound_batch_at(self._offset - distance)
            return header is not None and header.base_offset < self._offset

        limit = min(self._offset - await self._start_offset(), _FURTHEST_BACK) + 1
        distance = await _least(is_found, limit)
        return await self._probe(self._offset - distance, True) if distance < limit else None

    async def _has_skipped(self, base_offset: int) -> bool:
        """Tells batches that the broker jumped over from a hole that compaction left."""
        if base_offset <= self._offset + 1:
            return False
        header = await self._sound_batch_at(base_offset - 1)
        return header is not None and self._offset < header.next_offset <= base_offset

    async def _next_served(self, is_wanted: Callable[[Header], bool]) -> tuple[int, Header | None]:
        """The first offset after ours for which the broker gives a sound batch that is wanted, and that batch."""

        async def wanted_at(distance: int) -> Header | None:
            header = await self._sound_batch_at(self._offset + distance)
            return header if header and is_wanted(header) else None

        async def leads_on(distance: int) -> bool:
            return await wanted_at(distance) is not None

        async def is_served(distance: int) -> bool:
            header = await wanted_at(distance)
            return header is not None and header.base_offset <= self._offset + distance

        limit = max(self._reply.stable_offset - self._offset, 1)
        distance = await _least(leads_on, limit)
        if distance == limit or not (landing := await wanted_at(distance)):
            return self._offset + limit, None
        # The broker may have jumped to its next segment, over batches that it can still find.
        distance = await _least(is_served, max(landing.base_offset - self._offset, distance))
        return self._offset + distance, await wanted_at(distance) or landing

    async def _sound_batch_at(self, offset: int) -> Header | None:
        """The batch that the broker gives for `offset`, unless that is damaged."""
        reply = await self._probe(offset, False)
        return Header.at(reply.data, 0) if find_batch(reply.data, 0, reply.end_offset) == 0 else None


async def _least(holds: Callable[[int], Awaitable[bool]], limit: int) -> int:
    """The least number from 1 for which `holds`, or else `limit`. It gallops, so as not to look past other damage."""
    low, high = 0, 1
    while high < limit and not await holds(high):
        low, high = high, 2 * high
    high = min(high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if await holds(middle) else (middle, high)
    return high
