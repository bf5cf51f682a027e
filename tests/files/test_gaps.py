"""What a store of files says of input that a metric has missed, and what a slip in its config costs."""

import json
import time

import pytest

from streamsketch._config import parse_pipeline
from streamsketch._time import DAY_MS, END_OF_TIME
from streamsketch_agents._embedded import Embedded
from tests.support import partials
from tests.support.ingesting import CONFIG, Shop, invoke
from tests.support.stores import ask

AGAIN = '[metrics.again]\ntype = "theta"\nfield = "user"\n'
NOW_MS = int(time.time()) * 1000


def visits(hour, users, path="/"):
    return lines({"time": f"2024-01-31T{hour}:30:00Z", "user": user, "path": path} for user in users)


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def daily(days, user="ann"):
    return lines({"time": NOW_MS - day * DAY_MS, "user": user, "path": "/"} for day in range(days))


def keeping(retention):
    return CONFIG.replace('size = "1h"', f'size = "1h"\nretention = "{retention}"')


def figures(shop, expr, **scope):
    return [(row["estimate"], row["gap"]) for row in ask(shop.store, expr, **scope)["rows"]]


@pytest.fixture
def late_metric(tmp_path):
    """`again` equals `users`, and has missed the first file."""
    shop = Shop(tmp_path)
    shop.add(visits(10, range(100)), name="first")
    shop.write("shop.toml", CONFIG + AGAIN)
    shop.add(visits(11, range(50)), name="second")
    return shop


def test_only_rows_that_read_what_a_metric_missed_have_a_gap(late_metric):
    assert figures(late_metric, "users - again", step="1h") == [(100, True), (0, False)]
    assert figures(late_metric, "users", step="1h") == [(100, False), (50, False)]
    assert ask(late_metric.store, "users - again")["warnings"][0] == (
        "again lacks events from 2024-01-31T10:00:00Z to 2024-01-31T11:00:00Z: they were ingested without it; ingest "
        "those files again"
    )


def test_a_late_event_does_not_end_a_gap_but_the_missed_file_does(late_metric):
    late_metric.add(visits(10, [0]), name="late")
    assert figures(late_metric, "users - again", step="1h") == [(99, True), (0, False)]
    late_metric.ingest(late_metric.folder / "first")
    assert figures(late_metric, "users - again", step="1h") == [(0, False), (0, False)]


def test_a_file_that_has_grown_since_ends_its_gap_too(late_metric):
    late_metric.add(visits(10, range(120)), name="first")
    assert figures(late_metric, "again", step="1h") == [(120, False), (50, False)]


def test_a_metric_that_was_out_has_a_gap_for_just_that_time(tmp_path):
    shop = Shop(tmp_path)
    for hour, config in [(10, CONFIG + AGAIN), (11, CONFIG), (12, CONFIG + AGAIN)]:
        shop.write("shop.toml", config)
        shop.add(visits(hour, range(hour)), name=f"{hour}.json")
    assert figures(shop, "again", step="1h") == [(10, False), (0, True), (12, False)]


@pytest.mark.parametrize("added_first", [True, False])
def test_a_change_of_topics_undoes_no_gap(tmp_path, added_first):
    shop = Shop(tmp_path)
    shop.add(visits(10, range(9)), "--topic", "events")
    for config in [CONFIG + AGAIN] * added_first + [CONFIG.replace('"events"', '"other"') + AGAIN]:
        invoke("apply", shop.write("shop.toml", config), "--store", shop.store)
    assert figures(shop, "users - again") == [(9, True)]


def test_a_file_given_as_two_topics_is_a_gap_in_a_later_metric_of_either(tmp_path):
    config = CONFIG + AGAIN + 'topics = ["orders"]\n'
    shop = Shop(tmp_path, config)
    for topic in ("events", "orders"):
        shop.add(visits(10, range(9)), "--topic", topic)
    assert figures(shop, "users & again") == [(9, False)]
    later = '[metrics.later]\ntype = "theta"\nfield = "user"\ntopics = ["orders"]\n'
    invoke("apply", shop.write("shop.toml", config + later), "--store", shop.store)
    assert figures(shop, "later") == [(0, True)]


def test_groups_that_are_missing_for_a_gap_are_warned_of(tmp_path):
    shop = Shop(tmp_path, CONFIG + "max_keys = 1\n")
    shop.add(visits(10, [1], "/a"), name="first")
    shop.add(visits(10, [2], "/b"), name="second")
    answer = ask(shop.store, 'users{path=~"/[ab]"}', by="path")
    assert [row["by"] for row in answer["rows"]] == [{"path": "/a"}]
    assert "users lacks keys" in answer["warnings"][0]


def test_files_without_a_metrics_field_leave_it_no_gap(tmp_path):
    shop = Shop(tmp_path, CONFIG + '[metrics.buyers]\ntype = "theta"\nfield = "buyer"\n')
    orders = shop.write("orders", lines([{"time": "2024-01-31T10:00:00Z", "buyer": "ann"}]))
    shop.ingest(orders, shop.write("visits", visits(10, range(5))))
    assert figures(shop, "users | buyers") == [(6, False)]


@pytest.mark.parametrize("question", [["query", "again"], ["funnel", "users", "again"]], ids=lambda each: each[0])
def test_tables_and_csv_show_a_gap(late_metric, question):
    table = invoke(*question, "--store", late_metric.store)
    assert table.stdout.splitlines()[0].split()[-1] == "gap"
    assert "again lacks events" in table.stderr
    header, *_, last = invoke(*question, "--store", late_metric.store, "--format", "csv").stdout.splitlines()
    assert dict(zip(header.split(","), last.split(","), strict=True))["gap"] == "true"


def test_a_table_with_no_gap_has_no_such_column(late_metric):
    assert "gap" not in invoke("query", "users", "--store", late_metric.store).stdout


def test_keys_past_max_keys_keep_the_total_right_and_give_the_rest_a_gap(tmp_path):
    shop = Shop(tmp_path, CONFIG + "max_keys = 2\n" + AGAIN)
    shop.add(visits(10, range(3), "/a") + visits(10, range(4), "/b"), name="first")
    said = shop.add(visits(11, range(10, 15), "/c") + visits(11, range(20, 26), "/d") + visits(11, [1], "/a"))
    assert "max_keys of 2" in said and 'the field "path"' in said
    assert figures(shop, "users") == figures(shop, "again") == [(15, False)]
    assert figures(shop, 'users{path="/c"}', step="1h") == [(0, False), (0, True)]
    assert figures(shop, 'users{path!="/a"}', step="1h")[1][1]
    rows = ask(shop.store, "users", by="path")["rows"]
    assert {row["by"]["path"]: (row["estimate"], row["gap"]) for row in rows} == {
        "/a": (3, False),
        "/b": (4, False),
        "(overflow)": (11, True),
    }


def test_a_key_that_is_let_in_later_keeps_its_gap(tmp_path):
    shop = Shop(tmp_path, CONFIG + "max_keys = 1\n")
    shop.add(visits(10, [1], "/a"), name="first")
    shop.add(visits(10, [2, 3], "/b"), name="second")
    shop.write("shop.toml", CONFIG)
    shop.add(visits(10, [4], "/b") + visits(11, [5], "/b"), name="third")
    assert figures(shop, 'users{path="/b"}', step="1h") == [(1, True), (1, False)]


def test_a_shorter_retention_is_announced_and_apply_carries_it_out(tmp_path):
    shop = Shop(tmp_path, keeping("1y"))
    shop.add(daily(30), name="first")
    shop.write("shop.toml", keeping("36h"))
    said = shop.add(daily(1, "bob"), name="second")
    assert "will delete the windows of users" in said and "apply --yes" in said
    assert shop.answer("count(users)") == 31

    refused = invoke("apply", shop.config, "--store", shop.store, status=1).stderr
    assert "deletes the windows of users" in refused and "(27 days)" in refused
    assert shop.answer("count(users)") == 31
    invoke("apply", shop.config, "--store", shop.store, "--yes")
    assert len(shop.sketches()) == 2


def test_a_longer_retention_takes_old_events_again_and_remembers_what_was_deleted(tmp_path):
    shop = Shop(tmp_path, keeping("13mo"))
    shop.add(daily(10), name="first")
    invoke("apply", shop.write("shop.toml", keeping("36h")), "--store", shop.store, "--yes")
    shop.write("shop.toml", keeping("13mo"))
    shop.add(daily(30, "bob"), name="second")
    assert figures(shop, "count(users)") == [(32, True)]
    assert figures(shop, "count(users)", **{"from": "now-26h"}) == [(4, False)]


def test_a_metric_has_a_retention_of_its_own(tmp_path):
    shop = Shop(tmp_path, keeping("36h") + AGAIN + 'retention = "1y"\n')
    shop.add(daily(30))
    assert (shop.answer("count(users)"), shop.answer("count(again)")) == (2, 30)


@pytest.mark.parametrize("others", ["", AGAIN + 'retention = "1y"\n'], ids=["rejected", "skipped"])
def test_events_refused_as_too_old_are_a_gap_once_retention_has_grown(tmp_path, others):
    shop = Shop(tmp_path, keeping("36h") + others)
    shop.add(daily(6))
    invoke("apply", shop.write("shop.toml", keeping("30d") + others), "--store", shop.store)
    assert figures(shop, "count(users)", **{"from": "now-7d"}) == [(2, True)]
    assert figures(shop, "count(users)", **{"from": "now-26h"}) == [(2, False)]


def test_apply_deletes_nothing_by_the_clock_alone(tmp_path):
    pipeline = parse_pipeline(keeping("30d"))
    with Embedded(pipeline, tmp_path / "shop.db", lambda: 40 * DAY_MS) as store:
        store.add([partials.users(39 * DAY_MS, [1], path="/")])
        store.commit(END_OF_TIME)
    shop = Shop(tmp_path, keeping("30d") + AGAIN)
    invoke("apply", shop.config, "--store", shop.store)
    assert len(shop.sketches()) == 1


def test_a_clock_that_is_ahead_deletes_nothing(tmp_path):
    pipeline, hour_ms = parse_pipeline(keeping("30d")), NOW_MS // 3_600_000 * 3_600_000
    for now_ms, user in [(NOW_MS, 1), (NOW_MS + 40 * DAY_MS, None), (NOW_MS, 2)]:
        with Embedded(pipeline, tmp_path / "shop.db", lambda now_ms=now_ms: now_ms) as store:
            store.add([partials.users(hour_ms - DAY_MS, [user], path="/")] if user else [])
            store.commit(END_OF_TIME)
    assert figures(Shop(tmp_path), "users") == [(2, False)]


def test_apply_makes_no_store_at_a_misspelt_path(tmp_path):
    shop = Shop(tmp_path)
    invoke("apply", shop.config, "--store", shop.store, status=1)
    assert not shop.store.exists()


@pytest.mark.parametrize("algorithm", ["alpha", "kmv"])
def test_another_algorithm_is_said_to_store_the_same_sketches_and_does(tmp_path, algorithm):
    usual, other = Shop(tmp_path / "usual"), Shop(tmp_path / "other", CONFIG + f'algorithm = "{algorithm}"\n')
    events = visits(10, range(20_000))
    assert "warning" not in usual.add(events)
    assert f'metrics.users.algorithm: "{algorithm}" stores the same sketches as the default' in other.add(events)
    assert other.sketches() == usual.sketches()
