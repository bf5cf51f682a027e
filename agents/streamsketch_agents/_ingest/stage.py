"""One input partition: events in, partials and dead letters out."""

import asyncio
import logging

from streamsketch._ingest.operator import NOTE_OF_1970, Ingest
from streamsketch._ingest.tally import Tally
from streamsketch._records.meta import IngestCheckpoint, ingest_key
from streamsketch._records.partials import Progress
from streamsketch._window.watermarks import SourceWatermark
from streamsketch_agents._ingest.back_pressure import BackPressure
from streamsketch_agents._ingest.partials import write_partials
from streamsketch_agents._kafka.reader import Fetched, PartitionReader
from streamsketch_agents._kafka.writer import Writer
from streamsketch_agents._runtime.commit_loop import part_name
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.dead_letter_sender import DeadLetterSender
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.ownership import Allotment
from streamsketch_agents._wording import describe_missing

log = logging.getLogger(__name__)

_SHARE_FOR_PASSED_WINDOWS = 1 / 8


class IngestStage:
    is_outdated = False

    def __init__(
        self,
        context: Context,
        meta: MetaLog,
        reader: PartitionReader,
        checkpoint: IngestCheckpoint,
        allotment: Allotment,
        letters: DeadLetterSender,
    ) -> None:
        self._context = context
        self._topic, self._partition = reader.topic, reader.partition
        self._allotment = allotment
        self._letters = letters
        self._checkpoint = checkpoint
        self._ingest = Ingest(context.pipeline, reader.topic, context.registry.schemas)
        self._watermark = SourceWatermark(context.pipeline.windows, checkpoint, context.now_ms())
        self._grid = context.pipeline.windows.grid
        # By each fetch since the last commit. The watermark would not do: it stands still while history is replayed.
        self._windows_reached: set[int] = set()
        self._pressure = BackPressure(context, meta, part_name("ingest", reader.topic, reader.partition))
        self._before_fetch_ms = context.now_ms()
        self._tally = Tally()
        self._fields_checked = self._noted_1970 = False
        self._end_offset = checkpoint.position
        # An earlier owner may have said so, and then it must be taken back.
        self._behind, self._said_behind = False, checkpoint.lag > 0
        self.checkpoint_key = ingest_key(reader.topic, reader.partition)
        self.position = checkpoint.position
        self.committing = asyncio.Lock()

    @classmethod
    async def open(
        cls, context: Context, meta: MetaLog, allotment: Allotment, reader: PartitionReader
    ) -> "IngestStage":
        checkpoint = meta.get(ingest_key(reader.topic, reader.partition), IngestCheckpoint)
        if checkpoint is None:
            starts = meta.manifest.starts.get(reader.topic, [])
            position = starts[reader.partition] if reader.partition < len(starts) else await reader.start_offset()
            checkpoint = IngestCheckpoint(position=position)
        return cls(context, meta, reader, checkpoint, allotment, await DeadLetterSender.open(context))

    @property
    def size_bytes(self) -> int:
        return self._ingest.size_bytes

    @property
    def must_commit(self) -> bool:
        # Under a backlog, windows that have been passed would otherwise fill the budget for nothing.
        share = _SHARE_FOR_PASSED_WINDOWS if len(self._windows_reached) > 1 else 1
        return self.position != self._checkpoint.position and self.size_bytes > share * self._allotment.budget_bytes

    @property
    def has_news(self) -> bool:
        return self._watermark.watermark_ms != self._checkpoint.watermark_ms or self._behind != self._said_behind

    async def absorb(self, fetched: Fetched) -> None:
        await self._pressure.wait_for_room()
        await self._context.registry.load_for(fetched.records)
        now_ms, records = self._context.now_ms(), fetched.records
        newest_ms = self._ingest.add_records(records, self._partition, now_ms)
        if newest_ms is not None:
            self._windows_reached.add(self._grid.floor(newest_ms))
        # An empty fetch shows silence only up to when it was made, and we may have waited or been frozen since.
        busy = self.position < fetched.end_offset
        self._watermark.observe(newest_ms, busy, now_ms if busy else self._before_fetch_ms)
        self.position, self._end_offset, self._before_fetch_ms = records.next_offset, fetched.end_offset, now_ms
        self._behind = self.position < fetched.stable_offset

    async def send_output(self, writer: Writer) -> IngestCheckpoint:
        partials, dead_letters, self._tally = drained = self._ingest.drain()
        self._windows_reached.clear()
        if not self._noted_1970 and drained.reaches_1970:
            self._noted_1970 = True
            log.warning("%s[%d]: %s", self._topic, self._partition, NOTE_OF_1970)
        progress = self._progress() if self.has_news else None
        self._said_behind = self._behind
        self._pressure.note_sent(await write_partials(self._context, writer, partials, progress))
        await self._letters.send(writer, dead_letters)
        self._checkpoint = IngestCheckpoint(
            position=self.position,
            newest_ms=self._watermark.newest_ms,
            watermark_ms=self._watermark.watermark_ms,
            events=self._checkpoint.events + self._tally.read,
            dead_letters=self._checkpoint.dead_letters + len(dead_letters),
            lag=max(self._end_offset - self.position, 0),
        )
        return self._checkpoint

    async def committed(self) -> None:
        telemetry, tally = self._context.telemetry, self._tally
        self._letters.committed()
        if tally.fields_sample and not self._fields_checked:
            self._fields_checked = True
            self._warn_of_missing_fields()
        for outcome, count in (("counted", tally.counted), ("skipped", tally.skipped), ("rejected", tally.rejected)):
            telemetry.events.labels(outcome).inc(count)
        for reason, count in tally.reasons.items():
            if reason.outcome == "skipped":
                telemetry.skipped.labels(reason.metric, reason.name).inc(count)

    def _progress(self) -> Progress:
        watermark_ms, inputs = self._watermark.watermark_ms, self._allotment.partition_counts
        return Progress(self._topic, self._partition, watermark_ms, inputs, self._behind)

    def _warn_of_missing_fields(self) -> None:
        tally = self._tally
        if missing := tally.missing(self._ingest.fields):
            so_far = describe_missing(missing, sorted(tally.fields_sample))
            log.warning("%s[%d]: so far %s", self._topic, self._partition, so_far)
