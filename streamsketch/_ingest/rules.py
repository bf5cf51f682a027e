"""The rules in full: what each metric makes of one event. The kernel takes the plain events, and leaves it the rest."""

import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from streamsketch._decode import values
from streamsketch._decode.calendar import Calendar
from streamsketch._decode.csv.cells import Cell
from streamsketch._decode.event import Event
from streamsketch._decode.json.documents import find
from streamsketch._decode.refusal import MAX_FAN_OUT, MAX_KEY_BYTES, Refusal
from streamsketch._decode.times import TimeRules
from streamsketch._ingest.aggregation import AggregatedMetric, Aggregation
from streamsketch._ingest.fold import RowFolder
from streamsketch._time import format_instant

_READERS: dict[str, Callable[[object], bytes | int | float | None]] = {
    "string": values.string_id,
    "int64": values.int64_id,
    "number": values.number,
}
_Fields = dict[str, list[object]]


class Verdict(NamedTuple):
    counted: list[str]
    skipped: dict[str, str]
    """The reason, by metric."""
    refused: dict[str, Refusal]
    fields_found: Collection[str]


class Rules:
    def __init__(self, aggregation: Aggregation, times: TimeRules, calendar: Calendar, folder: RowFolder) -> None:
        self._aggregation = aggregation
        self._times = times
        self._calendar = calendar
        self._folder = folder

    def count(self, event: Event, only_metrics: Collection[str] | None) -> Verdict:
        """Adds an event to each metric that takes it."""
        fields = self._pick(event)
        windows = {path: self._window_or_refusal(path, fields, event.stamp_ms) for path in self._aggregation.clocks}
        verdict = Verdict([], {}, {}, fields.keys())
        for metric in self._aggregation.metrics:
            if only_metrics is not None and metric.name not in only_metrics:
                continue
            try:
                if not _passes_where(metric, fields):
                    verdict.skipped[metric.name] = "filtered"
                elif not (items := _items(metric, fields)):
                    verdict.skipped[metric.name] = "no_value"
                elif isinstance(start_ms := windows[metric.time], Refusal):
                    verdict.refused[metric.name] = start_ms
                else:
                    self._folder.add(metric.index, start_ms, _keys(metric, fields, len(items)), items)
                    verdict.counted.append(metric.name)
            except Refusal as refusal:
                verdict.refused[metric.name] = refusal.with_traceback(None)
        return verdict

    def _pick(self, event: Event) -> _Fields:
        fields: _Fields = {}
        for path in self._aggregation.projection.fields:
            found = find(event.document, path)
            if found is None:
                found = find(event.record_fields, path)
            elif (comma := event.decimal_comma) is not None:
                found = [Cell(value.strip(" \t"), comma) if isinstance(value, str) else value for value in found]
            if found is not None:
                fields[path] = found
        return fields

    def _window_or_refusal(self, path: str | None, fields: _Fields, stamp_ms: int) -> int | Refusal:
        """The start of the event's window. A good time is progress even if no metric takes its event."""
        try:
            instant_ms = _stamp(stamp_ms) if path is None else self._instant(path, fields.get(path, []))
        except Refusal as refusal:
            return refusal.with_traceback(None)
        if instant_ms > self._folder.latest_allowed_ms:
            when = format_instant(instant_ms) if path else f"{instant_ms} ms"
            return Refusal("future_time", f"its time, {when}, is further ahead of the clock than windows.max_future")
        start_ms, end_ms = self._calendar.window(instant_ms)
        if end_ms <= self._folder.expired_through_ms:
            return Refusal("expired", f"its window, of {format_instant(start_ms)}, is past windows.retention")
        self._folder.newest_ms = max(self._folder.newest_ms, instant_ms)
        return start_ms

    def _instant(self, path: str, found: list[object]) -> int:
        if len(found) > 1:
            raise Refusal("invalid_time", f"{path}: got a list, wants one time")
        if not found or found[0] is None or values.is_choice(found[0], [""]):
            raise Refusal("no_time", f"{path}: the time is missing")
        try:
            return self._times.instant(found[0])
        except Refusal as refusal:
            raise _in_field(path, refusal) from None


def _stamp(stamp_ms: int) -> int:
    if stamp_ms < 0:
        raise Refusal("no_time", "the record has no timestamp: name a field in input.time")
    return stamp_ms


def _in_field(path: str, refusal: Refusal) -> Refusal:
    return Refusal(refusal.reason, f"{path}: {refusal.detail}")


def _passes_where(metric: AggregatedMetric, fields: _Fields) -> bool:
    return all(
        any(values.is_choice(value, choices) for value in fields.get(path) or [None])
        for path, choices in metric.config.where.items()
    )


def _items(metric: AggregatedMetric, fields: _Fields) -> list[bytes | int | float]:
    path, read = metric.item.field, _READERS[metric.item.kind]
    try:
        return [item for value in fields.get(path, []) if (item := read(value)) is not None]
    except Refusal as refusal:
        raise _in_field(path, refusal) from None


def _keys(metric: AggregatedMetric, fields: _Fields, item_count: int) -> list[tuple[bytes, ...]]:
    """Every combination of the values of the `by` fields, once."""
    choices = []
    for path in metric.by:
        try:
            choices.append({values.key_value(value).encode() for value in fields.get(path) or [None]})
        except Refusal as refusal:
            raise _in_field(path, refusal) from None
    if sum(max(map(len, texts)) for texts in choices) > MAX_KEY_BYTES:
        raise Refusal("invalid_key", f"{', '.join(metric.by)}: the key is over {MAX_KEY_BYTES >> 10} KB")
    key_count = math.prod(map(len, choices))
    if key_count > MAX_FAN_OUT or key_count * item_count > 100 * MAX_FAN_OUT:
        raise Refusal(
            "too_many_values",
            f"its lists make {key_count:,} keys of {item_count:,} items each, "
            f"and the limits are {MAX_FAN_OUT:,} keys and {100 * MAX_FAN_OUT:,} items in all",
        )
    return list(itertools.product(*choices))
