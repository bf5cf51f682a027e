"""NAME.snapshots: the whole sketch of one metric, key and window. The highest revision replaces the others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import pybase64

from streamsketch._keys import key_fields, read_key
from streamsketch._native.packed import Packed
from streamsketch._records import envelope
from streamsketch._records.envelope import typed
from streamsketch._sketches.registry import AnyFamily
from streamsketch._time import format_instant, to_instant


class SnapshotId(NamedTuple):
    metric: str
    key: str
    window: str
    """The window's size: "1h"."""
    start_ms: int


class Snapshot(NamedTuple):
    id: SnapshotId
    end_ms: int
    revision: int
    complete: bool
    events: int
    last_partial: int
    """The offset of the last record of partials that it holds, so that a replay can skip what is already in."""
    sketch: bytes


class WindowId(NamedTuple):
    """One window of one metric, with all its keys."""

    metric: str
    window: str
    start_ms: int
    end_ms: int


class SnapshotBatch(NamedTuple):
    """Snapshots of one metric and window, as columns."""

    window_id: WindowId
    complete: bool
    keys: Packed
    revisions: list[int]
    events: list[int]
    last_partials: list[int]
    sketches: Packed


def in_batches(snapshots: Iterable[Snapshot]) -> list[SnapshotBatch]:
    shared: defaultdict[tuple[str, str, int, int, bool], list[Snapshot]] = defaultdict(list)
    for each in snapshots:
        shared[each.id.metric, each.id.window, each.id.start_ms, each.end_ms, each.complete].append(each)
    batches = []
    for (metric, window, start_ms, end_ms, complete), rows in shared.items():
        ids, _, revisions, _, events, last_partials, sketches = map(list, zip(*rows, strict=True))
        window_id, keys = WindowId(metric, window, start_ms, end_ms), Packed([each.key.encode() for each in ids])
        batches.append(SnapshotBatch(window_id, complete, keys, revisions, events, last_partials, Packed(sketches)))
    return batches


def encode_id(snapshot_id: SnapshotId) -> bytes:
    """The record's Kafka key."""
    metric, key, window, start_ms = snapshot_id
    return orjson.dumps((metric, orjson.Fragment(key), window, format_instant(start_ms)))


def decode_id(data: bytes) -> SnapshotId:
    with envelope.reading("snapshot's key"):
        metric, key, window, start = orjson.loads(data)
        return SnapshotId(typed(metric, str), read_key(key), typed(window, str), _read_instant(start))


def encode_snapshots(batch: SnapshotBatch, family: AnyFamily) -> Iterator[tuple[bytes, bytes]]:
    """The Kafka key and value of each. A value describes its sketch, for readers with no sketch library."""
    (metric, window, start_ms, end_ms), complete, *columns = batch
    start, end = format_instant(start_ms), format_instant(end_ms)
    # One document is filled in again and again, since making it would cost as much as all the rest.
    document: dict[str, Any] = {"v": envelope.VERSION, "metric": metric, "key": None, "window": window}
    document |= {"start": start, "end": end, "revision": None, "complete": complete, "events": None}
    document |= {"last_partial": None, "type": family.name} | family.published_settings({})
    differs_by_key = bool(family.metric.overrides)
    dumps, fragment, to_base64, describe = orjson.dumps, orjson.Fragment, pybase64.b64encode_as_string, family.describe
    for key, document["revision"], document["events"], document["last_partial"], sketch in zip(*columns, strict=True):
        document["key"] = fields = fragment(key)
        if differs_by_key:
            document |= family.published_settings(key_fields(key))
        describe(sketch, document)
        document["sketch"], document["checksum"] = to_base64(sketch), envelope.checksum(sketch)
        yield dumps((metric, fields, window, start)), dumps(document)


def decode_snapshot(data: bytes) -> Snapshot:
    with envelope.reading("snapshot"):
        return read_snapshot(envelope.load(data))


def read_snapshot(document: dict[str, Any]) -> Snapshot:
    """For use inside `envelope.reading`."""
    sketch = pybase64.b64decode(document["sketch"], validate=True)
    envelope.verify(sketch, document["checksum"])
    return Snapshot(
        SnapshotId(
            typed(document["metric"], str),
            read_key(document["key"]),
            typed(document["window"], str),
            _read_instant(document["start"]),
        ),
        _read_instant(document["end"]),
        typed(document["revision"], int),
        typed(document["complete"], bool),
        typed(document["events"], int),
        typed(document["last_partial"], int),
        sketch,
    )


@lru_cache(maxsize=4096)
def _read_instant(text: str) -> int:
    return to_instant(datetime.fromisoformat(text))
