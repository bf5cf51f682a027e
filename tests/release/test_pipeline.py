"""Today's worker and commands carry on with a Kafka pipeline that the release ran."""

import asyncio
import base64
import itertools
import json
from collections import defaultdict

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from tests.release import shop
from tests.support import command
from tests.support.deployment import Deployment, frozen
from tests.support.release import differences

# Nothing else falls on the first day, so its answers must stay as the release gave them.
FIRST = shop.visits(2000, seed=1, days=(0, 2))
WHILE_DOWN, AFTERWARDS = shop.visits(300, seed=2, days=(1, 3)), shop.visits(300, seed=3, days=(1, 3))


@pytest.fixture
def pipeline(release, broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        shop.configure(deployment)
        yield deployment


def first_day(worker):
    """Without `complete`, which follows the watermark."""
    questions = [(shop.ABANDONED, "country"), ("sampled", "page"), ("quantile(latency, 0.5, 0.99)", "page")]
    hourly = {"step": "1h", "from": "2024-03-29", "to": "2024-03-30"}
    return [row | {"complete": None} for expr, by in questions for row in worker.rows(expr, by=by, **hourly)]


def has_open_transaction(pipeline):
    partitions = [TopicPartition(pipeline.topic(name), n) for name in ("partials", "snapshots") for n in range(2)]

    async def ends(isolation_level):
        async with AIOKafkaConsumer(bootstrap_servers=pipeline.servers, isolation_level=isolation_level) as consumer:
            return await consumer.end_offsets(partitions)

    written, settled = asyncio.run(ends("read_uncommitted")), asyncio.run(ends("read_committed"))
    return any(settled[partition] < written[partition] for partition in partitions)


def stop_cleanly(pipeline, worker):
    assert worker.stop() == 0, worker.output()
    return []


def kill_in_a_transaction(pipeline, worker):
    """Feeds it until it is caught with output sent and not committed. Returns the events that this took."""
    sent, seeds = [], itertools.count(100)

    def caught():
        with frozen(worker):
            shop.send(pipeline, events := shop.visits(100, next(seeds), days=(1, 2)))
            sent.extend(events)
            if has_open_transaction(pipeline):
                worker.kill()
        return not worker.running

    worker.wait_until(caught, timeout_s=90, every_s=0.03)
    return sent


@pytest.mark.parametrize("state", ["kept", "empty"])
@pytest.mark.parametrize("end", [stop_cleanly, kill_in_a_transaction])
def test_a_worker_goes_on_where_the_release_ended(release, pipeline, tmp_path, end, state):
    old = release.worker(pipeline).wait_ready()
    shop.send(pipeline, FIRST)
    shop.wait_published(pipeline, shop.wait_counted(old, FIRST), FIRST)
    answers = first_day(old)
    assert {row["exact"] for row in answers} == {True, False}
    events = FIRST + end(pipeline, old) + WHILE_DOWN
    shop.send(pipeline, WHILE_DOWN)

    new = shop.wait_counted(pipeline.worker(state_dir=old.state_dir if state == "kept" else None), events)
    shop.send(pipeline, AFTERWARDS)
    events += AFTERWARDS
    shop.wait_counted(new, events)
    assert differences(answers, first_day(new)) == []
    assert new.answer("visitors") == len(shop.users(events))

    # A QuickSelect sketch depends on the set of events alone, so the release's `ingest` of them all is the judge.
    whole = tmp_path / "whole.db"
    release.run("ingest", pipeline.config, shop.write_events(tmp_path / "all.jsonl", events), "--store", whole)
    export = ["export", "sampled", "--base64"]
    assert command.run(*export, "--url", new.url).stdout == release.run(*export, "--store", whole).stdout

    shop.wait_published(pipeline, new, events)
    revisions = defaultdict(list)
    for record in pipeline.read("results"):
        revisions[record.key].append(json.loads(record.value)["revision"])
    assert len(revisions) == len(shop.by_day(events))
    assert all(history == sorted(set(history)) for history in revisions.values()), revisions

    # By now anything that was read twice would have shown.
    shop.wait_counted(new, events)
    assert new.metric("set_aside_total") == 0


def test_partials_that_the_release_left_are_merged_once(release, pipeline):
    old = release.worker(pipeline, "--role", "ingest").wait_ready()
    shop.send(pipeline, FIRST)
    old.wait(lambda: old.metric("events_total") == len(FIRST))
    stop_cleanly(pipeline, old)

    new = pipeline.worker()
    shop.send(pipeline, AFTERWARDS)
    shop.wait_counted(new, FIRST + AFTERWARDS)
    assert new.answer("visitors") == len(shop.users(FIRST + AFTERWARDS))


def test_dead_letters_of_the_release_are_listed_and_replayed_once(release, pipeline):
    refused = [event | {"ts": "noon on 2024/03/29"} for event in FIRST[:10]]
    replayed_before, waiting = refused[:4], refused[4:]
    listing = ["dead-letters", "list", "--format", "json", "--limit", "0"]
    old = release.worker(pipeline).wait_ready()
    shop.send(pipeline, replayed_before)
    old.wait(lambda: old.metric("dead_letters_total") == len(replayed_before))
    shop.configure(pipeline, input='time = "ts"\ntime_format = "noon on %Y/%m/%d"')
    release.run("dead-letters", "replay", pipeline.config)
    shop.send(pipeline, waiting)
    old.wait(lambda: old.metric("dead_letters_total") == len(refused))
    stop_cleanly(pipeline, old)

    released = list(map(json.loads, release.run(*listing, pipeline.config).stdout.splitlines()))
    letters = list(map(json.loads, pipeline.run(*listing).stdout.splitlines()))
    assert differences(released, letters) == []
    values = [base64.b64decode(letter["value"]).decode() for letter in letters]
    assert sorted(values) == sorted(map(json.dumps, waiting))

    new = pipeline.worker()
    pipeline.run("dead-letters", "replay")
    assert pipeline.run(*listing).stdout == ""
    shop.wait_counted(new, refused)
