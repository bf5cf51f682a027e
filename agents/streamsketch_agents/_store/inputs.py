"""Which metrics have counted each file or stream that a store was given, and so which have gaps."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator

import orjson

from streamsketch._config import Definition
from streamsketch._records.gaps import Gap
from streamsketch._time import END_OF_TIME, START_OF_TIME
from streamsketch._time.parsing import Range


class Inputs:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, digest: bytes, metrics: Collection[str], times: Range, topic: str | None = None) -> None:
        """Of the same input again, the times and the metrics add up."""
        self._connection.execute(
            """INSERT INTO inputs VALUES (?, ?, '[]', ?, ?) ON CONFLICT DO UPDATE
               SET from_ms = min(from_ms, excluded.from_ms), to_ms = max(to_ms, excluded.to_ms)""",
            (digest, topic, *times),
        )
        self.credit([digest], metrics)

    def add_stream(self, metrics: Collection[str], times: Range) -> None:
        """Events that cannot be given again are kept together by who counted them."""
        self.add(orjson.dumps(sorted(metrics)), metrics, times)

    def credit(self, digests: Iterable[bytes], metrics: Collection[str]) -> None:
        for digest in digests:
            for (earlier,) in self._connection.execute(
                "SELECT metrics FROM inputs WHERE hash = ?", (digest,)
            ).fetchall():
                names = orjson.dumps(sorted({*orjson.loads(earlier), *metrics})).decode()
                self._connection.execute("UPDATE inputs SET metrics = ? WHERE hash = ?", (names, digest))

    def remove(self, digest: bytes) -> None:
        self._connection.execute("DELETE FROM inputs WHERE hash = ?", (digest,))

    def adopt_format_1(self, definition: Definition) -> None:
        """It kept no times, so each of its files is taken to span the store, in all the metrics that it had."""
        execute = self._connection.execute
        times = execute("SELECT min(start_ms), max(end_ms) FROM extents").fetchone()
        has_ledger = execute("SELECT 1 FROM sqlite_master WHERE name = 'ingested'").fetchall()
        digests = [digest for (digest,) in execute("SELECT hash FROM ingested")] if has_ledger else []
        for digest in digests or [b"format 1"] if times[0] is not None else ():
            self.add(digest, definition.metrics, times)

    def gaps(self, definition: Definition) -> Iterator[Gap]:
        execute = self._connection.execute
        for topic, names in execute("SELECT DISTINCT topic, metrics FROM inputs").fetchall():
            counted = orjson.loads(names)
            fed = (name for name in definition.metrics if topic is None or topic in definition.topics_of(name))
            if lacking := [name for name in fed if name not in counted]:
                query = "SELECT from_ms, to_ms FROM inputs WHERE topic IS ? AND metrics = ?"
                spans = execute(query, (topic, names)).fetchall()
                for name in lacking:
                    # The times are by the fields of the metrics that counted.
                    is_known = definition.time_of(name) in map(definition.time_of, counted)
                    for span in spans if is_known else [(START_OF_TIME, END_OF_TIME)]:
                        yield Gap(name, "files", *span)
