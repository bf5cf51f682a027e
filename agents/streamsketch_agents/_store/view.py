"""The SQL that queries run, in one read transaction, which ends at a deadline."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
import orjson

from streamsketch._records.gaps import Gap
from streamsketch._time import START_OF_TIME
from streamsketch._time.parsing import Range
from streamsketch_agents._clock import now_ms
from streamsketch_agents._store.connections import Connections
from streamsketch_agents._store.database import explaining_errors, read_gaps, read_header

_STEPS_BETWEEN_CHECKS = 200_000
_ROWS_SCANNED_PER_SEEK = 10
_IN_STRETCH = "window_size = ? AND start_ms >= ? AND start_ms < ?"
_OF_NUMBER = f"FROM snapshots WHERE series_id = ? AND {_IN_STRETCH}"
# CROSS JOIN fixes the order of the loops: one seek in the index for each series, however many others there are.
_OF_NUMBERS = f"FROM json_each(?) AS wanted CROSS JOIN snapshots WHERE series_id = wanted.value AND {_IN_STRETCH}"
_OF_METRIC = f"FROM series CROSS JOIN snapshots WHERE metric = ? AND series_id = series.id AND {_IN_STRETCH}"
_SCANNED = f"FROM snapshots NOT INDEXED WHERE substr(?, series_id + 1, 1) = x'01' AND {_IN_STRETCH}"
# Three words of preamble, then a word for each hash.
_HASHES = "max(1, length(sketch) / 8 - 3)"
_IS_LARGE, _LARGE_HASHES = "length(sketch) >= 32768", 32768 // 8 - 3


class Stretch(NamedTuple):
    """The stored windows of one size that start in a range."""

    window: str
    from_ms: int
    to_ms: int


class Series(NamedTuple):
    """Some of a metric's keys, each known by a number, or with None all of them."""

    metric: str
    numbers: Sequence[int] | None


class StoreView:
    """Its iterators read no further than they are asked to."""

    def __init__(self, connection: sqlite3.Connection, check_deadline: Callable[[], None]) -> None:
        self.connection = connection
        self._check_deadline = check_deadline
        self._cursors: WeakSet[sqlite3.Cursor] = WeakSet()
        self.definition, kafka_identity, self.watermark_ms, self.rollups = read_header(connection)
        self.now_ms = now_ms()
        rows = connection.execute("SELECT metric, start_ms, end_ms FROM extents WHERE start_ms < end_ms")
        self.extents: Mapping[str, Range] = {metric: (start_ms, end_ms) for metric, start_ms, end_ms in rows}
        self.gaps: dict[str, list[Gap]] = {}
        for gap in read_gaps(connection):
            self.gaps.setdefault(gap.metric, []).append(gap)
        self.kept_from_ms = {name: self.definition.kept_from_ms(name, self.now_ms) for name in self.definition.metrics}
        for name, edge_ms in self.kept_from_ms.items():
            if kafka_identity:
                # The window agents go by the broker's clock, and ours may be wrong.
                deleted = (gap.to_ms for gap in self.gaps.get(name, ()) if gap.reason == "expired")
                self.kept_from_ms[name] = min(edge_ms, max(deleted, default=START_OF_TIME))
            elif name in self.extents and self.extents[name][0] < edge_ms:
                self.gaps.setdefault(name, []).append(Gap(name, "expired", self.extents[name][0], edge_ms))

    def close(self) -> None:
        """Ends the statements that were not read to their end."""
        for cursor in list(self._cursors):
            cursor.close()

    def check_deadline(self) -> None:
        self._check_deadline()

    def values(self, metric: str, field: str, prefix: str = "") -> Iterator[str]:
        for (value,) in self._cursor(
            "SELECT DISTINCT value FROM series_fields WHERE metric = ? AND field = ? AND value >= ? ORDER BY value",
            (metric, field, prefix),
        ):
            if not value.startswith(prefix):
                return
            yield value

    def series(self, metric: str) -> Iterator[tuple[int, str]]:
        """Each key's number and text, in order of the text."""
        return self._cursor("SELECT id, key FROM series WHERE metric = ? ORDER BY key", (metric,))

    def count_series(self, metric: str) -> int:
        return int(self._value("SELECT count(*) FROM series WHERE metric = ?", metric))

    def series_with(self, metric: str, field: str, values: Sequence[str]) -> Iterator[tuple[int, str]]:
        # One statement a value, because SQLite's JSON functions cut text at a NUL.
        for value in values:
            yield from self._cursor(
                """SELECT id, key FROM series_fields AS found CROSS JOIN series
                WHERE found.metric = ? AND field = ? AND value = ? AND id = series_id""",
                (metric, field, value),
            )

    def sketches(self, series: Series, stretch: Stretch) -> Iterator[bytes]:
        return self._select("sketch", series, stretch)

    def has_windows(self, series: Series, stretch: Stretch) -> bool:
        return next(self._select("1", series, stretch), None) is not None

    def hashes(self, series: Series, stretch: Stretch, room: int) -> int:
        """In these windows, going by their sizes, and at least one for each. It may stop counting once past `room`."""
        rows, parameters = _rows(series, stretch)
        # An index lists the large sketches, so enough of those settle it without reading a page for each.
        enough = room // _LARGE_HASHES + 1
        last_needed = f"SELECT 1 {rows} AND {_IS_LARGE} LIMIT 1 OFFSET ?"
        if self.connection.execute(last_needed, (*parameters, enough - 1)).fetchall():
            return enough * _LARGE_HASHES
        most_windows = enough
        while True:
            hashes, windows = self.connection.execute(
                f"SELECT coalesce(sum(hashes), 0), count(*) FROM (SELECT {_HASHES} AS hashes {rows} LIMIT ?)",
                (*parameters, most_windows),
            ).fetchone()
            if hashes > room or windows < most_windows:
                return int(hashes)
            most_windows = 2 * windows * room // hashes

    def events(self, series: Series, stretch: Stretch) -> int:
        rows, parameters = _rows(series, stretch)
        if series.numbers is None and self._is_quicker_to_scan(series.metric, stretch):
            rows, parameters = _SCANNED, (self._marks(series.metric), *stretch)
        return int(self._value(f"SELECT coalesce(sum(events), 0) {rows}", *parameters))

    def _is_quicker_to_scan(self, metric: str, stretch: Stretch) -> bool:
        """Whether one pass over the whole table beats a seek for each of the metric's rows."""
        start_ms, end_ms = self.extents[metric]
        time_share = (min(end_ms, stretch.to_ms) - max(start_ms, stretch.from_ms)) / (end_ms - start_ms)
        if time_share * _ROWS_SCANNED_PER_SEEK < 1:
            return False
        rows = int(self._value("SELECT coalesce(max(rowid), 0) FROM snapshots"))
        key_share = self.count_series(metric) / self._last_series()
        seeks = rows * key_share * time_share / (1 + len(self.rollups))
        return seeks > rows / _ROWS_SCANNED_PER_SEEK + int(self._value("PRAGMA page_count"))

    def _marks(self, metric: str) -> bytes:
        """A byte for each series, which is 1 for the metric's own. Joining the tables would take thrice as long."""
        marks = np.zeros(self._last_series() + 1, np.uint8)
        numbers = self._value("SELECT group_concat(id) FROM series WHERE metric = ?", metric)
        marks[np.fromstring(numbers, np.int64, sep=",")] = 1
        return marks.tobytes()

    def _last_series(self) -> int:
        return int(self._value("SELECT coalesce(max(id), 1) FROM series"))

    def _value(self, query: str, *parameters: object) -> Any:
        return self.connection.execute(query, parameters).fetchone()[0]

    def _cursor(self, query: str, parameters: tuple[object, ...]) -> sqlite3.Cursor:
        self._cursors.add(cursor := self.connection.execute(query, parameters))
        return cursor

    def _select(self, column: str, series: Series, stretch: Stretch) -> Iterator[Any]:
        rows, parameters = _rows(series, stretch)
        return map(itemgetter(0), self._cursor(f"SELECT {column} {rows}", parameters))


def _rows(series: Series, stretch: Stretch) -> tuple[str, tuple[object, ...]]:
    """The clauses that choose these windows, and their parameters."""
    metric, numbers = series
    if numbers is None:
        return _OF_METRIC, (metric, *stretch)
    if len(numbers) == 1:
        return _OF_NUMBER, (numbers[0], *stretch)
    return _OF_NUMBERS, (orjson.dumps(numbers).decode(), *stretch)


@contextmanager
def viewing(store: Path | Connections, check_deadline: Callable[[], None] = lambda: None) -> Iterator[StoreView]:
    """`check_deadline` stops the query by raising. It is called often, also from inside long SQL statements."""
    stops: list[BaseException] = []

    def must_stop() -> bool:
        try:
            check_deadline()
        except BaseException as stop:  # SQLite would swallow it, even a KeyboardInterrupt.
            stops.append(stop)
        return bool(stops)

    connections = store if isinstance(store, Connections) else Connections(store)
    with explaining_errors(connections.path), connections.lent() as connection:
        connection.set_progress_handler(must_stop, _STEPS_BETWEEN_CHECKS)
        try:
            with closing(StoreView(connection, check_deadline)) as view:
                yield view
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_INTERRUPT":
                # With no stop noted, Ctrl-C arrived just as `must_stop` was entered.
                raise (stops[0] if stops else KeyboardInterrupt()) from None
            raise
