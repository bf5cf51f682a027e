"""A look at a topic's newest records, without joining a group."""

from streamsketch._config.kafka import Kafka
from streamsketch._decode.kafka.record_batches import Records
from streamsketch._errors import StreamsketchError
from streamsketch_agents._kafka.admin import open_admin
from streamsketch_agents._kafka.reader import open_reader

_MOST_PARTITIONS = 16


async def recent_records(kafka: Kafka, topic: str, per_partition: int) -> list[tuple[int, Records]]:
    """From each partition that has any, up to about `per_partition` of the last records."""
    async with open_admin(kafka) as admin:
        partitions = await admin.partition_count(topic)
    if partitions is None:
        raise StreamsketchError(f"there is no topic {topic} at {', '.join(kafka.bootstrap_servers)}")
    samples = []
    for partition in range(partitions):
        async with open_reader(kafka, topic, partition) as reader:
            offset = max(await reader.start_offset(), await reader.end_offset() - per_partition)
            if records := (await reader.fetch(offset)).records:
                samples.append((partition, records))
        if len(samples) == _MOST_PARTITIONS:
            break
    return samples
