"""Stores filled with chosen ids and numbers, and questions put to them."""

from datetime import datetime

import numpy as np
import orjson

from streamsketch import ReqSketch, ThetaSketch
from streamsketch._config import parse_pipeline
from streamsketch._keys import key_text
from streamsketch._records.partials import PartialBatch
from streamsketch._time import END_OF_TIME, to_instant
from streamsketch_agents._embedded import Embedded
from streamsketch_agents._store.answering import answer

METRICS = """
[metrics.users]
type = "theta"
field = "user"
by = ["page", "country"]

[metrics.buyers]
type = "theta"
field = "user"

[metrics.latency]
type = "req"
field = "ms"
by = ["page"]
"""


def instant(text):
    return to_instant(datetime.fromisoformat(text if "+" in text[10:] or "-" in text[10:] else text + "+00:00"))


def config(windows='size = "1h"', rest=""):
    return f'name = "shop"\n[windows]\n{windows}\n{METRICS}\n{rest}'


def users(time, items, page="/", country="DE"):
    return "users", {"page": page, "country": country}, time, items


def buyers(time, items):
    return "buyers", {}, time, items


def latency(time, values, page="/"):
    return "latency", {"page": page}, time, values


def fill(path, entries, text=None, watermark_ms=END_OF_TIME, **embedded_options):
    """Each entry is a metric, a key, a time, and the items of its events."""
    pipeline = parse_pipeline(text or config())
    with Embedded(pipeline, path, **embedded_options) as embedded:
        embedded.add([_partial(pipeline, *entry) for entry in entries])
        embedded.commit(watermark_ms)
    return path


def ask(path, expr, route="query", **options):
    """`start` stands for `from`, and a list repeats its parameter."""
    named = {"expr": expr} | {"from" if name == "start" else name: value for name, value in options.items()}
    pairs = [(name, str(one)) for name, value in named.items() for one in (value if type(value) is list else [value])]
    body = answer(path, route, pairs)
    return body if route == "export" else orjson.loads(body)


def estimates(path, expr, **options):
    return [row["estimate"] for row in ask(path, expr, **options)["rows"]]


def _partial(pipeline, name, key, time, items):
    metric = pipeline.metrics[name]
    if metric.type == "theta":
        sketch = ThetaSketch(*metric.k_and_p(key), hash=metric.hash, seed=metric.seed)
    else:
        sketch = ReqSketch(metric.k, metric.high_rank_accuracy, seed=1)
    sketch.update_many(np.arange(items.start, items.stop) if isinstance(items, range) else items)
    start_ms = pipeline.windows.grid.floor(instant(time) if isinstance(time, str) else time)
    return PartialBatch.of_one(name, start_ms, key_text(key), len(items), sketch.to_bytes())
