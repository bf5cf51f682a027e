"""Makes a config the definition at once: with no notice, and even if it equals a superseded one."""

from pathlib import Path
from typing import NamedTuple

from streamsketch._config import Definition, Pipeline
from streamsketch._config.revisions import deletions
from streamsketch._records.meta import MANIFEST_KEY, Manifest
from streamsketch_agents._embedded import Embedded
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.manifest import agree_on_manifest, revision_of
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._store.database import open_for_reading, read_header


class Preview(NamedTuple):
    history: list[Definition]
    """With the current one last. Empty for a pipeline that has not begun."""
    changes: list[str]
    deletions: list[str]


async def preview_on_kafka(config: Pipeline) -> Preview:
    meta = MetaLog(context := Context(config))
    async with context.cluster.admin() as admin:
        if await admin.partition_count(context.topics.meta):
            await meta.skim()
    if not (stored := meta.get(MANIFEST_KEY, Manifest)):
        return Preview([], [f"begins the pipeline {config.name}"], [])
    definition, changes, _ = revision_of(context, meta, stored, at_once=True)
    deleted = deletions(stored.definition, definition, meta.oldest_ms, context.clock.later_ms())
    return Preview([*meta.history, stored.definition], changes, list(deleted))


async def apply_on_kafka(config: Pipeline) -> int:
    """Returns the definition's number."""
    meta = MetaLog(context := Context(config))
    await agree_on_manifest(context, meta, at_once=True)
    return meta.manifest.definition.number


def preview_in_store(config: Pipeline, path: Path) -> Preview:
    open_for_reading(path).close()  # A misspelt path must not become a new store.
    with Embedded(config, path, at_once=True) as store:
        history = store.history() if store.changes else [*store.history(), store.earlier]
        deleted = deletions(store.earlier, store.pipeline.definition, store.oldest_ms(), store.expiry_ms())
        return Preview(history, store.changes, list(deleted))


def apply_in_store(config: Pipeline, path: Path) -> int:
    with Embedded(config, path, at_once=True) as store:
        store.commit(read_header(store.connection).watermark_ms)
        return store.pipeline.definition.number
