"""What the metrics of one topic need from an event, with all that they share listed once."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeVar

from streamsketch._config import Metric, Pipeline, ThetaMetric

KEY_PATH = "kafka.key"
HEADERS_PATH = "kafka.headers"
_T = TypeVar("_T")


class Item(NamedTuple):
    """A field, and how it enters a sketch."""

    field: str
    kind: Literal["string", "int64", "number"]
    hash: str = ""
    seed: int = 0


class PlannedMetric:
    def __init__(self, index: int, name: str, config: Metric, default_time: str | None) -> None:
        self.index = index
        self.name = name
        self.config = config
        self.time = config.time or default_time
        self.by = tuple(sorted(config.by))
        self.item = (
            Item(config.field, config.id_type, config.hash, config.seed)
            if isinstance(config, ThetaMetric)
            else Item(config.field, "number")
        )


class Grouping(NamedTuple):
    """Metrics that put an event under the same key and window."""

    time: str | None
    by: tuple[str, ...]
    metrics: list[PlannedMetric]


class Plan:
    def __init__(self, pipeline: Pipeline, topic: str | None) -> None:
        self.metrics = [
            PlannedMetric(index, name, config, pipeline.input.time)
            for index, (name, config) in enumerate(pipeline.metrics_of(topic).items())
        ]
        self.clocks = _distinct(metric.time for metric in self.metrics)
        self.items = _distinct(metric.item for metric in self.metrics)
        self.groupings = [
            Grouping(time, by, [metric for metric in self.metrics if (metric.time, metric.by) == (time, by)])
            for time, by in _distinct((metric.time, metric.by) for metric in self.metrics)
        ]
        self.fields = pipeline.fields_of(topic)
        self.slots = {path: slot for slot, path in enumerate(_distinct([None, *_prefixes(self.fields)]))}
        """A number for each path and each part of one that ends at a dot. None is the event itself."""
        self.edges = [
            (self.slots[parent], path if parent is None else path[len(parent) + 1 :], self.slots[path])
            for path in _distinct(_prefixes(self.fields))
            for parent in [None, *_prefixes([path])[:-1]]
        ]
        """From a slot, by a member's name, to a slot."""

    @property
    def key_slot(self) -> int | None:
        return self.slots.get(KEY_PATH)

    @property
    def record_slots(self) -> dict[int, str | None]:
        """The slots that a Kafka record can fill, each with the name of its header if it is one."""
        return {
            slot: path.removeprefix(HEADERS_PATH + ".") if path.startswith(HEADERS_PATH + ".") else None
            for path, slot in self.slots.items()
            if path and (path == KEY_PATH or path.startswith((KEY_PATH + ".", HEADERS_PATH + ".")))
        }


def _distinct(items: Iterable[_T]) -> list[_T]:
    return list(dict.fromkeys(items))


def _prefixes(paths: Iterable[str]) -> list[str]:
    return [path[:end] for path in paths for end, letter in enumerate(path + ".") if letter == "."]
