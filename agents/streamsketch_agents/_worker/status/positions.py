"""How far each partition of a stage has got, by NAME.meta."""

from streamsketch._records.meta import IngestCheckpoint, ingest_key
from streamsketch_agents._kafka.survey import Partition
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog


def topics_of(context: Context, role: str) -> list[str]:
    """Those that the role's group subscribes to."""
    if role == "ingest":
        return context.pipeline.topics
    return [context.topics.partials if role == "window" else context.topics.meta]


def position_of(meta: MetaLog, role: str, partition: Partition) -> int:
    """All before this offset is in the stage's committed output."""
    topic, number = partition
    if role == "window":
        return meta.window_checkpoint(number).position
    if ingest := meta.get(ingest_key(topic, number), IngestCheckpoint):
        return ingest.position
    starts = meta.manifest.starts.get(topic, [])
    return starts[number] if number < len(starts) else 0


def topic_id_of(meta: MetaLog, partition: Partition) -> str | None:
    """Of the topic that an input partition's position is in."""
    ingest = meta.get(ingest_key(*partition), IngestCheckpoint)
    return ingest.topic_id if ingest else None
