"""What NAME.results holds, in a temporary SQLite file, so that memory does not grow with the topic."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import xxhash

from streamsketch._records.results import Result, encode_result
from streamsketch._time import to_instant
from streamsketch_agents._store.database import explaining_errors

_NAME_IN_ERRORS = Path("the publisher's file in $TMPDIR")
_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA temp_store = FILE;
CREATE TABLE results (key BLOB PRIMARY KEY, query TEXT, end_ms INTEGER, digest BLOB, revision INTEGER) WITHOUT ROWID;
CREATE INDEX by_age ON results (query, end_ms);
"""


class Update(NamedTuple):
    key: bytes
    result: Result | None
    """None for a tombstone."""
    revision: int = 0


class Published:
    def __init__(self) -> None:
        # With no name, SQLite spills to a file that is gone with the connection, or with the process.
        self._connection = sqlite3.connect("")
        with explaining_errors(_NAME_IN_ERRORS):
            self._connection.executescript(_SCHEMA)

    def close(self) -> None:
        self._connection.close()

    def updates(self, results: Iterable[tuple[bytes, Result]]) -> list[Update]:
        """The results that differ from those published, with their next revisions."""
        updates = []
        with explaining_errors(_NAME_IN_ERRORS):
            for key, result in results:
                found = self._connection.execute("SELECT digest, revision FROM results WHERE key = ?", [key]).fetchone()
                if not found or found[0] != _digest(result):
                    updates.append(Update(key, result, found[1] + 1 if found else 1))
        return updates

    def tombstones(self, query: str, through_ms: int, limit: int) -> list[Update]:
        """For a query's rows that end at or before an instant."""
        select = "SELECT key FROM results WHERE query = ? AND end_ms <= ? LIMIT ?"
        with explaining_errors(_NAME_IN_ERRORS):
            return [Update(key, None) for (key,) in self._connection.execute(select, [query, through_ms, limit])]

    def record(self, updates: Iterable[Update]) -> None:
        with explaining_errors(_NAME_IN_ERRORS), self._connection as connection:
            for key, result, revision in updates:
                if result is None:
                    connection.execute("DELETE FROM results WHERE key = ?", [key])
                else:
                    row = key, result.query, to_instant(result.row.end), _digest(result), revision
                    connection.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?)", row)


def _digest(result: Result) -> bytes:
    return xxhash.xxh3_128_digest(encode_result(result, 0))
