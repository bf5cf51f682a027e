"""Publishes the standing queries to NAME.results. One combiner does so at a time.

It first fences its predecessor, reads what that one published, and waits until its own store holds all that the
predecessor's can have held. So revisions only rise, and the last answer is never an older one.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from streamsketch._errors import StreamsketchError
from streamsketch._query.standing import Changes, changed_results
from streamsketch._records.results import Result, decode_result, encode_result
from streamsketch._records.snapshots import SnapshotBatch
from streamsketch_agents._kafka.reader import read_through
from streamsketch_agents._kafka.topics import group_name
from streamsketch_agents._kafka.writer import Record, Writer
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.replica import Change, Replica
from streamsketch_agents._runtime.tasks import uninterrupted
from streamsketch_agents._store.source import reading

# Queries may take one part in this many of a core.
_EVALUATION_SHARE = 3


class Publisher:
    def __init__(self, context: Context, meta: MetaLog, replica: Replica) -> None:
        self._context = context
        self._meta = meta
        self._replica = replica
        self._topic = context.topics.results
        self._published: dict[bytes, tuple[Result, int]] = {}
        self._changed: set[tuple[str, int, int]] = set()
        self._news = asyncio.Event()
        self._abandoned = threading.Event()
        self._evaluation_cpu_s = 0.0

    async def run(self, part: str) -> None:
        """Until the definition changes or the store is replaced, when all has to be worked out again."""
        self._replica.watchers.append(self._note)
        try:
            if not self._meta.manifest.definition.queries:
                self._context.health.working(part)
                await self._until(lambda: bool(self._meta.manifest.definition.queries))
            async with self._context.cluster.writer(group_name(self._context.pipeline.name, "combiner")) as writer:
                await self._read_published()
                await self._meta.catch_up()
                position = self._meta.position
                self._context.health.working(part)
                await self._until(lambda: (self._replica.meta_position or 0) >= position)
                await self._keep_publishing(writer)
        finally:
            self._abandoned.set()
            self._replica.watchers.remove(self._note)

    async def _keep_publishing(self, writer: Writer) -> None:
        replica = self._replica
        store, definition = replica.store, replica.definition
        self._changed.clear()
        changes = None

        def is_outdated() -> bool:
            return replica.store is not store or replica.definition is not definition

        while not is_outdated():
            with replica.guarding(store):
                results, watermark_ms = await asyncio.to_thread(self._evaluate, store.path, changes)
            pause_s = (_EVALUATION_SHARE - 1) * self._evaluation_cpu_s
            if results and not is_outdated():
                await uninterrupted(self._commit(writer, results))
            await asyncio.sleep(max(pause_s, self._context.pipeline.windows.emit_every_ms / 1000))
            while not (self._changed or replica.watermark_ms != watermark_ms or is_outdated()):
                await self._next_news()
            changes, self._changed = Changes(self._changed, watermark_ms), set()

    def _evaluate(self, store_path: Path, changes: Changes | None) -> tuple[dict[bytes, tuple[Result, int]], int]:
        """In a thread. The results that differ from those published, with their next revisions, and the watermark."""
        # CPU time, or a process that was frozen here would stay silent for twice as long again.
        results, began_at = {}, time.thread_time()
        with reading(store_path, self._stop_if_abandoned) as source:
            for name in source.definition.queries:
                for key, result in changed_results(source, name, changes):
                    previous, revision = self._published.get(key, (None, 0))
                    if result != previous:
                        results[key] = (result, revision + 1)
            self._evaluation_cpu_s = time.thread_time() - began_at
            return results, source.watermark_ms

    async def _commit(self, writer: Writer, results: dict[bytes, tuple[Result, int]]) -> None:
        await writer.begin()
        await writer.send(self._topic, 0, (Record(key, encode_result(*result)) for key, result in results.items()))
        await writer.commit()
        self._published |= results
        self._context.telemetry.results.inc(len(results))

    async def _read_published(self) -> None:
        async with self._context.cluster.reader(self._topic, 0) as reader:
            async for records in read_through(reader, 0, await reader.end_offset()):
                for offset, _, key, value, _ in records:
                    with self._context.skipping_damage(self._topic, 0, offset):
                        self._published[key or b""] = decode_result(value or b"")

    def _note(self, changes: Sequence[Change]) -> None:
        if self._meta.manifest.definition.queries:
            base = str(self._meta.manifest.definition.windows.size)
            # An open rollup only repeats its base windows, but a complete one may be read in their place.
            self._changed |= {
                (change.window_id.metric, change.window_id.start_ms, change.window_id.end_ms)
                for change in changes
                if isinstance(change, SnapshotBatch) and (change.window_id.window == base or change.complete)
            }
        self._news.set()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._next_news()

    async def _next_news(self) -> None:
        self._news.clear()
        await self._news.wait()

    def _stop_if_abandoned(self) -> None:
        if self._abandoned.is_set():
            raise StreamsketchError("the standing queries were abandoned")
