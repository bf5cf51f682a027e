"""Opens a store, checks that it is one of ours, and reads what it says of itself."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import orjson

from streamsketch._config import Definition
from streamsketch._errors import FormatError, NewerFormatError, StreamsketchError
from streamsketch._records.gaps import Gap
from streamsketch._time import START_OF_TIME

FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"SSKT")
_LOCK_WAIT_S = 10


class Header(NamedTuple):
    definition: Definition
    kafka_identity: str | None
    watermark_ms: int
    rollups: list[str]


def read_header(connection: sqlite3.Connection) -> Header:
    definition, kafka_identity, watermark_ms, rollups = connection.execute(
        "SELECT definition, kafka_identity, watermark_ms, rollups FROM pipeline"
    ).fetchone()
    return Header(_read_definition(definition), kafka_identity, watermark_ms, orjson.loads(rollups))


def format_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def read_gaps(connection: sqlite3.Connection) -> list[Gap]:
    rows = connection.execute("SELECT * FROM gaps ORDER BY 1, 2, 3") if format_version(connection) > 1 else ()
    return list(map(Gap._make, rows))


@lru_cache(maxsize=8)
def _read_definition(text: str) -> Definition:
    """Every query needs it, and it seldom changes."""
    return Definition.model_validate_json(text)


def open_for_reading(path: Path) -> sqlite3.Connection:
    """A connection that sees committed rows only, and neither waits for a writer nor holds one up."""
    if not path.is_file():
        raise StreamsketchError(f"{path}: there is no store here; `streamsketch ingest` makes one")
    with explaining_errors(path):
        connection = sqlite3.connect(
            f"{path.absolute().as_uri()}?mode=ro",
            uri=True,
            timeout=_LOCK_WAIT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        with _closing_on_error(connection):
            if _is_blank(connection):
                raise StreamsketchError(f"{path}: the store is empty; `streamsketch ingest` fills it")
            _check_format(connection, path)
            # Sketches pass through once, so a larger cache would only be fresh memory to fault in.
            connection.execute("PRAGMA cache_size = -256")
    return connection


def open_for_writing(path: Path, definition: Definition, kafka_identity: str | None) -> sqlite3.Connection:
    """Opens a store inside a write transaction, which makes it with this definition and identity if there is none.

    One of an older format is migrated in that transaction, so it stays as it was unless that is committed.
    """
    with explaining_errors(path):
        connection = sqlite3.connect(path, timeout=_LOCK_WAIT_S, isolation_level=None)
        with _closing_on_error(connection):
            if _is_blank(connection):
                connection.execute("PRAGMA page_size = 8192")
                connection.execute("PRAGMA journal_mode = WAL")
            else:
                _check_format(connection, path)
                _check_length(connection, path)
            # A cache can afford to lose its last commits in a power cut; the only copy cannot.
            connection.execute(f"PRAGMA synchronous = {'NORMAL' if kafka_identity else 'FULL'}")
            connection.execute("PRAGMA cache_size = -16384")
            connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")
            connection.execute("BEGIN IMMEDIATE")
            if _is_blank(connection):
                _create(connection, definition, kafka_identity)
            elif format_version(connection) < FORMAT_VERSION:
                _add_tables(connection)
    return connection


def remove_if_blank(path: Path) -> None:
    """Removes what a first writer left when it rolled back, unless another has opened or written to it since."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", 0, uri=True)) as connection,
    ):
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute("BEGIN EXCLUSIVE")
        if _is_blank(connection):
            connection.rollback()
            connection.execute("PRAGMA journal_mode = OFF")  # Takes the log with it.
            path.resolve().unlink()


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Words SQLite's errors for a user. A damaged file is a FormatError."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise FormatError(f"{path}: is damaged or is not a streamsketch store ({error})") from error
        if name.startswith("SQLITE_BUSY"):
            raise StreamsketchError(f"{path}: another process is writing to it; try again when it ends") from error
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise StreamsketchError(f"{path}: {error}; check the disk's free space") from error
        if name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise StreamsketchError(f"{path}: {error}; check that its folder exists and may be written") from error
        raise


@contextmanager
def _closing_on_error(connection: sqlite3.Connection) -> Iterator[None]:
    try:
        yield
    except BaseException:
        connection.close()
        raise


def _is_blank(connection: sqlite3.Connection) -> bool:
    return connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise FormatError(f"{path}: is a SQLite database but not a streamsketch store; choose another path")
    if (version := format_version(connection)) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: has store format version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade streamsketch"
        )


def _check_length(connection: sqlite3.Connection, path: Path) -> None:
    """SQLite reads the missing end of a last page as zeros, and so would lose rows without a word."""
    log = Path(f"{path}-wal")
    # A full disk can leave half a page that the log still holds whole.
    mendable = log.exists() and log.stat().st_size > 0
    if path.stat().st_size % connection.execute("PRAGMA page_size").fetchone()[0] and not mendable:
        raise FormatError(f"{path}: is damaged: it has been cut short")


def _add_tables(connection: sqlite3.Connection) -> None:
    # Statement by statement, because executescript would commit the open transaction.
    for statement in resources.files(__package__).joinpath("schema.sql").read_text().split(";\n"):
        connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _create(connection: sqlite3.Connection, definition: Definition, kafka_identity: str | None) -> None:
    _add_tables(connection)
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(
        "INSERT INTO pipeline VALUES (?, ?, ?, '[]')",
        (orjson.dumps(definition.to_document()).decode(), kafka_identity, START_OF_TIME),
    )
