"""Partials made by hand, for testing what comes after ingest, and partials one by one, for testing ingest."""

from collections import namedtuple

from streamsketch import ReqSketch, ThetaSketch
from streamsketch._keys import key_text
from streamsketch._records.partials import PartialBatch

Partial = namedtuple("Partial", "metric key start_ms events sketch")


def users(start_ms, ids, metric="users", k=4096, seed=9001, **key):
    sketch = ThetaSketch(k=k, seed=seed)
    sketch.update_many(ids)
    sketch.rebuild()
    return PartialBatch.of_one(metric, start_ms, key_text(key), len(ids), sketch.to_bytes())


def latencies(start_ms, values, metric="latency", **key):
    sketch = ReqSketch()
    sketch.update_many(values)
    return PartialBatch.of_one(metric, start_ms, key_text(key), len(values), sketch.to_bytes())


def unbundled(bundles):
    return [
        Partial(metric, key.decode(), start_ms, events, sketch)
        for metric, start_ms, *columns in bundles
        for key, events, sketch in zip(*columns, strict=True)
    ]


def drain(ingest):
    """With single partials in place of bundles."""
    drained = ingest.drain()
    return drained._replace(partials=unbundled(drained.partials))
