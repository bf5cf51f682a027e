"""The file of a Kafka worker's store. It is a cache, so one that is damaged is replaced.

One that is not known to be this pipeline's may be the only copy of another's, and is set aside instead.
"""

import fcntl
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from streamsketch._config import Definition
from streamsketch._errors import FormatError, StreamsketchError, UsageError
from streamsketch_agents._store.database import explaining_errors, open_for_reading, open_for_writing, read_header
from streamsketch_agents._store.writing import StoreWriter

log = logging.getLogger(__name__)

_SUFFIXES = ("", "-wal", "-shm")


class CacheFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    def open(self, definition: Definition, identity: str) -> StoreWriter:
        try:
            return self._open(definition, identity)
        except FormatError as error:
            if self._identity() == identity:
                log.warning("%s; it is being replaced", error)
                self.delete()
            else:
                log.warning("%s; it is set aside as %s, which you may query or delete", error, self._set_aside())
            return self._open(definition, identity)

    def is_in_place(self) -> bool:
        return self.path.exists()

    def delete(self) -> None:
        for suffix in _SUFFIXES:
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def _identity(self) -> str | None:
        with (
            suppress(StreamsketchError),
            explaining_errors(self.path),
            closing(open_for_reading(self.path)) as connection,
        ):
            return read_header(connection).kafka_identity
        return None

    def _set_aside(self) -> Path:
        names = (self.path.with_suffix(f".set-aside-{number}.db") for number in count(1))
        aside = next(name for name in names if not name.exists())
        # The log last of all would be taken for a leftover, and deleted, after a crash in between.
        for suffix in reversed(_SUFFIXES):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        return aside

    def _open(self, definition: Definition, identity: str) -> StoreWriter:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not self.is_in_place():
            self.delete()  # A log left behind would be replayed into the new file.
        connection = open_for_writing(self.path, definition, identity)
        try:
            with explaining_errors(self.path):
                found = read_header(connection).kafka_identity
                if found is None:
                    raise UsageError(f"{self.path}: was filled from files, and is kept; choose another --state-dir")
                if found != identity:
                    raise FormatError(f"{self.path}: holds the snapshots of another cluster, or from before a reset")
                connection.commit()
                return StoreWriter(connection, self.path)
        except BaseException:
            connection.close()
            raise


@contextmanager
def claim_cache_file(state_dir: Path, pipeline_name: str) -> Iterator[CacheFile]:
    """NAME.db, or for further workers that share the folder NAME.2.db and so on. The claim ends with the process."""
    state_dir.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        stem = pipeline_name if number == 1 else f"{pipeline_name}.{number}"
        with (state_dir / f"{stem}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield CacheFile(state_dir / f"{stem}.db")
            return
