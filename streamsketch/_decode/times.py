"""How a field's value reads as a time. The kernel's time_scan.h has quick twins for the usual spellings."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from streamsketch._config import Pipeline
from streamsketch._config.input import EPOCH_FORMATS
from streamsketch._decode.refusal import Refusal, shown
from streamsketch._decode.values import key_value
from streamsketch._time import DAY_MS, EARLIEST_MS, LATEST_MS, instant_in_zone, to_datetime, to_instant

_LONGEST_TEXT = 100
_REMEDY = 'set input.time_format, such as "%d/%m/%Y %H:%M"'

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
# Only the abbreviations that mean one thing. CST and IST, for example, each name several zones.
_ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "jst": 9}

_EPOCH = re.compile(r"([+-]?)([0-9]+)(?:[.,]([0-9]+))?(?:[eE]\+?([0-9]{1,2}))?")
_YEAR_LAST = re.compile(r"%([dm])\W%[dm]\W%[Yy]")
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"(?: ?(?P<zone>[a-z]{1,4}))??(?: ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?: [a-z]{3,5})?)?"
_REST = rf"(?:(?:t|,? |:|_| at ){_CLOCK}{_ZONE}|z)?(?: ?(?:\[[\w/+-]+\]|\([\w ]+\)))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_SPELLINGS = [
    re.compile(_WEEKDAY + pattern, re.A)
    for pattern in (
        rf"(?P<year>\d{{4}})([-/.])(?P<month>\d\d?|[a-z]{{3,9}})\2(?P<day>\d\d?){_REST}",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d){_REST}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?P<month>[a-z]{{3,9}})\.?,?[ /-]?(?P<year>\d{{4}}){_REST}",
        rf"(?P<month>[a-z]{{3,9}})\.?[ -](?P<day>\d\d?)(?:st|nd|rd|th)?,?[ -](?P<year>\d{{4}}){_REST}",
        rf"(?P<month>[a-z]{{3}}) (?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<one>\d\d?)([-/.])(?P<other>\d\d?)\2(?P<year>\d{{4}}|\d\d){_REST}",
    )
]


def read_time(value: object, time_format: str | None, zone: ZoneInfo) -> int:
    """The instant that a value names. `zone` is that of times written without an offset."""
    try:
        instant_ms = _instant(value, time_format, zone)
    except Refusal as refusal:
        if refusal.reason == "ambiguous_time":
            raise
        instant_ms = None
    except (ValueError, OverflowError):
        instant_ms = None
    if instant_ms is None:
        if time_format and time_format not in EPOCH_FORMATS:
            raise Refusal("invalid_time", f'got {shown(value)}, which does not fit input.time_format "{time_format}"')
        raise Refusal("invalid_time", f"got {shown(value)}, wants ISO 8601 or an epoch number; for others {_REMEDY}")
    # Programs write the years 1 and 9999 for "never", and windows there would run off the calendar.
    if not EARLIEST_MS <= instant_ms < LATEST_MS:
        raise Refusal("invalid_time", f"got {shown(value)}, which is not between the years 1000 and 9000")
    return instant_ms


def _instant(value: object, time_format: str | None, zone: ZoneInfo) -> int | None:
    if isinstance(value, datetime):
        return instant_in_zone(value, zone)
    if isinstance(value, date):
        return to_instant(datetime(value.year, value.month, value.day, tzinfo=zone))
    text = " ".join(key_value(value).split())
    if len(text) > _LONGEST_TEXT:
        return None
    if time_format and time_format not in EPOCH_FORMATS:
        with suppress(ValueError):
            return instant_in_zone(datetime.strptime(text, time_format), zone)  # noqa: DTZ007
    if epoch := _EPOCH.fullmatch(text):
        sign, whole, fraction, shift = epoch[1], epoch[2], epoch[3] or "", int(epoch[4] or 0)
        whole, fraction = whole + fraction[:shift].ljust(shift, "0"), fraction[shift:].rstrip("0")
        digits = EPOCH_FORMATS.get(time_format or "")
        if digits is None and not sign and (spelled := _date_in_digits(whole, fraction, zone)) is not None:
            return spelled
        if digits is None:
            digits = 3 * sum(int(whole) >= 10**size for size in (11, 14, 17))
        thousandths: int = int(sign + whole + fraction[:3].ljust(3, "0")) // 10**digits
        return thousandths
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.lower()):
            return _spelled_instant(match.groupdict(), text, time_format or "", zone)
    return instant_in_zone(datetime.fromisoformat(text), zone)


def _is_date(year: str, month: str, day: str) -> bool:
    with suppress(ValueError):
        return 1900 <= date(int(year), int(month), int(day)).year <= 2100
    return False


def _date_in_digits(whole: str, fraction: str, zone: ZoneInfo) -> int | None:
    """As an epoch number, each of these would fall in the 1970s or centuries from now."""
    if len(whole) in (8, 12, 14, 17) and _is_date(whole[:4], whole[4:6], whole[6:8]):
        with suppress(ValueError):
            return instant_in_zone(
                datetime.fromisoformat(f"{whole[:8]}T{whole[8:14]:0<6}.{whole[14:] or fraction}0"), zone
            )
    full = whole.zfill(len(whole) + len(whole) % 2)
    first, second, third = full[:2], full[2:4], full[4:8]
    if len(full) in (8, 12, 14):
        is_doubtful = _is_date(third, second, first) or _is_date(third, first, second)
    elif len(whole) == 6:
        is_doubtful = _is_date("20" + first, second, third) or _is_date(whole[:4], third, "1")
        is_doubtful |= _is_date("20" + third, second, first) or _is_date("20" + third, first, second)
    elif fraction and 30_000 <= int(whole) < 60_000:
        raise Refusal(
            "ambiguous_time",
            f"got {whole}.{fraction}, which may be a spreadsheet's days since 1900: save the column as dates, "
            'or if these are seconds set input.time_format = "epoch_s"',
        )
    else:
        return None
    if is_doubtful:
        raise Refusal(
            "ambiguous_time",
            f'got {whole}, which may be a date or an epoch time: set input.time_format, such as "%d%m%Y" or "epoch_s"',
        )
    return None


def _month_and_day(parts: dict[str, str], text: str, time_format: str) -> tuple[int, int]:
    """From a date that has its year last, and that `time_format` did not fit."""
    one, other = int(parts["one"]), int(parts["other"])
    month, day = sorted((one, other))
    order = _YEAR_LAST.search(time_format)
    if len(parts["year"]) == 2 or (month != day and day <= 12):
        remedy = f'it does not fit input.time_format "{time_format}"' if order else _REMEDY
        raise Refusal("ambiguous_time", f"got {shown(text)}, whose day and month could be swapped: {remedy}")
    if order and month <= 12 < day and (order[1] == "d") != (one == day):
        # Taking it would hide that the format is wrong, and has swapped every date up to the 12th.
        raise Refusal(
            "ambiguous_time",
            f'got {shown(text)}, whose day and month are the other way round from input.time_format "{time_format}"',
        )
    return month, day


def _spelled_instant(parts: dict[str, str], text: str, time_format: str, zone: tzinfo) -> int | None:
    if "one" in parts:
        month, day = _month_and_day(parts, text, time_format)
    else:
        month, day = _MONTHS.get(parts["month"]) or int(parts["month"]), int(parts["day"])
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p") if hour <= 12 else 99
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        zone = timezone(offset if parts["sign"] == "+" else -offset)
    elif parts["zone"]:
        if parts["zone"] not in _ZONE_HOURS:
            return None
        zone = timezone(timedelta(hours=_ZONE_HOURS[parts["zone"]]))
    elif text[-1] in "Zz":
        zone = UTC
    elif text[-1] in "])":
        return None
    milliseconds = int((parts["fraction"] or "")[:3].ljust(3, "0"))
    # 24:00 is the end of a day, and a leap second belongs to the minute that it ends.
    days = int((hour, minute, second, milliseconds) == (24, 0, 0, 0))
    moment = datetime(int(parts["year"]), month, day, hour - 24 * days, minute, second - (second == 60), tzinfo=zone)
    return to_instant(moment + timedelta(days=days)) + milliseconds


class TimeRules:
    """What the kernel's calendar needs to know, and what it asks when it does not."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._format = pipeline.input.time_format
        self.zone = pipeline.input.timezone
        self.grid = pipeline.windows.grid
        self.subsecond_digits = EPOCH_FORMATS.get(self._format or "")
        self.strptime_format = self._format if self.subsecond_digits is None else None

    def instant(self, value: object) -> int:
        return read_time(value, self._format, self.zone)

    def instant_or_none(self, text: str) -> int | None:
        with suppress(Refusal):
            return self.instant(text)
        return None

    def offsets_of_day(self, midnight_ms: int) -> tuple[int, int, int]:
        """For one day on the zone's wall clock: its first offset, the wall time of any change, and its last offset."""
        low, high = midnight_ms, midnight_ms + DAY_MS - 1
        first, last = self._offset_ms(low), self._offset_ms(high)
        while first != last and high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._offset_ms(middle) == first else (low, middle)
        return first, high, last

    def _offset_ms(self, wall_ms: int) -> int:
        return wall_ms - to_instant(to_datetime(wall_ms).replace(tzinfo=self.zone))
