"""What a worker does with the topics it finds, and with a config that has changed."""

import base64
import json
import time

import pytest

from streamsketch import ThetaSketch
from streamsketch._time import format_instant
from tests.kafka.asking import with_gaps
from tests.support import command
from tests.support.deployment import NOON_MS, USERS, event

pytestmark = pytest.mark.slow
HOUR = 3_600_000


def refusal(deployment, status=2):
    worker = deployment.worker()
    assert worker.process.wait(60) == status, worker.output()
    assert "Traceback" not in worker.output()
    return worker.output()


def test_an_existing_topic_of_the_wrong_shape_is_refused_with_the_remedy(deployment):
    deployment.admin("create", deployment.topic("snapshots"), 2, {})
    assert "set cleanup.policy=compact on it" in refusal(deployment)
    deployment.configure(partitions=3)
    assert "has 2 partitions, and must have 3" in refusal(deployment)


def test_a_full_sketch_of_the_largest_everyday_k_is_delivered_even_on_a_tight_topic(deployment, tmp_path):
    deployment.configure(USERS + f"k = {2**20}")
    deployment.admin("create", deployment.topic("snapshots"), 2, {"cleanup.policy": "compact"})
    users = 1_200_000
    (events := tmp_path / "events.csv").write_text(
        "ts,page,user\n" + "".join(f"{NOON_MS},/,{n}\n" for n in range(users))
    )
    command.run("produce", deployment.config, events)
    deployment.worker().wait_count(users)
    (snapshot,) = deployment.latest("snapshots").values()
    assert ThetaSketch.from_bytes(base64.b64decode(snapshot["sketch"])).retained == 2**20


def test_a_rolling_deploy_adds_a_metric_a_rollup_and_another_k(deployment):
    old = deployment.worker().wait_ready()
    deployment.send([event(f"u{user}", ts=NOON_MS + user * HOUR) for user in range(3)])
    old.wait_count(3)

    pages = '[metrics.pages]\ntype = "theta"\nfield = "page"\n'
    deployment.configure(f"{USERS}k = 64\n{pages}", windows='size = "1h"\nrollups = ["1d"]')
    new = deployment.worker("--role", "ingest").wait_ready()
    old.wait(lambda: json.loads(old.get("/v1/catalog")[1])["rollups"] == ["1d"])
    # Whichever worker reads a partition, it counts by the new definition.
    for partition in (0, 1):
        deployment.send([event(f"v{partition}", ts=NOON_MS + 5 * HOUR)], partition=partition)
    old.wait_count(5).wait_count(2, "pages")

    def day():
        return deployment.latest("snapshots")['["users",{"page":"/"},"1d","2023-11-15T00:00:00Z"]']

    new.wait(lambda: day()["events"] == 5)
    assert (day()["estimate"], day()["k"]) == (5, 64)


def test_a_corrupting_change_is_refused_until_a_reset(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", "/a"), event("bob", "/a")])
    worker.wait_count(2)
    deployment.configure(USERS.replace('field = "user"', 'field = "page"'))
    assert 'metrics.users.field is "page", but was "user"' in refusal(deployment)
    assert "stop them first" in deployment.run("reset", "--yes", status=1).stderr
    worker.stop()

    declined = deployment.run("reset", input="n\n", status=1).stderr
    assert deployment.topic("snapshots") in declined
    assert deployment.admin("partition_count", deployment.topic("snapshots")) == 2
    deployment.run("reset", input="y\n")
    assert deployment.worker(state_dir=worker.state_dir).wait_count(2).answer("users") == 1


def test_a_lost_meta_topic_is_refused_instead_of_counting_twice(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann")])
    worker.wait_count(1).stop()
    deployment.admin("delete", deployment.topic("meta"))
    assert "could count events twice" in refusal(deployment)


@pytest.mark.parametrize("start", ["latest", "time"])
def test_the_start_is_read_on_the_first_start_only(deployment, start):
    deployment.admin("create", deployment.events, 1, {})
    deployment.send([event("before")])
    moment = format_instant(time.time_ns() // 1_000_000 + 1)
    deployment.configure(input=f'time = "ts"\nstart = "{moment if start == "time" else start}"')
    deployment.worker("--role", "combiner").wait_ready().stop()
    deployment.send([event("after"), event("later")])
    deployment.configure(input='time = "ts"\nstart = "latest"')
    assert deployment.worker().wait_count(2).answer("users") == 2


def test_too_many_keys_are_named_and_lose_no_event_and_a_raised_limit_lets_keys_in(deployment):
    deployment.configure(USERS.replace('["page"]', '["page", "user"]') + "max_keys = 20")
    worker = deployment.worker().wait_ready()
    deployment.send([event(f"u{user}") for user in range(50)])
    worker.wait_logged('over its max_keys of 20: the field "user" has')
    deployment.send([event(f"v{user}") for user in range(50)])
    worker.wait_count(100)
    assert worker.get("/readyz")[0] == 200
    assert with_gaps(worker, 'users{page="/", user="v0"}') == [(0, True)]
    worker.stop()
    deployment.configure(USERS.replace('["page"]', '["page", "user"]'))
    worker = deployment.worker().wait_count(100)
    deployment.send([event("v0"), event("v0", ts=NOON_MS + HOUR)])
    assert with_gaps(worker.wait_count(102), "count(users)") == [(102, False)]
    # Its first event is still in the overflow.
    assert with_gaps(worker, 'count(users{page="/", user="v0"})', step="1h") == [(1, True), (1, False)]


def test_retention_deletes_from_topic_and_store_and_rejects_what_is_too_old(deployment):
    deployment.configure(windows='size = "1s"\nretention = "4s"')
    worker = deployment.worker().wait_ready()
    now_ms = time.time_ns() // 1_000_000
    deployment.send(
        [event("ann", ts=now_ms + 1000), event("old", ts=now_ms - HOUR), event("far", ts=now_ms + 24 * HOUR)]
    )
    worker.wait(lambda: deployment.read("snapshots") and not deployment.latest("snapshots"))
    assert [snapshot["events"] for snapshot in deployment.documents("snapshots")][-1] == 1
    worker.wait(lambda: worker.metric('keys{metric="users"}') == 0)
    assert len({letter["reason"] for letter in deployment.documents("dead-letters")}) == 2


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        (USERS + f"k = {2**24}", "metrics.users.k: got 16777216, wants at most 8388608 under Kafka"),
        (USERS + '[queries.q]\nexpr = "usres"', "queries.q.expr"),
    ],
)
def test_a_config_that_cannot_run_is_refused_at_once(deployment, metrics, message):
    deployment.configure(metrics)
    assert message in refusal(deployment)


def test_a_worker_warns_of_a_field_that_no_event_has_and_of_times_in_1970(deployment):
    deployment.configure(USERS.replace('["page"]', '["pgae"]'))
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", ts=2023)])
    worker.wait_logged('no event has the field "pgae" (did you mean "page"?)').wait_logged("fall around 1970")
