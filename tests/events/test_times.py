from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from streamsketch._decode.refusal import Refusal
from streamsketch._decode.times import read_time
from streamsketch._ingest.operator import Ingest
from streamsketch._time import to_instant
from tests.support.events import HOUR_START_MS, NOW_MS, encoded, from_lines, pipeline

MIDNIGHT_MS = 1_699_920_000_000


def instant(value, **settings):
    """The time that the operator reads, which must be what the rules alone read."""
    config = pipeline(input={"time": "ts", **settings})
    ingest = Ingest(config, None)
    ingest.add_json_lines(encoded([{"ts": value, "user": "a"}])[0], 1, 2 * NOW_MS)
    time_ms = read_time(value, config.input.time_format, config.input.timezone)
    assert ingest.drain().times == (time_ms, time_ms + 1)
    return time_ms


def test_every_usual_spelling_falls_in_one_window():
    times = [1700000000, 1700000000000, "1700000000", 1700000000.5, "2023-11-14 22:13:20", "2023-11-14T23:13:20+01:00"]
    drained = from_lines(pipeline(input={"time": "ts"}), [{"ts": ts, "user": "a"} for ts in times])
    assert [(partial.start_ms, partial.events) for partial in drained.partials] == [(HOUR_START_MS, 6)]


@pytest.mark.parametrize(
    "value",
    [
        *(1700000000, 1700000000000, 1700000000000999, 1700000000000999999, "1.7e9", "1.7E+12", " 1700000000 "),
        *("2023-11-14T22:13:20Z", "2023-11-14t22:13:20z", "2023-11-14 22:13:20.000999999", "2023-11-14 22:13:20,0"),
        *("2023-11-14 23:13:20 +0100", "2023-11-14T17:13:20-05", "2023-11-15T03:43:20+05:30", "20231114T221320Z"),
        *("2023-11-14 22:13:20 UTC", "2023-11-14 23:13:20 +0100 CET", "2023-11-14T23:13:20+01:00[Europe/Paris]"),
        *("2023/11/14 22:13:20", "2023.11.14 22:13:20", "2023-11-14  22:13:20", "2023-W46-2T22:13:20"),
        *("Tue, 14 Nov 2023 22:13:20 GMT", "14/Nov/2023:23:13:20 +0100", "Tue Nov 14 22:13:20 2023"),
        *("Tue Nov 14 14:13:20 PST 2023", "November 14, 2023 10:13:20 PM", "14-Nov-2023 22:13:20"),
        *("Tue Nov 14 2023 23:13:20 GMT+0100 (Central European Standard Time)", "Nov 14, 2023, 10:13:20\u202fp.m."),
        *("14/11/2023 22:13:20", "11/14/2023 10:13:20 PM", "14.11.2023 22:13:20"),
        *(20231114221320, "20231114221320000"),
    ],
)
def test_spellings_of_one_instant(value):
    assert instant(value) == NOW_MS


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (20231114, MIDNIGHT_MS),
        ("2023-11-14", MIDNIGHT_MS),
        ("2023-11-13T24:00:00", MIDNIGHT_MS),
        (202311142213, NOW_MS - 20_000),
        (1700000000.123, NOW_MS + 123),
        ("2023-11-14T22:13:20.12Z", NOW_MS + 120),
        ("2016-12-31T23:59:60Z", 1_483_228_799_000),
        ("1969-12-31T23:59:59.5Z", -500),
        (65, 65_000),
        (-1.5, -1500),
    ],
)
def test_other_instants(value, expected):
    assert instant(value) == expected


@pytest.mark.parametrize(
    "value", ["01/02/2023", "1.2.2023 10:00", "14/11/23", 14112023, 1022023, 231114, 202311, 45244.5]
)
def test_what_could_be_two_dates_is_refused_with_the_setting_to_change(value):
    with pytest.raises(Refusal, match="input.time_format") as refused:
        read_time(value, None, ZoneInfo("UTC"))
    assert refused.value.reason == "ambiguous_time"


def test_a_spreadsheet_day_is_refused_with_a_remedy_that_works():
    with pytest.raises(Refusal, match=r"got 45244\.5, .* save the column as dates"):
        read_time(45244.5, None, ZoneInfo("UTC"))


@pytest.mark.parametrize(
    "value", ["soon", "2023-02-30", "2023-11-14 25:00", "2023-11-14 22:13 CST", "0001-01-01T00:00:00Z", 1e30, True, {}]
)
def test_what_is_no_time_is_rejected(value):
    (letter,) = from_lines(pipeline(input={"time": "ts"}), [{"ts": value, "user": "a"}]).dead_letters
    assert (letter.reason, letter.detail[:8]) == ("invalid_time", "ts: got ")


@pytest.mark.parametrize(
    ("time_format", "value", "expected"),
    [
        ("%d/%m/%Y %H:%M", "01/02/2023 3:04", datetime(2023, 2, 1, 3, 4, tzinfo=UTC)),
        ("%m/%d/%y %I:%M %p", "01/02/23 3:04 PM", datetime(2023, 1, 2, 15, 4, tzinfo=UTC)),
        ("%d/%b/%Y:%T %z", "01/FEB/2023:03:04:05 +0100", datetime(2023, 2, 1, 2, 4, 5, tzinfo=UTC)),
        ("%Y-%d-%m", "2023-01-02", datetime(2023, 2, 1, tzinfo=UTC)),
        ("%Y%m%d%H", 2023020103, datetime(2023, 2, 1, 3, tzinfo=UTC)),
        ("%d/%m/%Y", "2023-02-01T00:00:00Z", datetime(2023, 2, 1, tzinfo=UTC)),
        ("%d/%m/%Y %H:%M", "13.02.2023", datetime(2023, 2, 13, tzinfo=UTC)),
        ("epoch_ms", 5000, datetime(1970, 1, 1, 0, 0, 5, tzinfo=UTC)),
        ("epoch_s", 20231114, datetime(1970, 8, 23, 3, 45, 14, tzinfo=UTC)),
    ],
)
def test_a_time_format_comes_first(time_format, value, expected):
    assert instant(value, time_format=time_format) == to_instant(expected)


@pytest.mark.parametrize("time_format", ["dd/MM/yyyy", "%H:%M", "%Y-%M-%d", "%Y %Y %m", "%Y-%m-%d %I:%M", "%Q"])
def test_a_time_format_that_would_misread_is_refused(time_format):
    with pytest.raises(ValueError, match="time_format"):
        pipeline(input={"time_format": time_format})


@pytest.mark.parametrize(
    ("wall", "utc"),
    [
        ("2024-03-10 01:59:59.999", "2024-03-10T06:59:59.999Z"),
        ("2024-03-10 02:30:00", "2024-03-10T07:30:00Z"),
        ("2024-03-10 03:00:00", "2024-03-10T07:00:00Z"),
        ("2024-11-03 01:30:00", "2024-11-03T05:30:00Z"),
        ("2024-11-03 02:00:00", "2024-11-03T07:00:00Z"),
        ("2024-11-03 02:00:00Z", "2024-11-03T02:00:00Z"),
    ],
)
def test_a_time_without_an_offset_is_in_the_input_zone(wall, utc):
    assert instant(wall, timezone="America/New_York") == to_instant(datetime.fromisoformat(utc))
