"""Counts the keys that a store has no room for under one key, so that their metric's total stays right."""

from contextlib import suppress
from functools import lru_cache
from itertools import count

from streamsketch._keys import OVERFLOW_PREFIX, encode_key
from streamsketch._native.packed import Packed
from streamsketch._records.partials import PartialBatch
from streamsketch._records.routing import partition_of
from streamsketch._sketches.registry import AnyFamily


def with_overflow(
    partials: PartialBatch, surplus: set[bytes], family: AnyFamily, partition: int, partitions: int
) -> tuple[PartialBatch, int]:
    """With the surplus keys' partials as one, and their number of events. A damaged one stays, to be refused."""
    key = _overflow_key(partials.metric, family.metric.by, partition, partitions)
    aggregator, held, events = family.aggregators.of(key), None, 0
    kept = []
    for place, (its_key, its_events, sketch) in enumerate(zip(*partials[2:], strict=True)):
        if its_key in surplus:
            with suppress(ValueError):
                held = aggregator.merge(held, sketch)
                events += its_events
                continue
        kept.append(place)
    if held is None:
        return partials, 0
    metric, start_ms, keys, counts, sketches = partials.pick(kept)
    merged = Packed([*keys, key]), [*counts, events], Packed([*sketches, aggregator.to_bytes(held)])
    return PartialBatch(metric, start_ms, *merged), events


@lru_cache(maxsize=1024)
def _overflow_key(metric: str, by: tuple[str, ...], partition: int, partitions: int) -> bytes:
    """Every snapshot must be in the partition that its key hashes to, so numbers are tried until one is."""
    keys = (encode_key(dict.fromkeys(by, f"{OVERFLOW_PREFIX}{number})")) for number in count())
    return next(key for key in keys if partition_of(metric.encode(), key, partitions) == partition)
