"""A worker's first step: see to the topics, and agree with the other workers on what the pipeline is."""

import logging
import uuid
from datetime import datetime

from streamsketch._config import Definition, Pipeline
from streamsketch._errors import UsageError
from streamsketch._records.meta import MANIFEST_KEY, Manifest
from streamsketch._time import instant_in_zone
from streamsketch_agents._kafka.topics import ensure_input_topic, ensure_own_topics
from streamsketch_agents._kafka.writer import Record
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog

log = logging.getLogger(__name__)

_START_AFRESH = "start afresh with `streamsketch reset`"


async def agree_on_manifest(context: Context, meta: MetaLog) -> None:
    pipeline = context.pipeline
    async with context.cluster.admin() as admin:
        await ensure_own_topics(admin, pipeline)
        inputs = {topic: await ensure_input_topic(admin, pipeline, topic) for topic in pipeline.topics}
    await meta.skim()
    if (stored := meta.get(MANIFEST_KEY, Manifest)) and stored == await _revised(context, stored, inputs):
        return
    # One transactional id for all, so that of two workers that would change the manifest, the later sees the earlier's.
    async with context.cluster.writer(f"{pipeline.name}.charter") as writer:
        await meta.catch_up()
        stored = meta.get(MANIFEST_KEY, Manifest)
        manifest = await _revised(context, stored or await _first_manifest(context, meta), inputs)
        if manifest != stored:
            await writer.begin()
            await writer.send(context.topics.meta, 0, [Record(MANIFEST_KEY, manifest.encode())])
            await writer.commit()
            log.info("recorded the pipeline's definition in %s", context.topics.meta)
    await meta.catch_up()


def fitted_definition(pipeline: Pipeline, stored: Manifest) -> Definition:
    """What the definition becomes under this config. A change that would corrupt stored results is a UsageError."""
    if stored.partitions != pipeline.kafka.partitions:
        raise UsageError(
            f"kafka.partitions is {pipeline.kafka.partitions}, but was {stored.partitions}, and stored sketches are "
            f"placed by it: set it back, or {_START_AFRESH}"
        )
    return pipeline.definition.succeeding(stored.definition, _START_AFRESH)


async def _first_manifest(context: Context, meta: MetaLog) -> Manifest:
    pipeline = context.pipeline
    for topic in (context.topics.partials, context.topics.snapshots):
        for partition in range(pipeline.kafka.partitions):
            async with context.cluster.reader(topic, partition) as reader:
                if await reader.end_offset() > await reader.start_offset():
                    # Another worker may have fenced us since we looked, and be at work already.
                    await meta.catch_up()
                    if manifest := meta.get(MANIFEST_KEY, Manifest):
                        return manifest
                    raise UsageError(
                        f"{topic} holds records, but {context.topics.meta} does not say what they were made from, so "
                        f"going on could count events twice: {_START_AFRESH}, or choose another name"
                    )
    return Manifest(
        identity=uuid.uuid4().hex, partitions=pipeline.kafka.partitions, definition=pipeline.definition, starts={}
    )


async def _revised(context: Context, stored: Manifest, inputs: dict[str, int]) -> Manifest:
    definition = fitted_definition(context.pipeline, stored)
    new_starts = {
        topic: await _starts(context, topic, count) for topic, count in inputs.items() if topic not in stored.starts
    }
    return stored.model_copy(update={"definition": definition, "starts": stored.starts | new_starts})


async def _starts(context: Context, topic: str, partitions: int) -> list[int]:
    start, offsets = context.pipeline.input.start, []
    for partition in range(0 if start == "earliest" else partitions):
        async with context.cluster.reader(topic, partition) as reader:
            if isinstance(start, datetime):
                start_ms = instant_in_zone(start, context.pipeline.input.timezone)
                offsets.append(await reader.offset_at(start_ms))
            else:
                offsets.append(await reader.end_offset())
    return offsets
