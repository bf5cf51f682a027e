"""Turns sketches made elsewhere into partials, refusing what would not merge with a metric's own."""

from collections.abc import Sequence

from streamsketch._config import Definition, Metric
from streamsketch._errors import FormatError, UsageError
from streamsketch._keys import key_text
from streamsketch._records.partials import PartialBatch
from streamsketch._records.sketch_files import SketchFile
from streamsketch._sketches.registry import family_of
from streamsketch._suggestions import suggestion
from streamsketch._time.parsing import Range, parse_time


class Destination:
    """One metric's one key in one base window."""

    def __init__(self, definition: Definition, metric: str, key: Sequence[str], time: str, now_ms: int) -> None:
        if metric not in definition.metrics:
            raise UsageError(f"--metric: unknown metric {metric}; {suggestion(metric, definition.metrics, 'metrics')}")
        self.name = metric
        self.family = family_of(definition.metrics[metric])
        self.fields = _key_fields(metric, self.family.metric, key)
        self.window = _window(definition, metric, time, now_ms)

    def partial(self, file: SketchFile, events: int | None) -> PartialBatch:
        """`events` is what count() gains by a sketch that does not know how many went into it."""
        if file.family.name != self.family.name:
            raise FormatError(f"holds a {file.family.name} sketch, and {self.name} is a {self.family.name} metric")
        # Merged as the window operator will, so that it cannot refuse the partial once it has been sent.
        sketch, known_events = self.family.imported(self.name, self.fields, file.data, file.record)
        events = known_events if events is None else events
        return PartialBatch.of_one(self.name, self.window[0], key_text(self.fields), events, sketch)


def _key_fields(name: str, metric: Metric, assignments: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for assignment in assignments:
        field, equals, value = assignment.partition("=")
        if not equals or field in fields or any("\ud800" <= character <= "\udfff" for character in value):
            raise UsageError(f"--key: got {assignment!r}, wants FIELD=VALUE in valid Unicode, once for each field")
        if field not in metric.by:
            raise UsageError(f"--key: {name} has no key field {field}; {suggestion(field, metric.by, 'key fields')}")
        fields[field] = value
    if missing := [field for field in metric.by if field not in fields]:
        raise UsageError(f"--key: {name} needs {' and '.join(f'--key {field}=VALUE' for field in missing)}")
    return fields


def _window(definition: Definition, metric: str, time: str, now_ms: int) -> Range:
    windows = definition.windows
    try:
        instant_ms = parse_time(time, windows.timezone, now_ms)
    except ValueError as wanted:
        raise UsageError(f"--at: got {time!r}, wants {wanted}") from None
    window = windows.grid.window(instant_ms)
    if instant_ms > now_ms + windows.max_future_ms:
        raise UsageError(f"--at: {time} is further ahead of the clock than windows.max_future")
    if window[1] <= definition.kept_from_ms(metric, now_ms):
        raise UsageError(f"--at: {time} is past windows.retention, so the sketch would be deleted at once")
    return window
