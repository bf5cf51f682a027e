"""Numbers each metric's keys, and keeps count of them."""

import sqlite3
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable

from streamsketch._config import Definition
from streamsketch._errors import StreamsketchError
from streamsketch._keys import key_fields
from streamsketch._native.key_map import KeyMap
from streamsketch._native.packed import Packed
from streamsketch_agents._store.rows import execute_for_rows

NO_SERIES = 0
# About 35 MB.
_MOST_REMEMBERED = 500_000
_FIND = "SELECT CAST(key AS BLOB), id FROM {rows} CROSS JOIN series WHERE metric = ?1 AND key = column1"
_ADD = "INSERT INTO series (metric, id, key) SELECT ?1, * FROM {rows}"
_ADD_FIELDS = "INSERT INTO series_fields SELECT ?1, * FROM {rows}"


class TooManyKeys(StreamsketchError):
    """A metric has passed its `max_keys`."""


class _Remembered:
    """Some of one metric's keys, with their ids."""

    def __init__(self) -> None:
        self.keys = KeyMap()
        # The last is what the place -1, of an absent key, finds.
        self._ids = array("q", [NO_SERIES])

    def ids(self, keys: Packed) -> list[int]:
        return list(map(self._ids.__getitem__, self.keys.places(keys)))

    def absent(self, keys: Packed) -> list[bytes]:
        return list(dict.fromkeys(self.keys.absent(keys)))

    def add(self, keys: Iterable[bytes], ids: Iterable[int]) -> None:
        self.keys.extend(Packed(keys))
        self._ids[-1:] = array("q", [*ids, NO_SERIES])


class SeriesIds:
    """Only for a store's one writer."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._remembered: defaultdict[str, _Remembered] = defaultdict(_Remembered)
        self.counts = Counter(dict(connection.execute("SELECT metric, count(*) FROM series GROUP BY metric")))

    def find(self, metric: str, keys: Packed) -> list[int]:
        return self._recall(metric, keys).ids(keys)

    def find_or_add(self, metric: str, keys: Packed) -> list[int]:
        remembered = self._recall(metric, keys)
        if new := remembered.absent(keys):
            remembered.add(new, self._add(metric, list(map(bytes.decode, new))))
        return remembered.ids(keys)

    def delete_unused(self, series: Iterable[tuple[str, str]]) -> None:
        for metric, key in series:
            for (series_id,) in self._connection.execute(
                """DELETE FROM series WHERE metric = ? AND key = ?
                   AND NOT EXISTS (SELECT 1 FROM snapshots WHERE series_id = series.id) RETURNING id""",
                (metric, key),
            ).fetchall():
                self.counts[metric] -= 1
                self._remembered.pop(metric, None)
                self._connection.executemany(
                    "DELETE FROM series_fields WHERE metric = ? AND field = ? AND value = ? AND series_id = ?",
                    [(metric, field, value, series_id) for field, value in key_fields(key).items()],
                )

    def roll_back_to(self, counts: Counter[str]) -> None:
        self._remembered.clear()
        self.counts = counts

    def check_limits(self, definition: Definition) -> None:
        for name, metric in definition.metrics.items():
            count, limit = self.counts[name], metric.max_keys
            if count > limit and name not in definition.retired:
                field, values = self._connection.execute(
                    """SELECT field, count(DISTINCT value) FROM series_fields WHERE metric = ?
                       GROUP BY field ORDER BY 2 DESC LIMIT 1""",
                    (name,),
                ).fetchall()[0]
                raise TooManyKeys(
                    f'metrics.{name} has {count:,} keys, over its max_keys of {limit:,}: the field "{field}" has '
                    f"{values:,} values. If that is meant, raise max_keys. If not, replace the metric with one of "
                    "another name that leaves the field out of `by`."
                )

    def _recall(self, metric: str, keys: Packed) -> _Remembered:
        """With all of these keys that the store has."""
        if sum(len(each.keys) for each in self._remembered.values()) > _MOST_REMEMBERED:
            self._remembered.clear()
        remembered = self._remembered[metric]
        if len(remembered.keys) < self.counts[metric]:
            absent = list(map(bytes.decode, remembered.absent(keys)))
            found = dict(execute_for_rows(self._connection, _FIND, [metric], absent))
            remembered.add(found, found.values())
        return remembered

    def _add(self, metric: str, keys: list[str]) -> list[int]:
        ((first_id,),) = self._connection.execute("SELECT coalesce(max(id), 0) + 1 FROM series").fetchall()
        ids = list(range(first_id, first_id + len(keys)))
        execute_for_rows(self._connection, _ADD, [metric], ids, keys)
        fields = [(*field, number) for key, number in zip(keys, ids, strict=True) for field in key_fields(key).items()]
        if fields:
            execute_for_rows(self._connection, _ADD_FIELDS, [metric], *zip(*fields, strict=True))
        self.counts[metric] += len(keys)
        return ids
