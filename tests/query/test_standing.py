import random

import orjson
import pytest

from streamsketch._config import parse_pipeline
from streamsketch._errors import UsageError
from streamsketch._query.standing import Changes, changed_results, check_standing_queries
from streamsketch._records.results import decode_result, encode_result
from streamsketch._records.rows import row_document
from streamsketch._time import HOUR_MS, START_OF_TIME, to_instant
from streamsketch_agents._clock import now_ms
from streamsketch_agents._store.source import reading
from tests.support.stores import ask, buyers, config, fill, instant, latency, users

MARCH = instant("2024-03-01T00:00")
QUERIES = """
[queries]
hourly = { expr = "users - buyers" }
hopping = { expr = "users & buyers", window = "6h", step = "2h" }
returning = { expr = "users & users offset 1d", step = "3h" }
earlier = { expr = "count(buyers offset 5h)", window = "1d" }
monthly = { expr = "users - users offset 1mo", window = "2d", step = "1d" }
loyal = { expr = "users & buyers[2024-03-09]", step = "1d" }
fixed = { expr = "users[2024-03-09] - buyers[2024-03-10]" }
slow = { expr = "quantile(latency, 0.5, 0.9)", step = "1d" }
"""
TEXT = config('size = "1h"\ntimezone = "America/New_York"', QUERIES)
NAMES = list(parse_pipeline(TEXT).queries)


def results(store, name, changes=None):
    with reading(store) as source:
        return dict(changed_results(source, name, changes))


@pytest.mark.parametrize("seed", range(2))
def test_following_changes_gives_what_starting_afresh_does(tmp_path, seed):
    """Through a change of the clocks, with late events, gaps, and a watermark that moves on its own."""
    rng, store = random.Random(seed), tmp_path / "s.db"
    published = {name: {} for name in NAMES}
    newest_ms, watermark_ms = MARCH + 7 * 24 * HOUR_MS, START_OF_TIME
    for _ in range(12):
        newest_ms += rng.choice([0, 1, 2, 9, 30]) * HOUR_MS
        times = [newest_ms - rng.choice([0, 0, 1, 20, 29 * 24]) * HOUR_MS for _ in range(rng.randint(0, 4))]
        entries = [rng.choice([users, users, buyers, latency])(time, rng.sample(range(30), 9)) for time in times]
        changes = Changes({(metric, time, time + HOUR_MS) for metric, _, time, _ in entries}, watermark_ms)
        watermark_ms = max(watermark_ms, newest_ms + rng.randint(-3, 1) * HOUR_MS)
        fill(store, entries, TEXT, watermark_ms)
        for name in NAMES:
            published[name] |= results(store, name, changes)
            afresh = results(store, name)
            assert {key: afresh[key] for key in published[name]} == published[name], name
            assert all(key in published[name] for key, result in afresh.items() if result.row.complete), name
    assert sum(map(len, published.values())) > 40
    assert any(result.row.complete for rows in published.values() for result in rows.values())


def test_a_change_touches_only_the_rows_that_read_it(tmp_path):
    store = fill(tmp_path / "s.db", [users(MARCH + hour * HOUR_MS, [hour]) for hour in range(100)], TEXT, MARCH)
    window = MARCH + 50 * HOUR_MS, MARCH + 51 * HOUR_MS
    assert len(results(store, "hourly", Changes({("users", *window)}, MARCH))) == 1
    assert len(results(store, "hopping", Changes({("users", *window)}, MARCH))) <= 4
    assert results(store, "hopping", Changes({("latency", *window)}, MARCH)) == {}


def test_a_result_is_the_row_that_a_query_gives(tmp_path):
    store = fill(tmp_path / "s.db", [users(MARCH + HOUR_MS, range(9)), buyers(MARCH + 3 * HOUR_MS, range(4))], TEXT)
    rows = ask(store, "users & buyers", window="6h", step="2h", to="2024-03-01T09:00Z")["rows"]
    published = results(store, "hopping")
    assert [row_document(result.row) for result in published.values()] == rows
    key, result = next(iter(published.items()))
    assert orjson.loads(key) == ["hopping", rows[0]["from"], rows[0]["to"]]
    record = encode_result(result, 7)
    assert rows[0].pop("gap") is False
    assert orjson.loads(record) == {"v": 1, "query": "hopping", "expr": "users & buyers", "revision": 7, **rows[0]}
    assert decode_result(record) == (result, 7)


def test_each_quantile_has_its_own_key(tmp_path):
    store = fill(tmp_path / "s.db", [latency(MARCH, range(10))], TEXT)
    assert [orjson.loads(key)[3] for key in results(store, "slow")] == [0.5, 0.9]


def test_a_gap_of_decades_has_no_rows(tmp_path):
    store = fill(tmp_path / "s.db", [users(0, [1]), users(MARCH, [2])], TEXT.replace('size = "1h"', 'size = "1s"'))
    assert len(results(store, "hourly")) == 2


def test_a_row_that_reaches_past_retention_is_left_as_it_was(tmp_path):
    text = config('size = "1h"\nretention = "10h"', '[queries.q]\nexpr = "users"\nwindow = "6h"\nstep = "1h"')
    now = now_ms()
    store = fill(tmp_path / "s.db", [users(now - hour * HOUR_MS, [hour]) for hour in range(10)], text, now)
    starts = [to_instant(result.row.start) for result in results(store, "q").values()]
    assert now - 11 * HOUR_MS < min(starts) <= now - 9 * HOUR_MS


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ('expr = "users &"', "queries.q.expr: column 8"),
        ('expr = "user"', "queries.q.expr: .* did you mean users?"),
        ("expr = 'users{page=~\"(\"}'", "queries.q.expr: .* not a regular expression"),
        ('expr = "users[2024-13]"', "queries.q.expr: .* got '2024-13'"),
        ('expr = "users[now-1d..]"', "queries.q.expr: .* has no now"),
        ('expr = "users"\nstep = "90m"', "queries.q.step: got 90m"),
    ],
)
def test_a_wrong_standing_query_is_named(query, words):
    with pytest.raises(UsageError, match=words):
        check_standing_queries(parse_pipeline(config(rest=f"[queries.q]\n{query}")).definition)
