"""Cuts time into half-open windows of one size, by the wall clock of one zone.

A window begins when the wall clock reads a multiple of the size, counted from 1970 (weeks from a Monday), or jumps
over one. When the clock is put back, windows shorter than a day begin again in the repeated time, so the two 01:00
hours stay apart, while a day is simply longer.
"""

import calendar
from collections.abc import Iterator
from datetime import UTC
from zoneinfo import ZoneInfo

from streamsketch._time.instants import MILLISECOND, to_datetime, to_instant
from streamsketch._time.spans import DAY_MS, Span

_FIRST_MONDAY_MS = 4 * DAY_MS


class Grid:
    """Wall times here are instants too: what the zone's clocks read, taken as if it were UTC."""

    def __init__(self, span: Span, zone: ZoneInfo) -> None:
        self.span = span
        self.zone = zone
        self._whole_days = span.nominal_ms % DAY_MS == 0
        # A zone has an offset apart from any date only if its clocks never change.
        offset = zone.utcoffset(None)
        self._fixed_offset_ms = None if offset is None else offset // MILLISECOND

    def window(self, instant_ms: int) -> tuple[int, int]:
        """The start and end of the window that holds an instant."""
        if (offset_ms := self._fixed_offset_ms) is not None:
            wall_start = self._floor_wall(instant_ms + offset_ms)
            return wall_start - offset_ms, self._move_wall(wall_start, 1) - offset_ms
        wall_start = self._floor_wall(self._wall(instant_ms))
        wall_end = self._move_wall(wall_start, 1)
        edges = self._edges(wall_start) + self._edges(wall_end) + self._edges_of_change(instant_ms)
        if max(edges) <= instant_ms:
            # The clock was put back over midnight, and the next day has already begun.
            edges += self._edges(self._move_wall(wall_end, 1))
        return max(edge for edge in edges if edge <= instant_ms), min(edge for edge in edges if edge > instant_ms)

    def floor(self, instant_ms: int) -> int:
        return self.window(instant_ms)[0]

    def ceil(self, instant_ms: int) -> int:
        start, end = self.window(instant_ms)
        return start if start == instant_ms else end

    def windows(self, from_ms: int, to_ms: int) -> Iterator[tuple[int, int]]:
        """Every window that overlaps [from_ms, to_ms)."""
        while from_ms < to_ms:
            start, from_ms = self.window(from_ms)
            yield start, from_ms

    def shift(self, instant_ms: int, spans: int) -> int:
        """Moves by whole spans. Days, weeks and months keep the time of day; shorter units are elapsed time."""
        if self.span.unit in ("s", "m", "h"):
            return instant_ms + spans * self.span.nominal_ms
        return self._edges(self._move_wall(self._wall(instant_ms), spans))[0]

    def _offset_ms(self, instant_ms: int) -> int:
        offset = to_datetime(instant_ms, self.zone).utcoffset()
        return offset // MILLISECOND if offset else 0

    def _wall(self, instant_ms: int) -> int:
        return instant_ms + self._offset_ms(instant_ms)

    def _floor_wall(self, wall_ms: int) -> int:
        if self.span.unit == "mo":
            moment = to_datetime(wall_ms)
            first = to_instant(moment.replace(day=1, hour=0, minute=0, second=0, microsecond=0))
            return _add_months(first, -(((moment.year - 1970) * 12 + moment.month - 1) % self.span.length))
        origin_ms = _FIRST_MONDAY_MS if self.span.unit == "w" else 0
        return wall_ms - (wall_ms - origin_ms) % self.span.nominal_ms

    def _move_wall(self, wall_ms: int, spans: int) -> int:
        if self.span.unit == "mo":
            return _add_months(wall_ms, spans * self.span.length)
        return wall_ms + spans * self.span.nominal_ms

    def _edges(self, wall_ms: int) -> list[int]:
        """The instants at which a window begins for this wall time."""
        moment = to_datetime(wall_ms, UTC).replace(tzinfo=self.zone)
        first, second = to_instant(moment), to_instant(moment.replace(fold=1))
        if first > second:
            return [self._clock_change(second, first)]
        return [first] if first == second or self._whole_days else [first, second]

    def _edges_of_change(self, instant_ms: int) -> list[int]:
        """The edges on either side of the clock being put back within one window's length of an instant."""
        before, after = instant_ms - self.span.nominal_ms, instant_ms + self.span.nominal_ms
        if self._whole_days or self._offset_ms(before) <= self._offset_ms(after):
            return []
        change = self._clock_change(before, after)
        last_old, first_new = self._floor_wall(self._wall(change - 1)), self._floor_wall(self._wall(change) - 1)
        return self._edges(last_old) + self._edges(self._move_wall(first_new, 1))

    def _clock_change(self, before_ms: int, after_ms: int) -> int:
        """The first instant with the offset that holds at `after_ms`."""
        new_offset_ms = self._offset_ms(after_ms)
        while after_ms - before_ms > 1:
            middle_ms = (before_ms + after_ms) // 2
            if self._offset_ms(middle_ms) == new_offset_ms:
                after_ms = middle_ms
            else:
                before_ms = middle_ms
        return after_ms


def _add_months(wall_ms: int, months: int) -> int:
    moment = to_datetime(wall_ms)
    year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    day = min(moment.day, calendar.monthrange(year, month + 1)[1])
    return to_instant(moment.replace(year=year, month=month + 1, day=day))
