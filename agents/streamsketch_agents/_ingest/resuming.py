"""Where an ingest stage goes on from."""

import logging
from datetime import datetime

from streamsketch._ingest.coverage import Coverage
from streamsketch._records.meta import IngestCheckpoint, Missed, ingest_key
from streamsketch._time import START_OF_TIME, instant_in_zone
from streamsketch_agents._kafka.connection import KafkaTrouble
from streamsketch_agents._kafka.reader import PartitionReader
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog

log = logging.getLogger(__name__)


async def resume(context: Context, meta: MetaLog, reader: PartitionReader) -> tuple[IngestCheckpoint, Coverage]:
    """Offsets mean nothing in another topic of the same name, so a checkpoint knows its topic by its id."""
    topic_id = (await reader.describe_topic()).id
    checkpoint = meta.get(ingest_key(reader.topic, reader.partition), IngestCheckpoint)
    checkpoint = checkpoint or await _first_checkpoint(context, meta, reader, topic_id)
    if topic_id in checkpoint.former_topic_ids:
        raise KafkaTrouble(f"a broker still tells of the topic {reader.topic} that has been deleted")
    now_ms = context.clock.later_ms()
    coverage = Coverage(reader.topic, checkpoint, meta.manifest.definition, meta.first_definition, now_ms)
    if topic_id and checkpoint.topic_id and topic_id != checkpoint.topic_id:
        log.error(
            "%s[%d]: the topic has been deleted and made again, so it is read from its start. Whatever was unread in "
            "the old one is missing from the answers",
            *(reader.topic, reader.partition),
        )
        coverage.note_hole("recreated", 0, now_ms)
        former = (*checkpoint.former_topic_ids, checkpoint.topic_id)
        checkpoint = checkpoint.model_copy(update={"position": 0, "former_topic_ids": former})
    return checkpoint.model_copy(update={"topic_id": topic_id or checkpoint.topic_id}), coverage


async def _first_checkpoint(
    context: Context, meta: MetaLog, reader: PartitionReader, topic_id: str | None
) -> IngestCheckpoint:
    starts, start_offset = meta.manifest.starts.get(reader.topic, []), await reader.start_offset()
    ids = {each.topic_id for topic, each in meta.input_checkpoints() if topic == reader.topic} - {None}
    position = starts[reader.partition] if reader.partition < len(starts) and ids <= {topic_id} else start_offset
    metrics = tuple(context.pipeline.metrics_of(reader.topic))
    if position <= start_offset:
        return IngestCheckpoint(position=position, metrics=metrics)
    # input.start has passed over these.
    start = context.config.input.start
    to_ms = (
        instant_in_zone(start, context.config.input.timezone)
        if isinstance(start, datetime)
        else context.clock.later_ms()
    )
    passed_over = Missed(
        metrics=metrics,
        reason="began",
        from_offset=start_offset,
        to_offset=position,
        from_ms=START_OF_TIME,
        to_ms=to_ms,
    )
    return IngestCheckpoint(position=position, metrics=metrics, missed=(passed_over,))
