"""NAME.partials: the sketches of a batch of events, bundled so that many small ones cost one Kafka record."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple, TypeVar

import pybase64

from streamsketch._kernel.routing import partitions_of, split_column
from streamsketch._records import envelope
from streamsketch._records.envelope import typed

_RECORD_BYTES = 512 * 1024
# Each may wake a full sketch from the store, and the window agent checks its memory only between records.
_RECORD_PARTIALS = 2000
# In a record: a bundle's names and checksum; and a partial's numbers, commas and quotes.
_BUNDLE_OVERHEAD_BYTES, _PARTIAL_OVERHEAD_BYTES = 400, 40
_T = TypeVar("_T")


class Bundle(NamedTuple):
    """Partials of one metric and base window, as columns. A partial is the sketch of some of one key's events."""

    metric: str
    start_ms: int
    keys: list[str]
    events: list[int]
    sketches: list[bytes]
    """DataSketches bytes."""

    def cut(self, start: int, end: int) -> "Bundle":
        return self._replace(
            keys=self.keys[start:end], events=self.events[start:end], sketches=self.sketches[start:end]
        )

    def without(self, keys: Collection[str]) -> "Bundle":
        if not keys:
            return self
        kept = [key not in keys for key in self.keys]
        columns = (
            list(compress(self.keys, kept)),
            list(compress(self.events, kept)),
            list(compress(self.sketches, kept)),
        )
        return Bundle(self.metric, self.start_ms, *columns)

    def by_partition(self, partitions: int) -> dict[int, "Bundle"]:
        owners = partitions_of(self.metric, self.keys, partitions)
        parts = zip(
            split_column(self.keys, owners, partitions),
            split_column(self.events, owners, partitions),
            split_column(self.sketches, owners, partitions),
            strict=True,
        )
        return {owner: Bundle(self.metric, self.start_ms, *part) for owner, part in enumerate(parts) if part[0]}


class Progress(NamedTuple):
    """An input partition's watermark. It travels behind the partials that it covers."""

    topic: str
    partition: int
    watermark_ms: int
    inputs: dict[str, int]
    """How many partitions each input topic has, so that one that has not yet spoken is waited for."""
    behind: bool = False
    """It has a backlog, so more partials will follow at once."""


def in_records(bundles: Iterable[Bundle]) -> Iterator[list[Bundle]]:
    """Cuts and gathers bundles into what each record holds. One passes half a megabyte only when a sketch does."""
    record: list[Bundle] = []
    room_bytes, room_partials = _RECORD_BYTES, _RECORD_PARTIALS
    for bundle in bundles:
        # Escaped, a character of a key takes at most four bytes.
        sizes = [
            4 * len(key) + len(sketch) * 4 // 3 + _PARTIAL_OVERHEAD_BYTES
            for key, sketch in zip(bundle.keys, bundle.sketches, strict=True)
        ]
        ends = [0, *accumulate(sizes)]
        start = 0
        while start < len(bundle.keys):
            fitting = bisect_left(ends, ends[start] + room_bytes - _BUNDLE_OVERHEAD_BYTES, start) - 1
            end = min(fitting, start + room_partials)
            if end <= start and record:
                yield record
                record, room_bytes, room_partials = [], _RECORD_BYTES, _RECORD_PARTIALS
                continue
            end = max(end, start + 1)
            record.append(bundle.cut(start, end))
            room_bytes -= ends[end] - ends[start] + _BUNDLE_OVERHEAD_BYTES
            room_partials, start = room_partials - (end - start), end
    if record:
        yield record


def encode_partials(bundles: Iterable[Bundle]) -> Iterator[bytes]:
    return (envelope.dump({"partials": list(map(_write_bundle, record))}) for record in in_records(bundles))


def encode_progress(progress: Progress) -> bytes:
    return envelope.dump({"progress": progress._asdict()})


def decode_partials(data: bytes) -> list[Bundle] | Progress:
    with envelope.reading("record of partials"):
        document = envelope.load(data)
        if progress := document.get("progress"):
            return Progress(
                typed(progress["topic"], str),
                typed(progress["partition"], int),
                typed(progress["watermark_ms"], int),
                {topic: typed(count, int) for topic, count in progress["inputs"].items()},
                typed(progress["behind"], bool),
            )
        return list(map(_read_bundle, document["partials"]))


def _write_bundle(bundle: Bundle) -> dict[str, object]:
    sketches = b"".join(bundle.sketches)
    return bundle._asdict() | {
        "sketches": pybase64.b64encode_as_string(sketches),
        "sizes": list(map(len, bundle.sketches)),
        "checksum": envelope.checksum(sketches),
    }


def _read_bundle(entry: dict[str, Any]) -> Bundle:
    sketches = pybase64.b64decode(entry["sketches"], validate=True)
    envelope.verify(sketches, entry["checksum"])
    keys, events, sizes = _column(entry["keys"], str), _column(entry["events"], int), _column(entry["sizes"], int)
    if not len(keys) == len(events) == len(sizes) or sum(sizes) != len(sketches):
        raise ValueError("its keys, events, sizes and sketches do not tally")
    if keys and not 0 <= min(events + sizes) <= max(events) < 2**63:
        raise ValueError("a count of events or a size is out of range")
    cut = [sketches[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
    return Bundle(typed(entry["metric"], str), typed(entry["start_ms"], int), keys, events, cut)


def _column(values: list[Any], kind: type[_T]) -> list[_T]:
    if set(map(type, typed(values, list))) - {kind}:
        raise TypeError(f"a column holds something other than {kind.__name__}")
    return values
