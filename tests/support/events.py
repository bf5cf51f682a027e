"""Small pipelines, and what the ingest operator makes of a few events."""

import orjson

from streamsketch import ReqSketch, ThetaSketch
from streamsketch._config import Pipeline
from streamsketch._ingest.operator import Ingest
from tests.support.batches import records
from tests.support.partials import drain

NOW_MS = 1_700_000_000_000
HOUR_START_MS = 1_699_999_200_000


def pipeline(windows=(), input=(), **metrics):
    """By default, hourly distinct `user` at the record's own timestamp."""
    return Pipeline.model_validate(
        {
            "name": "test",
            "input": {"topics": ["events"], **dict(input)},
            "windows": {"size": "1h", **dict(windows)},
            "metrics": metrics or {"users": theta()},
        }
    )


def theta(field="user", **settings):
    return {"type": "theta", "field": field, **settings}


def req(field="ms", **settings):
    return {"type": "req", "field": field, **settings}


def encoded(events):
    return [orjson.dumps(event) if isinstance(event, dict) else event for event in events]


def from_lines(config, events, now_ms=NOW_MS):
    ingest = Ingest(config, None)
    ingest.add_json_lines(b"\n".join(encoded(events)) + b"\n", 1, now_ms)
    return drain(ingest)


def from_kafka(config, events, schemas=None, **options):
    ingest = Ingest(config, "events", schemas)
    ingest.add_records(records(encoded(events), **options), 3, NOW_MS)
    return drain(ingest)


def sketch_of(*ids, **settings):
    sketch = ThetaSketch(**settings)
    sketch.update_many(ids)
    sketch.rebuild()
    return sketch.to_bytes()


def by_key(drained, metric="users"):
    """Each key's sketch bytes. A key is given as its values."""
    return {tuple(orjson.loads(p.key).values()): p.sketch for p in drained.partials if p.metric == metric}


def numbers_in(partial):
    sketch = ReqSketch.from_bytes(partial.sketch)
    return [sketch.quantile((rank + 0.5) / sketch.n) for rank in range(sketch.n)]


def reasons(drained):
    return [letter.reason for letter in drained.dead_letters]
