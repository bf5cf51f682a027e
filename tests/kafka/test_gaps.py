"""Input that a metric has missed shows as `gap` on the rows that it touches, and on no others."""

import json

import pytest

from streamsketch_agents.client import Client
from tests.kafka.asking import AGAIN, DAY, HOUR, MINUTE, daily_visits, now_ms, settled, visits, warnings, with_gaps
from tests.support import command
from tests.support.deployment import NOON_MS, USERS, event
from tests.support.log_faults import corrupt, send_oversized

pytestmark = pytest.mark.slow


def hour(number):
    return NOON_MS + number * HOUR


def test_a_metric_added_in_mid_window_has_a_gap_up_to_the_end_of_that_window(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", ts=NOON_MS - days * DAY) for days in (60, 30)] + visits(range(100)))
    settled(worker).stop()
    deployment.configure(USERS + AGAIN + '[queries.lost]\nexpr = "users - again"\nstep = "1h"')
    worker = deployment.worker().wait_ready()
    deployment.send(visits(range(100, 200), ts=NOON_MS + 30 * MINUTE) + visits(range(50), ts=hour(1)))
    afternoon = {"step": "1h", "from": "2023-11-15T12:00:00Z"}
    assert with_gaps(settled(worker), "users - again", **afternoon) == [(100, True), (0, False)]
    assert with_gaps(worker, "users", **afternoon) == [(200, False), (50, False)]
    assert with_gaps(worker, "again", step="1mo") == [(0, True), (0, True), (150, True)]
    assert "again lacks events before 2023-11-15T13:00:00Z" in warnings(worker, "users - again")

    deployment.send([event("late", ts=NOON_MS - 60 * DAY)])
    assert with_gaps(settled(worker), "again", step="1mo") == [(1, True), (0, True), (150, True)]

    answer = Client(worker.url).query("users - again", step="1h", start=afternoon["from"])
    assert [row.gap for row in answer.rows] == [True, False]
    table = command.run("query", "users - again", "--url", worker.url)
    assert "gap" in table.stdout
    assert "again lacks events" in table.stderr

    def published():
        rows = deployment.latest("results").values()
        return {row["from"]: (row["estimate"], row.get("gap", False)) for row in rows}

    worker.wait(lambda: "2023-11-15T13:00:00Z" in published())
    assert [published()[f"2023-11-15T{at}:00:00Z"] for at in (12, 13)] == [(100, True), (0, False)]
    noon = next(row for row in deployment.latest("results").values() if row["from"] == afternoon["from"])
    assert noon["warnings"] == [
        "again lacks events from 2023-11-15T12:00:00Z to 2023-11-15T13:00:00Z: it began counting after them"
    ]


def test_events_that_one_metric_found_too_old_are_its_gap_once_its_retention_has_grown(deployment):
    deployment.configure(USERS + AGAIN + 'retention = "36h"')
    worker = deployment.worker()
    deployment.send(daily_visits(6))
    Client(worker.url).wait()
    deployment.configure(USERS + AGAIN)
    deployment.run("apply")
    worker.wait_logged('following definition 2: changes metrics.again.retention from "36h" to unset')
    assert with_gaps(settled(worker), "users - again") == [(4, True)]
    assert with_gaps(worker, "users - again", **{"from": "now-26h"}) == [(0, False)]


def test_status_tells_of_a_coming_deletion_and_of_an_overflow(deployment):
    deployment.configure(USERS + "max_keys = 1")
    worker = deployment.worker().wait_ready()
    deployment.send(daily_visits(6))
    settled(worker).stop()
    deployment.configure(USERS + 'max_keys = 1\nretention = "2d"')
    worker = deployment.worker(state_dir=worker.state_dir).wait_ready()
    deployment.send([event("ann", ts=now_ms() + 30 * MINUTE, page="/other")])
    status = json.loads(settled(worker).get("/v1/status")[1])
    deletion, overflow = status["warnings"]
    assert 'retention = "2d" will delete the windows of users' in deletion
    assert "users lacks keys" in overflow
    assert (status["definition"], worker.metric("overflow_events_total")) == (2, 1)


def test_a_metric_that_was_out_for_an_hour_has_a_gap_in_that_hour(deployment):
    for number, metrics in enumerate([USERS + AGAIN, USERS, USERS + AGAIN]):
        deployment.configure(metrics)
        worker = deployment.worker().wait_ready()
        deployment.send(visits(range(100), ts=hour(number)))
        settled(worker)
        if number < 2:
            worker.stop()
    assert with_gaps(worker, "again", step="1h") == [(100, False), (0, True), (100, False)]
    assert with_gaps(worker, "users", step="1h") == [(100, False)] * 3
    assert "it was out of the config" in warnings(worker, "again")


def test_offsets_that_kafka_deleted_unread_are_a_gap_for_good(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send(visits(range(50), ts=hour(-5)) + visits(range(50, 100)))
    settled(worker).stop()
    deployment.send(visits(range(100, 1000), ts=hour(1)))
    deployment.delete_records(deployment.events, before=900)
    worker = deployment.worker(state_dir=worker.state_dir)
    assert with_gaps(settled(worker), "count(users)") == [(200, True)]
    worker.stop()

    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", ts=hour(5))])
    hours = with_gaps(settled(worker), "count(users)", step="1h")
    assert (hours[0], hours[6], hours[-1]) == ((50, False), (100, True), (1, False))
    assert "Kafka deleted them before they were read" in warnings(worker, "users")


@pytest.mark.parametrize("meanwhile", ["stopped", "running"])
def test_a_topic_that_is_made_again_is_read_from_its_start(deployment, meanwhile):
    worker = deployment.worker().wait_ready()
    deployment.send(visits(range(100)))
    settled(worker)
    if meanwhile == "stopped":
        worker.stop()
    deployment.admin("delete", deployment.events)
    deployment.admin("create", deployment.events, 2, {})
    deployment.send(visits(range(100, 400)))
    if meanwhile == "stopped":
        worker = deployment.worker(state_dir=worker.state_dir)
    assert with_gaps(settled(worker), "count(users)") == [(400, True)]
    assert worker.answer("users") == 400
    assert "deleted and made again" in warnings(worker, "users")
    assert "Traceback" not in worker.output()


@pytest.mark.parametrize("fault", ["oversized", "corrupt"])
def test_an_unreadable_batch_is_a_dead_letter_and_a_gap_and_the_rest_counts(deployment, broker, fault):
    deployment.configure(windows='size = "1h"\nidle = "1s"')
    deployment.admin("create", deployment.events, 1, {})
    deployment.send(visits(range(50), ts=hour(-5)) + visits(range(50, 100)))
    if fault == "oversized":
        send_oversized(deployment.servers, deployment.events)
    else:
        deployment.send([event("lost")])
        corrupt(broker, deployment.events, 100)
    deployment.send(visits(range(100, 200)))
    worker = settled(deployment.worker())
    assert with_gaps(worker, "count(users)") == [(200, True)]
    assert with_gaps(worker, "count(users)", step="1h")[0] == (50, False)
    assert "a record batch could not be read" in warnings(worker, "users")
    (letter,) = deployment.documents("dead-letters")
    assert (letter["reason"], letter["offset"]) == ("unreadable_batch", 100)
    worker.wait(lambda: worker.rows("users")[0]["complete"])
    assert "Traceback" not in worker.output()


def test_a_metric_past_max_keys_keeps_its_total_and_stops_no_other(deployment):
    deployment.configure(f"{USERS}max_keys = 20\n" + '[metrics.all]\ntype = "theta"\nfield = "user"')
    worker = deployment.worker().wait_ready()
    deployment.send(visits(range(10), page="/first"))
    settled(worker)
    for numbers in (range(10, 60), range(60, 100)):
        deployment.send([event(f"u{number}", f"/{number}") for number in numbers])
        settled(worker)
    assert with_gaps(worker, "count(all)") == [(100, False)]
    assert with_gaps(worker, "count(users)") == with_gaps(worker, "users") == [(100, False)]
    assert with_gaps(worker, 'users{page="/99"}') == [(0, True)]
    assert with_gaps(worker, 'users{page="/first"}') == [(10, False)]
    pages = {row["by"]["page"]: row for row in worker.rows("count(users)", by="page")}
    assert sum(row["estimate"] for row in pages.values()) == 100
    assert len(pages) <= 21
    assert pages["(overflow)"]["gap"]
    assert "max_keys" in warnings(worker, "users", by="page")
    assert worker.get("/readyz")[0] == 200


def test_an_event_from_the_future_completes_no_window_that_has_not_ended(deployment):
    deployment.configure(windows='size = "1m"\ngrace = "1s"', partitions=1)
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", ts=now_ms() + minutes * MINUTE) for minutes in (-10, 50)])
    settled(worker).wait(lambda: worker.rows("users", step="1m")[0]["complete"])
    assert {row["complete"] for row in worker.rows("users", step="1m", **{"from": "now+1m"})} == {False}
    assert worker.answer("count(users)") == 2
