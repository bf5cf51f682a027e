"""What a store has been given from files. It is written in the transaction that adds their sketches."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

import orjson

# Part of the store's format. Every hash is XXH3-128, of records as UTF-8 with LF line ends and no table header,
# so a file is the same under any name, compression or encoding.
_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS ingested (
        id INTEGER PRIMARY KEY,
        first_hash BLOB NOT NULL,
        opening_hash BLOB,
        size_bytes INTEGER NOT NULL,
        hash BLOB NOT NULL,
        name TEXT NOT NULL,
        metrics TEXT NOT NULL,
        UNIQUE (first_hash, hash, metrics)
    )""",
    "CREATE TABLE IF NOT EXISTS ingested_fields (path TEXT PRIMARY KEY) WITHOUT ROWID",
)
OPENING_BYTES = 1 << 16


class Entry(NamedTuple):
    """The start of a file, or all of it, that some metrics have counted."""

    first_hash: bytes
    """Of its first line that is not blank."""
    opening_hash: bytes | None
    """Of its first OPENING_BYTES, if it has as many."""
    size_bytes: int
    hash: bytes
    name: str
    metrics: frozenset[str]


class FileLedger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        for statement in _SCHEMA:
            connection.execute(statement)

    def starting_with(self, first_hash: bytes) -> list[Entry]:
        """Oldest first."""
        rows = self._connection.execute(
            "SELECT opening_hash, size_bytes, hash, name, metrics FROM ingested WHERE first_hash = ? ORDER BY id",
            (first_hash,),
        )
        return [
            Entry(first_hash, opening_hash, size_bytes, digest, name, frozenset(orjson.loads(metrics)))
            for opening_hash, size_bytes, digest, name, metrics in rows
        ]

    def add(self, entry: Entry, replacing: int | None = None) -> int | None:
        """Returns an id for `replacing`, with which an endless stream keeps to one row."""
        self._connection.execute("DELETE FROM ingested WHERE id = ?", (replacing,))
        row = (*entry[:-1], orjson.dumps(sorted(entry.metrics)).decode())
        return self._connection.execute(
            "INSERT OR REPLACE INTO ingested VALUES (NULL, ?, ?, ?, ?, ?, ?)", row
        ).lastrowid

    def fields(self) -> set[str]:
        """The configured fields that some event has had."""
        return {path for (path,) in self._connection.execute("SELECT path FROM ingested_fields")}

    def add_fields(self, paths: Iterable[str]) -> None:
        self._connection.executemany("INSERT OR IGNORE INTO ingested_fields VALUES (?)", [(path,) for path in paths])
