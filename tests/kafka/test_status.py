"""What a worker says of the whole pipeline, and waiting for it, as a user sees them."""

import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamsketch_agents.client import Client, StreamsketchError
from tests.support import command
from tests.support.broker import running_broker
from tests.support.deployment import USERS, Deployment, event, frozen

CAUGHT_UP = {"ingest": 0, "window": 0, "store": 0}


def status(worker):
    return json.loads(worker.get("/v1/status")[1] or "{}")


def soon(worker, condition):
    """The first status that meets a condition."""
    seen = []
    worker.wait_until(lambda: seen.append(status(worker)) or (seen[-1] and condition(seen[-1])), 30, every_s=0.1)
    return seen[-1]


@pytest.mark.slow
def test_a_backlog_shows_in_each_stage_that_has_no_worker(deployment):
    combiner = deployment.worker("--role", "combiner").wait_ready()
    deployment.send(map(event, range(50_000)))
    said = soon(combiner, lambda said: said["lag"] == 50_000)
    assert said["stage_lag"] == CAUGHT_UP | {"ingest": 50_000}
    assert [problem.partition(";")[0] for problem in said["problems"]] == [
        f"ingest: nobody owns {deployment.events}[0, 1]",
        f"window: nobody owns {deployment.topic('partials')}[0, 1]",
    ]
    assert combiner.get("/readyz")[0] == 200
    assert combiner.metric('stage_lag_offsets{stage="ingest"}') == 50_000
    assert combiner.metric('unowned_partitions{role="window"}') == 2
    assert "ingest is behind by 50,000" in command.run("wait", "--url", combiner.url, "--timeout", 2, status=1).stderr

    ingest = deployment.worker("--role", "ingest")
    said = soon(combiner, lambda said: said["lag"] == 0 and said["stage_lag"]["window"] and len(said["problems"]) == 1)
    assert said["problems"][0].startswith("window: nobody owns")
    with pytest.raises(StreamsketchError, match="window is behind"):
        Client(combiner.url).wait(timeout_s=2)
    assert ingest.get("/v1/wait")[0] == 404
    assert status(ingest)["stage_lag"]["store"] is None

    deployment.worker("--role", "window")
    command.run("wait", "--url", combiner.url)
    assert combiner.answer("count(users)") == 50_000
    soon(combiner, lambda said: said["stage_lag"] == CAUGHT_UP and not said["problems"])

    ingest.kill()
    deployment.send(map(event, range(7)))
    soon(combiner, lambda said: said["lag"] == 7 and "ingest: nobody owns" in str(said["problems"]))


def test_markers_and_aborted_records_are_no_lag(deployment):
    combiner = deployment.worker("--role", "combiner").wait_ready()
    deployment.send(map(event, range(100)), outcome="abort")
    deployment.send([event("ann")], partition=1)
    soon(combiner, lambda said: said["lag"] == 1)
    worker = deployment.worker()
    deployment.send(map(event, range(10)), outcome="commit")
    deployment.send(map(event, range(100)), outcome="abort")
    Client(worker.wait_ready().url).wait()
    assert worker.answer("count(users)") == 11
    soon(combiner, lambda said: said["stage_lag"] == CAUGHT_UP)


def test_a_wait_ends_under_traffic_with_all_that_was_sent_in_rollups_too(deployment):
    deployment.configure(USERS + "k = 65536\n", windows='size = "1h"\nrollups = ["1d"]')
    worker, done = deployment.worker().wait_ready(), threading.Event()

    def keep_sending():
        while not done.wait(0.02):
            deployment.send([event("bob", "/noise")], partition=1)

    with ThreadPoolExecutor() as threads:
        sending = threads.submit(keep_sending)
        try:
            for sent in (40_000, 80_000):
                deployment.send(map(event, range(sent - 40_000, sent)))
                assert worker.get("/v1/wait", timeout=25)[0] == 200
                assert worker.answer('count(users{page="/"})') == sent
                day = worker.rows('users{page="/"}[2023-11-15]')[0]
                assert day["estimate"] == pytest.approx(sent, rel=0.02)
        finally:
            done.set()
        sending.result()


def test_every_worker_gives_the_recent_reasons_for_dead_letters(deployment):
    deployment.worker("--role", "ingest")
    combiner = deployment.worker("--role", "combiner").wait_ready()
    deployment.send([b"{", event("ann", ts="<b>never</b>"), b"{"])
    common, rare = soon(combiner, lambda said: len(said.get("dead_letter_reasons") or ()) == 2)["dead_letter_reasons"]
    place = {"topic": deployment.events, "partition": 0, "offset": 2}
    assert common == {"reason": "invalid_json", "count": 2, "detail": common["detail"], **place}
    assert (rare["count"], rare["offset"], "<b>never</b>" in rare["detail"]) == (1, 1, True)

    deployment.send([b"{"] * 3000)
    soon(combiner, lambda said: [each["offset"] for each in said["dead_letter_reasons"]] == [3002])
    assert 900 < status(combiner)["dead_letter_reasons"][0]["count"] <= 1000


@pytest.mark.slow
@pytest.mark.parametrize("events", [30, 130], ids=["shorter", "longer"])
def test_checkpoints_of_an_input_that_was_made_again_hide_no_lag(deployment, events):
    worker = deployment.worker().wait_ready()
    for partition in (0, 1):
        deployment.send(map(event, range(100)), partition=partition)
    assert worker.wait_count(200).stop() == 0
    deployment.admin("delete", deployment.events)
    deployment.admin("create", deployment.events, 1, {})
    deployment.send(map(event, range(events)))
    combiner = deployment.worker("--role", "combiner").wait_ready()
    assert f"nobody owns {deployment.events}[0];" in soon(combiner, lambda said: said["lag"] == events)["problems"][0]
    assert f"ingest is behind by {events}" in combiner.get("/v1/wait", timeout=2)[1]


@pytest.mark.slow
def test_figures_are_null_while_the_broker_is_away(tmp_path):
    (folder := tmp_path / "kafka").mkdir()
    properties = {"group.min.session.timeout.ms": 1000}
    with running_broker(folder, properties) as broker, Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        running = deployment.worker().wait_ready()
        deployment.send([event("ann")])
        soon(running, lambda said: (said["events"], said["lag"]) == (1, 0))
        with frozen(broker.child):
            soon(running, lambda said: said["lag"] is None)
            assert math.isnan(running.metric('stage_lag_offsets{stage="ingest"}'))
            assert "Kafka has not told" in running.get("/v1/wait", timeout=0.5)[1]
        broker.kill()
        starting = deployment.worker().wait_logged("connection refused")
        assert [status(starting)[name] for name in ("events", "dead_letters", "lag")] == [None] * 3
        broker.start()
        for worker in (running, starting):
            worker.wait_ready()
            soon(worker, lambda said: (said["events"], said["stage_lag"]) == (1, CAUGHT_UP))
            assert "Traceback" not in worker.output()
