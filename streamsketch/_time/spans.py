"""Lengths of time as users write them: "30s", "1h", "3mo"."""

import re
from typing import NamedTuple

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
WEEK_MS = 7 * DAY_MS
_UNIT_MS = {"ms": 1, "s": 1000, "m": MINUTE_MS, "h": HOUR_MS, "d": DAY_MS, "w": WEEK_MS, "mo": 30 * DAY_MS}
_UNIT_MS["y"] = 366 * DAY_MS
_LONGEST_MS = 36_600 * DAY_MS
_LENGTH = re.compile(r"\s*([0-9]{1,15})\s*([A-Za-z]+)\s*")


def _split(text: str, units: tuple[str, ...]) -> tuple[int, str]:
    match = _LENGTH.fullmatch(text)
    # "1M" is a minute in some systems and a month in others, so it is not guessed.
    if not match or match[2] == "M" or match[2].lower() not in units:
        raise ValueError(f'a whole number and a unit ({", ".join(units)}), such as "30s" or "1h"')
    count, unit = int(match[1]), match[2].lower()
    if count * _UNIT_MS[unit] > _LONGEST_MS:
        raise ValueError("at most 100 years")
    return count, unit


def parse_duration_ms(text: str) -> int:
    """A fixed length of time. Like `Span.parse`, raises a ValueError that says what it wants."""
    count, unit = _split(text, ("ms", "s", "m", "h", "d", "w"))
    return count * _UNIT_MS[unit]


def parse_retention_ms(text: str) -> int:
    """Months and years are taken at their longest, so that nothing is deleted sooner than the calendar says."""
    count, unit = _split(text, ("ms", "s", "m", "h", "d", "w", "mo", "y"))
    if count == 0:
        raise ValueError("an amount above zero")
    return count // 12 * _UNIT_MS["y"] + count % 12 * 31 * DAY_MS if unit == "mo" else count * _UNIT_MS[unit]


def format_duration(length_ms: int) -> str:
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if length_ms % _UNIT_MS[unit] == 0)
    return f"{length_ms // _UNIT_MS[unit]}{unit}"


class Span(NamedTuple):
    """The size of a window. Days, weeks and months follow the calendar, so their length varies."""

    length: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Span":
        length, unit = _split(text, ("s", "m", "h", "d", "w", "mo"))
        if length == 0:
            raise ValueError("a length above zero")
        return cls(length, unit)

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"

    @property
    def nominal_ms(self) -> int:
        """The length on a clock that never changes, a month taken as 30 days."""
        return self.length * _UNIT_MS[self.unit]

    def is_made_of(self, part: "Span") -> bool:
        """Whether every window of this size is a whole number of windows of size `part`."""
        if self.unit == part.unit:
            return self.length % part.length == 0
        if part.unit in ("w", "mo"):
            return False
        # Weeks and months begin at a midnight that is no multiple of their length.
        return (DAY_MS if self.unit in ("w", "mo") else self.nominal_ms) % part.nominal_ms == 0
