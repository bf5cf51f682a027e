"""Programs that still run on the release work with today's worker."""

import pickle
from collections import Counter

import pytest

from tests.release import shop
from tests.release.programs import consumers
from tests.support.deployment import Deployment
from tests.support.release import differences
from tests.support.servers import Server

EVENTS = shop.visits(3000, seed=1)


@pytest.fixture(scope="module")
def pipeline(release, broker, tmp_path_factory):
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("pipeline")) as deployment:
        shop.configure(deployment)
        yield deployment


@pytest.fixture(scope="module")
def worker(pipeline):
    worker = pipeline.worker().wait_ready()
    shop.send(pipeline, EVENTS)
    shop.wait_published(pipeline, shop.wait_counted(worker, EVENTS), EVENTS)
    return worker


def test_the_client_gets_the_answers_that_its_own_server_gave(release, tmp_path):
    stores = tmp_path / "released.db", tmp_path / "today.db"
    events = shop.write_events(tmp_path / "events.jsonl", EVENTS)
    release.run("ingest", shop.write_config(tmp_path), events, "--store", stores[0])
    stores[1].write_bytes(stores[0].read_bytes())
    with (
        Server(tmp_path / "released.log", "serve", "--store", stores[0], program=release.program) as old,
        Server(tmp_path / "today.log", "serve", "--store", stores[1]) as new,
    ):
        assert differences(release.call(consumers.ask, old.url), release.call(consumers.ask, new.url)) == []


def test_the_client_gets_true_answers_from_a_worker(release, worker):
    answers = release.call(consumers.ask, worker.url)
    daily = {day: len(shop.users(events)) for day, events in shop.by_day(EVENTS).items()}
    assert {row["start"]: row["estimate"] for row in answers["query"]} == daily
    assert [row["estimate"] for row in answers["funnel"]] == [len(shop.users(EVENTS, page)) for page in (None, "/cart")]
    assert [row["estimate"] for row in answers["watch"]] == [len(shop.users(EVENTS))]


def test_the_client_raises_a_wrong_call_as_one(release, worker):
    kind, message = release.call(consumers.error_of, worker.url, "nobody")
    assert kind == "UsageError"
    assert "nobody" in message


def test_the_topic_reader_reads_snapshots_and_results(release, pipeline, worker):
    def has_rolled_up():
        rollups = [one for one in pipeline.latest("snapshots").values() if one["window"] == "1d"]
        return sum(one["events"] for one in rollups) == 3 * len(EVENTS)

    worker.wait(has_rolled_up)
    read = release.call(consumers.read_topics, pipeline.name, pipeline.servers)

    counts, users, values = Counter(), {}, 0
    for one in read["snapshots"]:
        counts[one["metric"], one["window"]] += one["events"]
        if one["window"] == "1d" and one["metric"] == "latency":
            values += one["sketch"]
        if one["window"] == "1d" and one["key"] == {"page": "/cart", "country": "Österreich"}:
            users[one["start"]] = one["sketch"]
    assert counts == {(m, w): len(EVENTS) for m in ("visitors", "sampled", "latency") for w in ("1h", "1d")}
    assert values == len(EVENTS)
    days = shop.by_day(event for event in EVENTS if event["country"] == "Österreich")
    assert users == {day: len(shop.users(events, "/cart")) for day, events in days.items()}

    assert {(one["query"], one["expr"]) for one in read["results"]} == {("abandoned", shop.ABANDONED)}
    assert {one["row"]["start"]: one["row"]["estimate"] for one in read["results"]} == shop.abandoned_by_day(EVENTS)


def test_a_client_pickled_by_the_release_still_asks(release, worker):
    client = pickle.loads(bytes.fromhex(release.call(consumers.pickled_client, worker.url)))
    assert client.query("visitors").rows[0].estimate == len(shop.users(EVENTS))


def test_a_topic_reader_pickled_by_the_release_still_reads(release, pipeline, worker):
    topics = pickle.loads(bytes.fromhex(release.call(consumers.pickled_topics, pipeline.name, pipeline.servers)))
    rows = [result["row"] for result in consumers.read(topics)["results"]]
    assert {row["start"]: row["estimate"] for row in rows} == shop.abandoned_by_day(EVENTS)
