"""Follows the end of NAME.dead-letters, a bounded piece at a time."""

from contextlib import suppress
from typing import Any

from streamsketch._errors import StreamsketchError
from streamsketch._records.dead_letters import decode_dead_letter
from streamsketch_agents._kafka.survey import Extent, Survey
from streamsketch_agents._runtime.recent_letters import MOST_LETTERS, RecentLetters

_MOST_FETCHES = 4


class LetterTail:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._recent = RecentLetters()
        self._offset = 0

    async def reasons(self, survey: Survey, extent: Extent) -> list[dict[str, Any]]:
        first_offset = max(extent.start_offset, extent.end_offset - MOST_LETTERS)
        self._recent.drop_before(first_offset)
        self._offset = max(self._offset, first_offset)
        for _ in range(_MOST_FETCHES):
            if self._offset >= extent.end_offset:
                break
            records = await survey.read((self._topic, 0), self._offset)
            for offset, _, _, value, _ in records:
                # `dead-letters list` reports a damaged one.
                with suppress(StreamsketchError):
                    self._recent.add(decode_dead_letter(value or b""), offset)
            self._offset = records.next_offset
        return self._recent.reasons()
