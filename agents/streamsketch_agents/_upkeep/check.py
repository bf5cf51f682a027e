"""Tries a config against the cluster and against real events, and changes nothing."""

from collections.abc import AsyncIterator
from typing import Literal, NamedTuple

from streamsketch._config import Pipeline
from streamsketch._config.revisions import announcements
from streamsketch._errors import StreamsketchError
from streamsketch._ingest.operator import Ingest
from streamsketch._ingest.tally import Tally
from streamsketch._records.meta import MANIFEST_KEY, Manifest
from streamsketch_agents._kafka.admin import Admin
from streamsketch_agents._kafka.sampling import recent_records
from streamsketch_agents._kafka.topics import Shape, check_shape, record_limit_bytes, shapes
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.manifest import revision_of
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._wording import describe_history, describe_missing

_SAMPLE_PER_PARTITION = 1000


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "fault"]
    text: str


async def check_cluster(context: Context) -> AsyncIterator[Finding]:
    async with context.cluster.admin() as admin:
        yield Finding("ok", f"connected to {', '.join(context.pipeline.kafka.bootstrap_servers)}")
        for shape in shapes(context.pipeline):
            yield await _check_own_topic(admin, shape)
        if await admin.partition_count(context.topics.meta):
            for finding in await _check_definition(context.config):
                yield finding
    for note in context.config.notes():
        yield Finding("note", note)
    for topic in context.pipeline.topics:
        try:
            findings = await _check_events(context, topic)
        except StreamsketchError as error:
            findings = [Finding("fault", str(error))]
        for finding in findings:
            yield finding


async def _check_own_topic(admin: Admin, shape: Shape) -> Finding:
    try:
        if await admin.partition_count(shape.topic) is None:
            return Finding("ok", f"{shape.topic} will be created by the first worker")
        await check_shape(admin, shape)
        if await record_limit_bytes(admin, shape.topic) < shape.record_bytes:
            return Finding("note", f"{shape.topic} needs max.message.bytes={shape.record_bytes}; a worker will set it")
    except StreamsketchError as error:
        return Finding("fault", str(error))
    return Finding("ok", f"{shape.topic} has the right shape")


async def _check_definition(config: Pipeline) -> list[Finding]:
    # A context of its own, since reading NAME.meta makes one follow what is stored.
    meta = MetaLog(context := Context(config))
    try:
        await meta.skim()
        if not (stored := meta.get(MANIFEST_KEY, Manifest)):
            return []
        context.clock.note_marker(now_ms := context.clock.later_ms())
        revision = revision_of(context, meta, stored)
    except StreamsketchError as error:
        return [Finding("fault", str(error))]
    history = describe_history([*meta.history, stored.definition])
    findings = [Finding("ok", "\n".join(["the config fits what is stored", *history]))]
    if revision.changes:
        heading = f"the first worker to start with it will make it definition {revision.definition.number}:"
        findings.append(Finding("note", "\n".join([heading, *revision.changes])))
    notes = [revision.stale_warning, *announcements(revision.definition, meta.oldest_ms, now_ms)]
    return findings + [Finding("note", note) for note in notes if note]


async def _check_events(context: Context, topic: str) -> list[Finding]:
    ingest = Ingest(context.pipeline, topic, context.registry.schemas)
    for partition, records in await recent_records(context.pipeline.kafka, topic, _SAMPLE_PER_PARTITION):
        await context.registry.load_or_give_up(records)
        ingest.add_records(records, partition, context.now_ms())
    tally = ingest.drain().tally
    if not tally.read:
        return [Finding("note", f"{topic} holds no events to try")]
    outcome = f"{tally.counted:,} counted, {tally.skipped:,} skipped, {tally.rejected:,} rejected"
    findings = [Finding("ok" if tally.counted else "fault", f"{topic}: of {tally.read:,} recent events, {outcome}")]
    if missing := tally.missing(ingest.fields):
        findings.append(Finding("fault", f"{topic}: {describe_missing(missing, sorted(tally.fields_sample))}"))
    return findings + _reasons(topic, tally)


def _reasons(topic: str, tally: Tally) -> list[Finding]:
    findings = []
    for reason, count in tally.reasons.most_common():
        example, by = tally.examples[reason][0], f" by {reason.metric}" if reason.metric else ""
        # A stray bad event is normal. More than one in a hundred points at the config.
        verdict: Literal["note", "fault"] = (
            "fault" if reason.outcome == "rejected" and 100 * count > tally.read else "note"
        )
        place = f"{topic}[{example.partition}] offset {example.offset}"
        findings.append(Finding(verdict, f"{count:,} {reason.outcome}{by}, such as {place}: {example.detail}"))
    return findings
