"""Times and periods as users write them in a query."""

import re
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from streamsketch._time import EARLIEST_MS, LATEST_MS, Grid, Span, instant_in_zone, to_instant

Range = tuple[int, int]
"""From one instant up to, and not including, another."""


_CALENDAR = re.compile(r"([0-9]{4})(?:[-/]([0-9]{1,2})(?:[-/]([0-9]{1,2})(?:[T ]([0-9]{2}))?)?)?", re.IGNORECASE)
_CALENDAR_SPANS = (Span(12, "mo"), Span(1, "mo"), Span(1, "d"), Span(1, "h"))
_RELATIVE = re.compile(r"now(?:\s*([-+])(.+))?", re.IGNORECASE)
_EPOCH = re.compile(r"0|[0-9]{9,14}(\.[0-9]+)?")
_FIRST_EPOCH_MS = 10**11
# A + that was not escaped in a URL arrives as a space.
_LOST_PLUS = re.compile(r"(:[0-9]{2}(?:\.[0-9]+)?) ([0-9]{2}:?[0-9]{2})$")


def hull(spans: Sequence[Range]) -> Range:
    return min(start for start, _ in spans), max(end for _, end in spans)


def is_relative(text: str) -> bool:
    return "now" in text.lower()


def parse_time(text: str, zone: ZoneInfo, now_ms: int) -> int:
    """A year, month, day or hour stands for its start. Raises a ValueError that says what it wants."""
    text = text.strip()
    if relative := _RELATIVE.fullmatch(text):
        sign, length = relative.groups()
        return Grid(Span.parse(length), zone).shift(now_ms, int(f"{sign}1")) if sign else now_ms
    try:
        if calendar := _CALENDAR.fullmatch(text):
            year, month, day, hour = calendar.groups()
            instant_ms = to_instant(datetime(int(year), int(month or 1), int(day or 1), int(hour or 0), tzinfo=zone))
        elif _EPOCH.fullmatch(text):
            instant_ms = round(float(text) * (1 if float(text) >= _FIRST_EPOCH_MS else 1000))
        else:
            moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+\2", text.upper()))
            instant_ms = instant_in_zone(moment, zone)
    except ValueError:
        raise ValueError("a time such as 2024-03, 2024-03-10, 2024-03-10T14:30+01:00 or now-7d") from None
    if not EARLIEST_MS <= instant_ms <= LATEST_MS:
        raise ValueError("a time between the years 1000 and 9000")
    return instant_ms


def parse_period(text: str, zone: ZoneInfo, now_ms: int) -> tuple[int | None, int | None]:
    """A year, month, day or hour, or FROM..TO, where either end may be left out."""
    if ".." in text:
        start, end = (parse_time(part, zone, now_ms) if part.strip() else None for part in text.split("..", 1))
        if start is not None and end is not None and start >= end:
            raise ValueError("a period that ends after it starts (the end is not included)")
        return start, end
    if not (calendar := _CALENDAR.fullmatch(text)):
        raise ValueError("a year, month, day or hour (2024, 2024-03, 2024-03-10, 2024-03-10T14), or FROM..TO")
    span = _CALENDAR_SPANS[sum(part is not None for part in calendar.groups()) - 1]
    return Grid(span, zone).window(parse_time(text, zone, now_ms))
