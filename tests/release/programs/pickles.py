"""Makes pickles under one version, and says what they hold under either."""

import dataclasses
import importlib
import pickle
from datetime import UTC, datetime, timedelta

from streamsketch import ReqSketch, ThetaSketch, evaluate
from streamsketch_agents.client import Answer, Row, StreamsketchError, UsageError
from streamsketch_agents.topics import FormatError, Result, Snapshot

_START = datetime(2024, 3, 10, tzinfo=UTC)
_END = _START + timedelta(hours=1)


def make(kind):
    """Each sample's pickle in hex and its description, and for a sketch its description after more updates."""
    made = {}
    for name, value in SAMPLES[kind]():
        made[name] = {"pickle": pickle.dumps(value).hex(), "value": describe(value)}
        if isinstance(value, ThetaSketch | ReqSketch):
            made[name]["updated"] = describe(updated(value))
    return made


def make_references(paths):
    """A class or function is pickled as the place where it is defined."""
    return {path: pickle.dumps(named(path)).hex() for path in paths}


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def updated(sketch):
    sketch.update_many(range(4000, 12_000))
    sketch.update(-1)
    return sketch


def describe(value):
    if isinstance(value, ThetaSketch):
        fields = "k p algorithm hash seed estimate theta retained is_empty"
        return _fields(value, fields.split()) | {"bounds": list(value.bounds()), "bytes": value.to_bytes().hex()}
    if isinstance(value, ReqSketch):
        return _fields(value, ["k", "high_rank_accuracy", "n", "skipped"]) | {"bytes": value.to_bytes().hex()}
    if isinstance(value, Exception):
        return _fields(value, ["args"])
    if dataclasses.is_dataclass(value):
        return _fields(value, [field.name for field in dataclasses.fields(value)])
    if isinstance(value, list | tuple):
        return list(map(describe, value))
    return value.isoformat() if isinstance(value, datetime) else value


def _fields(value, names):
    return {"class": type(value).__name__} | {name: describe(getattr(value, name)) for name in names}


def _filled(sketch, count):
    sketch.update_many(range(count))
    return sketch


def _theta_sketches():
    for algorithm in ("quickselect", "kmv", "alpha"):
        for count in (0, 1, 100, 5000):
            for settings in ({}, {"p": 0.5, "hash": "xxh3", "seed": 7}):
                sketch = _filled(ThetaSketch(512, algorithm=algorithm, **settings), count)
                yield f"compact {algorithm} of {count} {settings}", sketch.compact()
                yield f"{algorithm} of {count} {settings}", sketch
    yield "difference", _filled(ThetaSketch(64), 5000) - _filled(ThetaSketch(), 2000)


def _req_sketches():
    for high_rank_accuracy in (True, False):
        for count in (0, 3, 30, 5000):
            sketch = _filled(ReqSketch(8, high_rank_accuracy, seed=count), count)
            sketch.update(float("nan"))
            yield f"{count} values, {high_rank_accuracy=}", sketch


def _values():
    # No two fields are equal, so that one which is read into another's place shows.
    numbers = "estimate lower upper retained theta n rank value stage period share share_lower share_upper"
    figures = {name: number for number, name in enumerate(numbers.split(), 2)}
    cohort = _START - timedelta(days=1)
    row = Row(start=_START, end=_END, by={"page": "/"}, exact=True, complete=False, cohort=cohort, **figures)
    theta, req = _filled(ThetaSketch(64), 1000), _filled(ReqSketch(seed=1), 1000)
    window = {"key": {"page": "/"}, "window": "1h", "start": _START, "end": _END, "revision": 3, "complete": True}
    yield "row", row
    yield "answer", Answer(rows=[row], warnings=["a warning"], plan="A")
    yield "result", Result(query="abandoned", expr="a - b", revision=2, row=row)
    yield "theta snapshot", Snapshot(metric="visitors", events=1000, sketch=theta, **window)
    yield "req snapshot", Snapshot(metric="latency", events=1000, sketch=req, **window)
    yield "evaluation", evaluate("a - b", {"a": theta, "b": _filled(ThetaSketch(), 300)})


def _errors():
    for error in (StreamsketchError, UsageError, FormatError):
        yield error.__name__, error("the cause; the remedy")


SAMPLES = {"theta": _theta_sketches, "req": _req_sketches, "values": _values, "errors": _errors}
