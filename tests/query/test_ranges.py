import pytest

from streamsketch._errors import UsageError
from streamsketch._time import HOUR_MS
from streamsketch_agents._clock import now_ms
from tests.support.stores import ask, buyers, config, estimates, fill, instant, users


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Day n of March has the ids n to n + 9."""
    entries = [users(f"2024-03-{day:02}T00:00", range(day, day + 10)) for day in range(1, 32)]
    entries += [users("2024-04-01T05:00", range(35, 50)), buyers("2024-03-05T00:00", [5])]
    return fill(tmp_path_factory.mktemp("ranges") / "shop.db", entries, watermark_ms=instant("2024-04-01T00:00"))


def spans(store, expr, **options):
    return [(row["from"], row["to"], row["estimate"]) for row in ask(store, expr, **options)["rows"]]


def hourly_store(path, zone, first, hours):
    entries = [users(instant(first) + hour * HOUR_MS, [hour]) for hour in range(hours)]
    return fill(path, entries, config(f'size = "1h"\nrollups = ["1d"]\ntimezone = "{zone}"'))


@pytest.mark.parametrize(
    ("expr", "count"),
    [
        ("users[2024]", 49),
        ("users[2024-03]", 40),
        ("users[2024-03-02]", 10),
        ("users[2024-04-01T05]", 15),
        ("users[2024-04-01T04]", 0),
        ("users[2024-03-02..2024-03-04]", 11),
        ("users[2024-03-31..]", 19),
        ("users[..2024-03-02]", 10),
        ("users[2024-03] & users[2024-04]", 6),
        ("users[2024-04] offset 1mo", 40),
    ],
)
def test_an_operand_may_have_its_own_period(store, expr, count):
    assert estimates(store, expr) == [count]


@pytest.mark.parametrize(
    "start",
    [
        "2024-03-30",
        "2024/3/30",
        "2024-03-30 00:00",
        "2024-03-30t00:00:00.000z",
        "2024-03-30T01:00+01:00",
        "2024-03-30T01:00:00 01:00",
        "20240330",
        "1711756800",
        "1711756800000",
    ],
)
def test_spellings_of_one_time_give_one_range(store, start):
    assert spans(store, "users", start=start) == [("2024-03-30T00:00:00Z", "2024-04-01T06:00:00Z", 20)]


def test_offset_moves_each_rows_range_back(store):
    assert estimates(store, "users & users offset 7d", start="2024-03-07", to="2024-03-10", step="1d") == [0, 3, 3]


def test_a_range_that_cuts_a_window_is_widened_and_shown(store):
    document = ask(store, "users", start="2024-03-02T00:30", to="2024-03-03T00:01")
    (row,), (warning,) = document["rows"], document["warnings"]
    assert (row["from"], row["to"], row["estimate"]) == ("2024-03-02T00:00:00Z", "2024-03-03T01:00:00Z", 11)
    assert warning.endswith("to [2024-03-02T00:00:00Z..2024-03-03T01:00:00Z]")


def test_steps_are_aligned_as_windows_of_their_size(store):
    assert spans(store, "users", step="1mo") == [
        ("2024-03-01T00:00:00Z", "2024-04-01T00:00:00Z", 40),
        ("2024-04-01T00:00:00Z", "2024-05-01T00:00:00Z", 15),
    ]
    assert spans(store, "users", step="1w")[0] == ("2024-02-26T00:00:00Z", "2024-03-04T00:00:00Z", 12)


def test_a_window_reaches_back_from_the_end_of_each_step(store):
    assert spans(store, "users", start="2024-03-10", to="2024-03-12", step="1d", window="7d") == [
        ("2024-03-04T00:00:00Z", "2024-03-11T00:00:00Z", 16),
        ("2024-03-05T00:00:00Z", "2024-03-12T00:00:00Z", 16),
    ]


def test_a_row_is_complete_once_the_watermark_passes_all_it_reads(store):
    def complete(expr):
        return [row["complete"] for row in ask(store, expr, step="1mo")["rows"]]

    assert complete("users") == [True, False]
    assert complete("users & users[2024-04]") == [False, False]


def test_a_range_before_a_metric_began_is_warned_of(store):
    began = "the range reaches before buyers began, at 2024-03-05T00:00:00Z"
    assert ask(store, "buyers", start="2024-03-04")["warnings"] == [began]
    assert ask(store, "users - buyers")["warnings"] == [began]
    assert ask(store, "buyers", step="1mo")["warnings"] == []


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_a_day_follows_daylight_saving(tmp_path, day, hours):
    store = hourly_store(tmp_path / "s.db", "America/New_York", f"{day[:8]}01T00:00", 24 * 12)
    assert estimates(store, f"users[{day}]") == [hours]
    assert estimates(store, "users", start=day, step="1d")[:2] == [hours, 24]
    assert estimates(store, "users offset 1d", start=day, step="1d")[:2] == [24, hours]


def test_the_two_one_oclock_hours_are_apart(tmp_path):
    store = hourly_store(tmp_path / "s.db", "America/New_York", "2024-11-03T00:00", 12)
    assert spans(store, "users", start="2024-11-03T01:00", to="2024-11-03T02:00", step="1h") == [
        ("2024-11-03T05:00:00Z", "2024-11-03T06:00:00Z", 1),
        ("2024-11-03T06:00:00Z", "2024-11-03T07:00:00Z", 1),
    ]


def test_hours_in_kolkata_start_on_the_local_hour(tmp_path):
    store = hourly_store(tmp_path / "s.db", "Asia/Kolkata", "2024-03-10T00:00", 12)
    assert spans(store, "users[2024-03-10T09]") == [("2024-03-10T03:30:00Z", "2024-03-10T04:30:00Z", 1)]


def test_windows_past_retention_are_not_read_even_before_they_are_deleted(tmp_path):
    now = now_ms()
    entries = [users(now - 72 * HOUR_MS, [1]), users(now - 2 * HOUR_MS, [2, 3])]
    text = config('size = "1h"\nrollups = ["1mo"]\nretention = "1d"')
    store = fill(tmp_path / "s.db", entries, text, now_ms=lambda: now - 60 * HOUR_MS)
    document = ask(store, "users", start="now-7d")
    assert document["rows"][0]["estimate"] == 2
    assert [warning.split(":")[0] for warning in document["warnings"]] == ["the range reaches past retention"]
    assert estimates(store, "count(users)") == [2]


@pytest.mark.parametrize(
    ("expr", "options", "words"),
    [
        ("users", {"start": "03/04/2024"}, "from: got '03/04/2024', wants a time such as"),
        ("users", {"to": "0001"}, "to: got '0001'"),
        ("users", {"start": "2024-03", "to": "2024-03"}, "from must be before to"),
        ("users", {"step": "90m"}, "step: got 90m, wants a whole number of the stored 1h windows"),
        ("users", {"window": "1M"}, "window: got '1M'"),
        ("users[2024-13]", {}, "column 7: got '2024-13'"),
        ("users[2024-04..2024-03]", {}, "ends after it starts"),
        ("(" * 30 + "users" + ") offset 1200mo" * 30, {}, "before the year 1000"),
    ],
)
def test_a_wrong_range_says_what_it_wants(store, expr, options, words):
    with pytest.raises(UsageError, match=words):
        ask(store, expr, **options)
