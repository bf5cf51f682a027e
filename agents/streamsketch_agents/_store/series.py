"""Numbers each metric's keys, and keeps count of them."""

import sqlite3
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable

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
        self._promised: defaultdict[str, KeyMap] = defaultdict(KeyMap)
        """Keys that have been given room, and are not stored yet."""
        self._unsure: set[str] = set()
        """Metrics for which some of those may be stored after all."""
        self._stored_since_admitting: set[str] = set()
        self.counts = Counter(dict(connection.execute("SELECT metric, count(*) FROM series GROUP BY metric")))

    def find(self, metric: str, keys: Packed) -> list[int]:
        return self._recall(metric, keys).ids(keys)

    def find_or_add(self, metric: str, keys: Packed) -> list[int]:
        remembered = self._recall(metric, keys)
        if new := remembered.absent(keys):
            remembered.add(new, self._add(metric, list(map(bytes.decode, new))))
        self._stored_since_admitting.add(metric)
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

    def admit(self, metric: str, keys: Packed, limit: int, exactly: bool) -> tuple[int, Packed]:
        """A key has its room from now, though it is stored only once it has been emitted."""
        if metric in self._stored_since_admitting:
            self._stored_since_admitting.remove(metric)
            self._forget_stored(metric, self._remembered[metric])
        new = self._promised[metric].absent(self._remembered[metric].keys.absent(keys))
        promised_count = len(self._promised[metric])
        # Far from the limit, it does no harm to take a key that is merely not remembered for a new one.
        if exactly or self.counts[metric] + promised_count + len(new) > limit or promised_count > _MOST_REMEMBERED:
            if metric in self._unsure:
                self._forget_stored(metric, self._recall(metric, self._promised[metric].keys))
                self._unsure.remove(metric)
            new = self._recall(metric, new).keys.absent(new)
        elif new:
            self._unsure.add(metric)
        room = min(len(new), max(0, limit - self.counts[metric] - len(self._promised[metric])))
        self._promised[metric].extend(new if room == len(new) else new.pick(range(room)))
        return room, new.pick(range(room, len(new)))

    def _forget_stored(self, metric: str, stored: _Remembered) -> None:
        unstored = stored.keys.absent(self._promised.pop(metric, KeyMap()).keys)
        self._promised[metric].extend(unstored)
        if unstored and len(stored.keys) < self.counts[metric]:
            self._unsure.add(metric)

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
