"""Sends partials to the window agents that own their keys."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

from streamsketch._records.partials import PartialBatch, Progress, encode_partials, encode_progress
from streamsketch_agents._kafka.writer import Record, Writer
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.tasks import together


async def write_partials(
    context: Context, writer: Writer, partials: Iterable[PartialBatch], progress: Progress | None = None
) -> dict[int, int]:
    """`progress` goes to every partition, behind the partials that it covers. Returns where each now ends."""
    partitions = context.pipeline.kafka.partitions
    routed: defaultdict[int, list[PartialBatch]] = defaultdict(list)
    for batch in partials:
        for partition, part in batch.by_partition(partitions).items():
            routed[partition].append(part)
    last = [encode_progress(progress)] if progress else []

    async def send(partition: int) -> tuple[int, int]:
        records = (Record(None, value) for value in chain(encode_partials(routed[partition]), last))
        return partition, await writer.send(context.topics.partials, partition, records) or 0

    return dict(await together(*map(send, range(partitions) if progress else list(routed))))
