"""One run with every kind of record, looked at from the outside."""

import base64
import json
import random
from types import SimpleNamespace

import datasketches
import pytest
import xxhash

from tests.support import command
from tests.support.deployment import NOON_MS, USERS, Deployment, event
from tests.support.json_schemas import validate

HOUR = 3_600_000
METRICS = f"""{USERS}
[metrics.latency]
type = "req"
field = "ms"
by = ["page"]

[queries.only_small]
expr = 'users{{page="/small"}} - users{{page="/one"}}'
window = "2h"
step = "1h"

[queries.slow]
expr = "quantile(latency, 0.5, 0.99)"
"""
PAGES = {"/one": 1, "/three": 3, "/small": 300, "/big": 20_000}
GOOD = 2 * sum(PAGES.values())
BAD = [b"{bad", b"\xff\xfe", b"[1]", event("\ud800"), b"\x00\x00"]


@pytest.fixture(scope="module")
def run(broker, tmp_path_factory):
    chance = random.Random(1)
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("run")) as deployment:
        deployment.configure(METRICS, windows='size = "1h"\nrollups = ["1d"]\nidle = "3s"')
        deployment.admin("create", deployment.events, 3, {})
        deployment.send(BAD, partition=0)
        deployment.send([None, b"", b"null"], partition=0, key=b"k")
        deployment.send([event("ghost", ms=1)], partition=1, outcome="abort")
        for hour in (0, 1):
            events = [
                event(f"u{user}", page, NOON_MS + hour * HOUR, ms=chance.lognormvariate(4, 1))
                for page, users in PAGES.items()
                for user in range(users)
            ]
            deployment.send(events, partition=hour, outcome="commit")
        workers = {role: deployment.worker("--role", role) for role in ("ingest", "window")}
        combiner = workers["combiner"] = deployment.worker("--role", "combiner", "--log-format", "json")
        # The third partition is never written, and the others fall silent.
        combiner.wait(lambda: any(row["complete"] for row in combiner.rows("count(users)")))
        yield SimpleNamespace(deployment=deployment, **workers)


def test_committed_events_count_once_and_aborted_ones_not_at_all(run):
    assert run.combiner.answer("count(users)") == run.combiner.answer("count(latency)") == GOOD
    assert run.combiner.answer('users{page="/small"} - users{page="/three"}') == 297


def test_a_plain_consumer_with_datasketches_alone_gets_our_estimates(run):
    snapshots = run.deployment.documents("snapshots")
    assert {(snapshot["type"], snapshot["window"]) for snapshot in snapshots} == {
        (kind, window) for kind in ("theta", "req") for window in ("1h", "1d")
    }
    for snapshot in snapshots:
        data = base64.b64decode(snapshot["sketch"])
        assert xxhash.xxh3_64_hexdigest(data) == snapshot["checksum"]
        if snapshot["type"] == "theta":
            assert datasketches.compact_theta_sketch.deserialize(data).get_estimate() == snapshot["estimate"]
        else:
            sketch = datasketches.req_floats_sketch.deserialize(data)
            assert (sketch.n, sketch.get_min_value(), sketch.get_max_value()) == tuple(
                snapshot[name] for name in ("n", "min", "max")
            )
            assert snapshot["quantiles"]
            for rank, value in snapshot["quantiles"].items():
                assert sketch.get_quantile(float(rank), True) == value


def test_a_snapshot_is_under_its_documented_key_and_ends_complete(run):
    latest = run.deployment.latest("snapshots")
    assert latest['["users",{"page":"/small"},"1h","2023-11-15T12:00:00Z"]']["estimate"] == 300
    assert len(latest) == 2 * len(PAGES) * 3
    assert all(snapshot["complete"] for snapshot in latest.values())


def test_bad_records_become_dead_letters_with_their_place_and_bytes(run):
    letters = run.deployment.documents("dead-letters")
    assert [(each["topic"], each["partition"], each["offset"]) for each in letters] == [
        (run.deployment.events, 0, offset) for offset in range(len(BAD))
    ]
    assert all(letter["reason"] and letter["detail"] for letter in letters)
    assert [base64.b64decode(letter["value"]) for letter in letters] == BAD


def test_standing_queries_are_published_with_bounds(run):
    def results():
        return run.deployment.latest("results")

    run.combiner.wait(lambda: results() and all(result["complete"] for result in results().values()))
    assert results()['["only_small","2023-11-15T12:00:00Z","2023-11-15T14:00:00Z"]']["estimate"] == 299
    p99 = results()['["slow","2023-11-15T12:00:00Z","2023-11-15T13:00:00Z",0.99]']
    assert p99["lower"] <= p99["estimate"] <= p99["upper"]


@pytest.mark.parametrize(
    ("suffix", "schema"),
    [
        ("snapshots", "snapshot"),
        ("partials", "partials"),
        ("meta", "meta"),
        ("dead-letters", "dead-letter"),
        ("results", "result"),
    ],
)
def test_records_fit_their_schema(run, suffix, schema):
    documents = run.deployment.documents(suffix)
    assert documents
    for document in documents:
        validate(schema, document)


def test_the_topics_that_hold_state_are_compacted(run):
    policies = {
        suffix: run.deployment.admin("settings", run.deployment.topic(suffix))["cleanup.policy"].value
        for suffix in ("meta", "snapshots", "results", "partials", "dead-letters")
    }
    assert [suffix for suffix, policy in policies.items() if policy == "compact"] == ["meta", "snapshots", "results"]


def test_metrics_and_status_account_for_every_event(run):
    outcomes = [run.ingest.metric(f'events_total{{outcome="{name}"}}') for name in ("counted", "skipped", "rejected")]
    assert outcomes == [GOOD, 3, len(BAD)]
    assert run.ingest.metric("dead_letters_total") == len(BAD)
    assert run.ingest.metric("lag_offsets") == 0
    assert run.window.metric("commit_seconds_count") > 0
    assert run.combiner.metric('keys{metric="users"}') == len(PAGES)
    assert 0 < run.combiner.metric("watermark_delay_seconds") < 3700
    status = json.loads(run.combiner.get("/v1/status")[1])
    assert (status["events"], status["dead_letters"], status["lag"]) == (GOOD + 3 + len(BAD), len(BAD), 0)


def test_only_a_combiner_answers_and_none_of_fausts_pages_is_served(run):
    status, text = run.window.get("/v1/query", expr="users")
    assert (status, "this worker answers no queries" in text) == (404, True)
    assert [run.combiner.get(route)[0] for route in ("/table/", "/router/", "/readyz")] == [404, 404, 200]


def test_a_workers_store_can_be_queried_but_not_written_by_file_commands(run, tmp_path):
    store = run.combiner.state_dir / f"{run.deployment.name}.db"
    (events := tmp_path / "events.jsonl").write_bytes(event("ann"))
    answer = command.run("query", "count(users)", "--store", store, "--format", "json").stdout
    assert json.loads(answer)["rows"][0]["estimate"] == GOOD
    refusal = command.run("ingest", run.deployment.config, events, "--store", store, status=1).stderr
    assert "a Kafka worker's cache" in refusal


def test_logs_can_be_json(run):
    lines = run.combiner.output().splitlines()
    assert lines
    assert all({"time", "level", "message"} <= json.loads(line).keys() for line in lines)
