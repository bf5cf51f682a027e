"""The release's workers give way to today's, all at once or one at a time, and no gap comes of it."""

import sqlite3
from contextlib import closing

import pytest

from tests.kafka.asking import AGAIN, DAY, DAYS, HOUR, daily_visits, now_ms, settled, visits, with_gaps
from tests.release import shop
from tests.support.deployment import NOON_MS, USERS, Deployment, event
from tests.support.release import differences

BEFORE, DURING, AFTER = (shop.visits(1000, seed) for seed in (1, 2, 3))
QUESTIONS = [(shop.ABANDONED, "country"), ("sampled", "page"), ("quantile(latency, 0.5, 0.99)", "page")]


@pytest.fixture
def pipeline(release, broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        shop.configure(deployment)
        yield deployment


def answers(worker):
    """Without `complete`, which follows the watermark."""
    return [row | {"complete": None} for expr, by in QUESTIONS for row in worker.rows(expr, by=by, step="1h")]


def store_format(pipeline, worker):
    with closing(sqlite3.connect(worker.state_dir / f"{pipeline.name}.db")) as store:
        return store.execute("PRAGMA user_version").fetchone()[0]


def assert_whole(worker, events):
    for metric in ("visitors", "sampled", "latency"):
        assert with_gaps(settled(worker), f"count({metric})") == [(len(events), False)]
    assert worker.answer("visitors") == len(shop.users(events))
    assert worker.metric("set_aside_total") == 0
    assert "Traceback" not in worker.output()


def assert_told_to_upgrade(old):
    assert old.process.wait(60) == 1, old.output()
    last_line = old.output().splitlines()[-1]
    assert "format version 2, and this release reads up to 1: upgrade streamsketch" in last_line, old.output()
    assert "Traceback" not in old.output()
    assert "set aside" not in old.output()


def test_all_at_once_the_store_is_migrated_and_answers_the_same(release, pipeline):
    old = release.worker(pipeline).wait_ready()
    shop.send(pipeline, BEFORE)
    released = answers(shop.wait_counted(old, BEFORE))
    assert old.stop() == 0
    assert store_format(pipeline, old) == 1

    new = settled(pipeline.worker(state_dir=old.state_dir))
    assert differences(released, answers(new)) == []
    assert {row["gap"] for row in answers(new)} == {False}
    assert store_format(pipeline, new) == 2
    assert [store.name for store in new.state_dir.glob("*.db")] == [f"{pipeline.name}.db"]
    assert new.metric("snapshots_read_total") < len(pipeline.latest("snapshots")) / 2

    shop.send(pipeline, AFTER)
    assert_whole(new, BEFORE + AFTER)
    assert "will make it definition" not in pipeline.run("check").stdout


@pytest.mark.parametrize("roles", [[], ["--role", "combiner"]], ids=["every role", "a combiner"])
def test_one_at_a_time_the_old_workers_stop_and_say_why(release, pipeline, roles):
    olds = [release.worker(pipeline, "--role", role) for role in ("ingest", "window", "combiner")]
    olds[0].wait_ready()
    shop.send(pipeline, BEFORE)
    shop.wait_counted(olds[-1], BEFORE)

    first, sent = pipeline.worker(*roles), []

    def send_until_they_stop():
        shop.send(pipeline, events := shop.visits(20, seed=100 + len(sent)))
        sent.extend(events)
        return not any(old.running for old in olds)

    first.wait(send_until_they_stop)
    for old in olds:
        assert_told_to_upgrade(old)

    shop.send(pipeline, DURING)
    second = pipeline.worker(state_dir=olds[1].state_dir)
    shop.send(pipeline, AFTER)
    events = BEFORE + sent + DURING + AFTER
    for worker in (first, second):
        assert_whole(worker, events)
    shop.wait_published(pipeline, second, events)


def test_the_release_does_not_start_on_an_upgraded_pipeline_and_harms_nothing(release, pipeline):
    old = release.worker(pipeline).wait_ready()
    shop.send(pipeline, BEFORE)
    shop.wait_counted(old, BEFORE).stop()
    settled(pipeline.worker(state_dir=old.state_dir)).stop()
    shop.send(pipeline, AFTER)
    assert_told_to_upgrade(release.worker(pipeline, state_dir=old.state_dir))
    assert_whole(pipeline.worker(state_dir=old.state_dir), BEFORE + AFTER)


def test_a_metric_added_with_the_upgrade_has_a_gap_and_the_others_have_none(release, pipeline):
    pipeline.configure()
    old = release.worker(pipeline).wait_ready()
    pipeline.send(visits(range(100)))
    old.wait_count(100).stop()
    pipeline.configure(USERS + AGAIN)
    new = pipeline.worker(state_dir=old.state_dir).wait_ready()
    pipeline.send(visits(range(50), ts=NOON_MS + HOUR))
    assert with_gaps(settled(new), "users - again", step="1h") == [(100, True), (0, False)]
    assert with_gaps(new, "users", step="1h") == [(100, False), (50, False)]


def test_a_retention_of_the_release_goes_on_and_can_be_raised(release, pipeline):
    pipeline.configure(windows=DAYS + 'retention = "10d"')
    old = release.worker(pipeline).wait_ready()
    pipeline.send(daily_visits(10))
    old.wait_count(10).stop()
    new = pipeline.worker(state_dir=old.state_dir)
    assert with_gaps(settled(new), "count(users)") == [(10, False)]

    pipeline.configure(windows=DAYS + 'retention = "1y"')
    pipeline.run("apply")
    settled(new)
    pipeline.send([event("ann", ts=now_ms() - 100 * DAY)])
    assert settled(new).answer("count(users)") == 11
