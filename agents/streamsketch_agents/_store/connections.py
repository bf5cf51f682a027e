"""Connections for queries. Opening one costs more than a small query does, so a worker keeps a few between queries.

Only the process that writes a store may keep them. One left open elsewhere would stop the writer from folding its log
into the file when it ends, and would hold the old log's index in place for a new store at the same path.
"""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamsketch_agents._store.database import open_for_reading

_MOST_IDLE = 4


class Connections:
    def __init__(self, path: Path, keep: bool = False) -> None:
        self.path = path
        self._keep = keep
        self._idle: list[tuple[tuple[int, int], sqlite3.Connection]] = []
        self._lock = threading.Lock()

    @contextmanager
    def lent(self) -> Iterator[sqlite3.Connection]:
        """For one thread and one transaction. The borrower leaves no cursor open, which would hold on to its view."""
        file = self._file() if self._keep else None
        connection = self._take(file) or open_for_reading(self.path)
        kept = False
        try:
            connection.execute("BEGIN")
            yield connection
            kept = file is not None and self._give_back(file, connection)
        finally:
            if not kept:
                connection.close()

    def close_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop()[1].close()

    def _file(self) -> tuple[int, int] | None:
        """Which file is at the path, since a worker's store may be deleted and made again."""
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_dev, status.st_ino

    def _take(self, file: tuple[int, int] | None) -> sqlite3.Connection | None:
        with self._lock:
            while self._idle:
                its_file, connection = self._idle.pop()
                if its_file == file:
                    return connection
                connection.close()
        return None

    def _give_back(self, file: tuple[int, int], connection: sqlite3.Connection) -> bool:
        connection.set_progress_handler(None, 0)
        connection.execute("COMMIT")
        # Cached pages would hide damage to the file from the next query, and a commit voids them anyway.
        connection.execute("PRAGMA shrink_memory")
        with self._lock:
            if has_room := len(self._idle) < _MOST_IDLE:
                self._idle.append((file, connection))
        return has_room
