"""A wrong config, clock or state folder destroys nothing."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.kafka.asking import AGAIN, DAY, DAYS, HOUR, daily_visits, now_ms, settled, visits, with_gaps
from tests.support import command
from tests.support.deployment import NOON_MS, USERS, event

pytestmark = pytest.mark.slow

# `check` tries this many of the last events, and finds fault with a retention that they are past.
SAMPLE = 1000
FORTY_DAYS_AHEAD = f"""
import time
true_ns = time.time_ns
time.time_ns = lambda: true_ns() + {40 * DAY * 1_000_000}
time.time = lambda: time.time_ns() / 1e9
from streamsketch_agents._cli.main import main
main(prog_name="streamsketch")
"""


def keep_for(deployment, retention, metrics=USERS):
    deployment.configure(metrics, windows=DAYS + (f'retention = "{retention}"' if retention else ""))


def holding(deployment, days):
    worker = deployment.worker().wait_ready()
    deployment.send(daily_visits(days))
    return settled(worker)


def in_topic(deployment, metric="users"):
    return sum(each["events"] for each in deployment.latest("snapshots").values() if each["metric"] == metric)


def owned_inputs(worker):
    assignments = re.findall(r"ingest: assigned (.*)", worker.output())
    return assignments[-1].count("[") if assignments else 0


def test_a_short_retention_in_any_config_is_announced_and_deletes_only_when_applied(deployment):
    keep_for(deployment, "365d")
    worker = holding(deployment, 30)
    keep_for(deployment, "2d")
    combiner = deployment.worker("--role", "combiner").wait_ready()
    deployment.send(visits(range(SAMPLE), ts=now_ms()))
    assert [settled(each).answer("count(users)") for each in (worker, combiner)] == [SAMPLE + 30] * 2
    assert in_topic(deployment) == SAMPLE + 30
    announcement = 'retention = "2d" will delete the windows of users from'
    assert announcement in combiner.output()
    assert announcement in deployment.run("check").stdout

    for reply in ("", "n\n"):
        assert "deletes the windows of users from" in deployment.run("apply", input=reply, status=1).stderr
    assert settled(worker).answer("count(users)") == in_topic(deployment) == SAMPLE + 30

    deployment.run("apply", "--yes")
    worker.wait(lambda: in_topic(deployment) == SAMPLE + 3)
    assert [settled(each).answer("count(users)") for each in (worker, combiner)] == [SAMPLE + 3] * 2
    assert "will delete" not in deployment.run("check").stdout


def test_going_back_to_the_longer_retention_cancels_the_deletion(deployment):
    keep_for(deployment, "365d")
    worker = holding(deployment, 30)
    for retention in ("2d", "365d"):
        keep_for(deployment, retention)
        deployment.worker("--role", "combiner").wait_ready().stop()
    assert settled(worker).answer("count(users)") == 30
    report = deployment.run("check").stdout
    assert 'changes windows.retention from "2d" to "365d"' in report
    assert "will delete" not in report


def test_retention_is_taken_in_months_and_years(deployment):
    keep_for(deployment, "13mo")
    worker = deployment.worker().wait_ready()
    deployment.send([event(f"u{days}", ts=now_ms() - days * DAY) for days in (0, 390, 410)])
    assert settled(worker).answer("count(users)") == 2

    keep_for(deployment, "2y")
    deployment.run("apply")
    settled(worker)
    deployment.send([event(f"u{days}", ts=now_ms() - days * DAY) for days in (725, 740)])
    assert settled(worker).answer("count(users)") == 3


def test_events_sent_just_after_a_change_count_by_the_new_definition(deployment):
    """An idle stage is waiting in a fetch when the change comes, and the events end that wait."""
    worker = deployment.worker().wait_ready()
    metrics = USERS
    for name in ("first", "second", "third"):
        deployment.configure(metrics := metrics + AGAIN.replace("again", name))
        with ThreadPoolExecutor() as threads:
            applying = threads.submit(deployment.run, "apply")
            worker.wait(lambda name=name: worker.get("/v1/query", expr=name)[0] == 200)
            deployment.send(visits(range(10)))
        applying.result()
        assert settled(worker).answer(f"count({name})") == 10


def test_check_says_what_would_be_deleted_and_exactly_what_a_config_changes(deployment):
    keep_for(deployment, None)
    worker = holding(deployment, 68)
    deployment.send(visits(range(SAMPLE), ts=now_ms()))
    keep_for(deployment, "30d", f"{USERS}k = 64\n{AGAIN}")
    report = deployment.run("check").stdout
    assert re.search(r'retention = "30d" will delete the windows of users from \S+ to \S+ \(38 days\)', report), report
    assert "will delete the windows of again" not in report
    assert re.findall(r"^ +((?:adds|changes|removes) .*)", report, re.MULTILINE) == [
        'changes windows.retention from unset to "30d"',
        "changes metrics.users.k from 4096 to 64",
        "adds metrics.again",
    ]
    assert "will make it definition 2" in report

    keep_for(deployment, None)
    assert "will make it definition" not in deployment.run("check").stdout
    assert settled(worker).answer("count(users)") == SAMPLE + 68


def test_a_raised_retention_takes_old_events_again(deployment):
    keep_for(deployment, "2d")
    worker = holding(deployment, 1)
    worker.stop()
    keep_for(deployment, "365d")
    worker = deployment.worker(state_dir=worker.state_dir).wait_ready()
    deployment.send(daily_visits(30))
    assert settled(worker).answer("count(users)") == 31
    assert deployment.documents("dead-letters") == []
    worker.stop()
    assert settled(deployment.worker()).answer("count(users)") == in_topic(deployment) == 31


def test_each_metric_is_kept_for_its_own_retention(deployment):
    keep_for(deployment, "10d", f'{USERS}retention = "1y"\n{AGAIN}')
    worker = holding(deployment, 30)
    assert (worker.answer("count(users)"), worker.answer("count(again)")) == (30, 11)

    keep_for(deployment, "10d", f'{USERS}retention = "1y"\n{AGAIN}retention = "2d"')
    told = deployment.run("apply", "--yes").stderr
    assert re.findall(r"deletes the windows of (\w+)", told) == ["again"]
    worker.wait(lambda: in_topic(deployment, "again") == 3)
    assert (settled(worker).answer("count(users)"), worker.answer("count(again)")) == (30, 3)
    assert in_topic(deployment) == 30


def test_a_clock_forty_days_ahead_deletes_nothing_and_drops_nothing(deployment):
    deployment.configure(windows='size = "1h"\nretention = "30d"\nidle = "1s"')
    holding(deployment, 20).stop()
    wrong = deployment.worker(program=[sys.executable, "-c", FORTY_DAYS_AHEAD]).wait_ready()
    deployment.send([event("ann", ts=now_ms())])
    settled(wrong)
    assert in_topic(deployment) == 21
    assert wrong.answer("count(users)") == 21
    wrong.stop()

    worker = deployment.worker(state_dir=wrong.state_dir).wait_ready()
    deployment.send([event("bob", ts=now_ms() - 25 * DAY), event("cat", ts=now_ms())])
    assert with_gaps(settled(worker), "count(users)") == [(23, False)]
    assert not worker.rows("users", step="1h")[-1]["complete"]
    assert deployment.documents("dead-letters") == []


def test_the_store_of_an_earlier_pipeline_is_set_aside(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send(visits(range(100)))
    settled(worker).stop()
    deployment.run("reset", "--yes")
    deployment.delete_records(deployment.events, before=100)
    deployment.send([event("ann")])
    worker = settled(deployment.worker(state_dir=worker.state_dir))

    def count_in(store):
        answer = command.run("query", "count(users)", "--store", store, "--format", "json").stdout
        return json.loads(answer)["rows"][0]["estimate"]

    stores = {count_in(store): store for store in worker.state_dir.glob("*.db")}
    assert set(stores) == {1, 100}
    assert f"set aside as {stores[100]}" in worker.output()
    assert worker.answer("count(users)") == 1


def test_a_config_that_is_rolled_back_and_forward_leaves_no_hole(deployment):
    deployment.worker().wait_ready().stop()
    for hour, metrics in enumerate([USERS + AGAIN, USERS, USERS + AGAIN]):
        deployment.configure(metrics)
        worker = deployment.worker().wait_ready()
        deployment.send(visits(range(100), ts=NOON_MS + hour * HOUR))
        settled(worker)
        if metrics == USERS:
            rolled_back = worker.output()
        if hour < 2:
            worker.stop()
    assert with_gaps(worker, "again", step="1h") == [(100, False)] * 3
    assert "may be stale. These changes are not made: removes metrics.again" in rolled_back


def test_a_worker_with_an_older_config_counts_a_newer_metric_too(deployment):
    old = deployment.worker().wait_ready()
    deployment.configure(USERS + AGAIN)
    new = deployment.worker().wait_ready()
    new.wait(lambda: owned_inputs(old) == owned_inputs(new) == 1)
    for partition in (0, 1):
        deployment.send(visits(range(200 * partition, 200 * partition + 200)), partition=partition)
    assert [with_gaps(settled(worker), "count(again)") for worker in (old, new)] == [[(400, False)]] * 2
    assert [worker.metric('events_total{outcome="counted"}') for worker in (old, new)] == [200, 200]
