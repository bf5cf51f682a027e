"""Lengths of time, and the windows they cut the calendar into. An instant is an int: milliseconds since 1970 UTC."""

from streamsketch._time.grid import Grid
from streamsketch._time.instants import (
    EARLIEST_MS,
    END_OF_TIME,
    LATEST_MS,
    START_OF_TIME,
    format_instant,
    instant_in_zone,
    to_datetime,
    to_instant,
)
from streamsketch._time.spans import (
    DAY_MS,
    HOUR_MS,
    MINUTE_MS,
    WEEK_MS,
    Span,
    format_duration,
    parse_duration_ms,
    parse_retention_ms,
)

__all__ = [
    "DAY_MS",
    "EARLIEST_MS",
    "END_OF_TIME",
    "HOUR_MS",
    "LATEST_MS",
    "MINUTE_MS",
    "START_OF_TIME",
    "WEEK_MS",
    "Grid",
    "Span",
    "format_duration",
    "format_instant",
    "instant_in_zone",
    "parse_duration_ms",
    "parse_retention_ms",
    "to_datetime",
    "to_instant",
]
