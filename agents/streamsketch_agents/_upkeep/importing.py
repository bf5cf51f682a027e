"""Sketches made elsewhere enter a Kafka pipeline as partials, so that the window agents merge them like any others."""

import uuid
from collections.abc import Iterable

from streamsketch._config import Pipeline
from streamsketch._records.partials import PartialBatch
from streamsketch_agents._ingest.partials import write_partials
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.manifest import agree_on_manifest
from streamsketch_agents._runtime.meta_log import MetaLog


async def send_partials(pipeline: Pipeline, partials: Iterable[PartialBatch]) -> None:
    """All of them or none. Like a worker, it first makes the topics and records the config's definition."""
    context = Context(pipeline)
    await agree_on_manifest(context, MetaLog(context))
    async with context.cluster.writer(f"{pipeline.name}.import.{uuid.uuid4().hex}") as writer:
        await writer.begin()
        await write_partials(context, writer, partials)
        await writer.commit()
