"""Embedded mode: the window operator straight over a store, with no broker."""

from collections.abc import Callable, Iterable
from pathlib import Path
from types import TracebackType
from typing import Self

from streamsketch._config import Pipeline
from streamsketch._errors import StreamsketchError, UsageError
from streamsketch._records.meta import WindowCheckpoint
from streamsketch._records.partials import PartialBatch, in_records
from streamsketch._window.operator import Windowing
from streamsketch_agents import _clock
from streamsketch_agents._store.database import explaining_errors, open_for_writing, read_header
from streamsketch_agents._store.writing import StoreWriter

_PARTITION = 0


class Embedded:
    """Holds the store's write lock while open. Readers see only what is committed, and the rest is rolled back."""

    def __init__(self, pipeline: Pipeline, store_path: Path, now_ms: Callable[[], int] = _clock.now_ms) -> None:
        if pipeline.queries:
            # The store hands them to `serve`. Imported late, as most runs need no query code.
            from streamsketch._query.standing import check_standing_queries

            check_standing_queries(pipeline.definition)
        self._path = store_path
        self._now_ms = now_ms
        self.connection = open_for_writing(store_path, pipeline.definition, kafka_identity=None)
        try:
            with explaining_errors(store_path):
                self._resume(pipeline)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    def add(self, partials: Iterable[PartialBatch]) -> None:
        """Raises UsageError for a partial that does not fit the definition."""
        with explaining_errors(self._path):
            for record in in_records(partials):
                self._store_while_needed()
                if refusals := self._windowing.add(record, self._windowing.next_offset):
                    raise UsageError(refusals[0])

    def commit(self, watermark_ms: int) -> None:
        """Windows that end at or before the watermark read as complete."""
        with explaining_errors(self._path):
            self._store_while_needed()
            self._windowing.watermark.watermark_ms = watermark_ms
            self._store()
            self._store_while_needed()
            checkpoint = self._windowing.checkpoint(snapshots_offset=0)
            self._writer.expire(_PARTITION, checkpoint.expired_through_ms)
            self._writer.advance(_PARTITION, checkpoint.position)
            self._writer.describe(self._definition, watermark_ms, checkpoint.rollups)
            version = self._data_version()
            self.connection.commit()
            self.connection.execute("BEGIN IMMEDIATE")
            # The lock is let go for an instant. If another writer took it, what we hold in memory is out of date.
            if self._data_version() != version:
                raise StreamsketchError(
                    f"{self._path}: another process has written to it meanwhile. All read so far is stored; run "
                    "one writer at a time"
                )

    def _data_version(self) -> object:
        return self.connection.execute("PRAGMA data_version").fetchall()

    def _resume(self, pipeline: Pipeline) -> None:
        header = read_header(self.connection)
        if header.kafka_identity:
            raise StreamsketchError(
                f"{self._path}: is a Kafka worker's cache, and what is written there would be lost. Choose another "
                "store, or go through Kafka with `streamsketch produce`."
            )
        self._definition = pipeline.definition.succeeding(header.definition, "use a new store")
        self._writer = StoreWriter(self.connection, self._path)
        # There are no offsets here, so batches of partials are numbered in their place.
        checkpoint = WindowCheckpoint(position=self._writer.position(_PARTITION), rollups=header.rollups)
        self._windowing = Windowing(self._definition, _PARTITION, 1, self._writer, checkpoint)

    def _store_while_needed(self) -> None:
        while self._windowing.must_emit:
            self._store()

    def _store(self) -> None:
        expired, batches = self._windowing.emit(self._now_ms(), everything=True)
        self._writer.delete(expired)
        for batch in batches:
            self._writer.put(_PARTITION, batch, str(self._definition.windows.size))
        self._writer.check_key_limits(self._definition)
