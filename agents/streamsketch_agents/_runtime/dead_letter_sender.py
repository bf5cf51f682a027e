"""Sends a stage's dead letters in its transaction, and tells the operator of them."""

import logging
from collections import Counter
from collections.abc import Sequence

from streamsketch._decode.kafka.record_batches import UnreadableBatch
from streamsketch._records.dead_letters import DeadLetter, encode_dead_letter
from streamsketch_agents._kafka.reader import PartitionReader
from streamsketch_agents._kafka.topics import record_limit_bytes
from streamsketch_agents._kafka.writer import Record, Writer
from streamsketch_agents._runtime.context import Context

log = logging.getLogger(__name__)

_BATCH_HEADER_BYTES = 200
_KEPT_OF_A_GIANT_BYTES = 4096


def letter_for(batch: UnreadableBatch, reader: PartitionReader, metrics: tuple[str, ...]) -> DeadLetter:
    place = reader.topic, reader.partition, batch.first_offset, batch.timestamp_ms or 0
    return DeadLetter(*place, None, (), batch.data, "unreadable_batch", str(batch), metrics, truncated=True)


class DeadLetterSender:
    def __init__(self, context: Context, limit_bytes: int) -> None:
        self._context = context
        self._limit_bytes = limit_bytes - _BATCH_HEADER_BYTES
        self._uncommitted: Sequence[DeadLetter] = ()
        self._logged_reasons: set[str] = set()

    @classmethod
    async def open(cls, context: Context) -> "DeadLetterSender":
        async with context.cluster.admin() as admin:
            return cls(context, await record_limit_bytes(admin, context.topics.dead_letters))

    async def send(self, writer: Writer, letters: Sequence[DeadLetter]) -> None:
        self._uncommitted = letters
        await writer.send(self._context.topics.dead_letters, 0, map(self._record, letters))

    def committed(self) -> None:
        letters, self._uncommitted = self._uncommitted, ()
        for reason, count in Counter(letter.reason for letter in letters).items():
            self._context.telemetry.dead_letters.labels(reason).inc(count)
        for letter in letters:
            if letter.reason not in self._logged_reasons:
                self._logged_reasons.add(letter.reason)
                log.warning(
                    "%s[%d] offset %d: %s. It is in %s, where more of its kind will go without a log line",
                    *(letter.topic, letter.partition, letter.offset, letter.detail, self._context.topics.dead_letters),
                )

    def _record(self, letter: DeadLetter) -> Record:
        value = encode_dead_letter(letter)
        if len(value) > self._limit_bytes:
            # A refused send would block the partition for good. The whole event is still where it came from.
            start = letter.value[:_KEPT_OF_A_GIANT_BYTES]
            value = encode_dead_letter(letter._replace(key=None, headers=(), value=start, truncated=True))
        return Record(None, value)
