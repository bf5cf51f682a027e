"""Holds an ingest stage back while a window agent is far behind, so that events wait in the input topic.

Memory is safe without it, since every stage pulls. But partials would pile up until their retention deleted them.
"""

import logging
from collections.abc import Mapping

from streamsketch._records.meta import WindowCheckpoint, window_key
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog

log = logging.getLogger(__name__)

MOST_UNREAD_OFFSETS = 10_000


class BackPressure:
    def __init__(self, context: Context, meta: MetaLog, part: str) -> None:
        self._health = context.health
        self._topic = context.topics.partials
        self._meta = meta
        self._part = part
        self._sent_until: dict[int, int] = {}

    def note_sent(self, next_offsets: Mapping[int, int]) -> None:
        self._sent_until |= next_offsets

    async def wait_for_room(self) -> None:
        for partition, offset in self._sent_until.items():
            if self._is_far_behind(partition, offset):
                reason = f"waiting for the window agent of {self._topic}[{partition}], which is far behind or absent"
                log.warning("%s: %s", self._part, reason)
                self._health.waiting(self._part, reason)
                while self._is_far_behind(partition, offset):
                    await self._meta.moved_past(self._meta.position)

    def _is_far_behind(self, partition: int, offset: int) -> bool:
        checkpoint = self._meta.get(window_key(partition), WindowCheckpoint)
        return offset - (checkpoint.read_offset if checkpoint else 0) > MOST_UNREAD_OFFSETS
