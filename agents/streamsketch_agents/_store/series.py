"""Numbers each metric's keys, and keeps count of them."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import cast

from streamsketch._config import Definition
from streamsketch._errors import StreamsketchError
from streamsketch._records.keys import key_fields
from streamsketch_agents._store.rows import execute_for_rows

# About 35 MB.
_MOST_REMEMBERED = 250_000
_FIND = "SELECT key, id FROM {rows} CROSS JOIN series WHERE metric = ?1 AND key = column1"
_ADD = "INSERT INTO series (metric, id, key) SELECT ?1, * FROM {rows}"
_ADD_FIELDS = "INSERT INTO series_fields SELECT ?1, * FROM {rows}"


class TooManyKeys(StreamsketchError):
    """A metric has passed its `max_keys`."""


class SeriesIds:
    """Only for a store's one writer."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._remembered: defaultdict[str, dict[str, int]] = defaultdict(dict)
        self.counts = Counter(dict(connection.execute("SELECT metric, count(*) FROM series GROUP BY metric")))

    def find(self, metric: str, keys: list[str]) -> list[int | None]:
        if sum(map(len, self._remembered.values())) > _MOST_REMEMBERED:
            self._remembered.clear()
        remembered = self._remembered[metric]
        ids = list(map(remembered.get, keys))
        if len(remembered) == self.counts[metric] or None not in ids:
            return ids
        remembered.update(execute_for_rows(self._connection, _FIND, [metric], _unnumbered(keys, ids)))
        return list(map(remembered.get, keys))

    def find_or_add(self, metric: str, keys: list[str]) -> list[int]:
        ids = self.find(metric, keys)
        if None not in ids:
            return cast(list[int], ids)
        self._add(metric, _unnumbered(keys, ids))
        return list(map(self._remembered[metric].__getitem__, keys))

    def delete_unused(self, series: Iterable[tuple[str, str]]) -> None:
        for metric, key in series:
            for (series_id,) in self._connection.execute(
                """DELETE FROM series WHERE metric = ? AND key = ?
                   AND NOT EXISTS (SELECT 1 FROM snapshots WHERE series_id = series.id) RETURNING id""",
                (metric, key),
            ).fetchall():
                self.counts[metric] -= 1
                self._remembered[metric].pop(key, None)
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

    def _add(self, metric: str, keys: list[str]) -> None:
        ((first_id,),) = self._connection.execute("SELECT coalesce(max(id), 0) + 1 FROM series").fetchall()
        ids = list(range(first_id, first_id + len(keys)))
        execute_for_rows(self._connection, _ADD, [metric], ids, keys)
        fields = [(*field, number) for key, number in zip(keys, ids, strict=True) for field in key_fields(key).items()]
        if fields:
            execute_for_rows(self._connection, _ADD_FIELDS, [metric], *zip(*fields, strict=True))
        self.counts[metric] += len(keys)
        self._remembered[metric].update(zip(keys, ids, strict=True))


def _unnumbered(keys: list[str], ids: list[int | None]) -> list[str]:
    return list({key: None for key, series_id in zip(keys, ids, strict=True) if series_id is None})
