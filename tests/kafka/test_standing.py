"""Standing queries on a worker: their deadlines, their retention, and what they cost in memory."""

import asyncio
import json
from collections import defaultdict

import pytest

from streamsketch_agents.topics import Topics
from tests.support.deployment import NOON_MS, USERS, event

HOUR_MS = 3_600_000
HOURLY = '[queries.hourly]\nexpr = "users"\n'
# The watermark then follows the events alone.
NEVER_IDLE = 'size = "1h"\nidle = "100d"\ngrace = "0s"'


def wait(worker, condition):
    worker.wait_until(condition, timeout_s=60, every_s=0.2)


def rows(deployment, query):
    return [row for row in deployment.latest("results").values() if row["query"] == query]


def check_revisions(deployment):
    """They rise by exactly one, and each says something new."""
    by_key = defaultdict(list)
    for record in deployment.read("results"):
        by_key[record.key] += [json.loads(record.value)] if record.value else []
    for documents in by_key.values():
        assert [document.pop("revision") for document in documents] == list(range(1, len(documents) + 1))
        assert all(map(dict.__ne__, documents, documents[1:]))


def test_rows_past_their_querys_retention_are_deleted_and_stay_so(deployment):
    brief = '[queries.brief]\nexpr = "users"\nretention = "3h"\n'
    deployment.configure(USERS + HOURLY + brief, NEVER_IDLE, partitions=1)
    worker = deployment.worker().wait_ready()
    deployment.send(event("ann", ts=NOON_MS + hour * HOUR_MS) for hour in range(3))
    # By the clock, these are years old.
    wait(worker, lambda: len(rows(deployment, "brief")) == 3)
    deployment.send([event("ann", ts=NOON_MS + 5 * HOUR_MS)])
    wait(worker, lambda: sorted(row["from"][11:13] for row in rows(deployment, "brief")) == ["14", "17"])
    catalog = json.loads(worker.get("/v1/catalog")[1])
    assert all(query.keys() == {"name", "expr", "window", "step"} for query in catalog["queries"])
    assert worker.stop() == 0

    successor = deployment.worker().wait_ready()
    deployment.send(event("bob", ts=NOON_MS + hour * HOUR_MS) for hour in (0, 5))
    wait(successor, lambda: sum(row["estimate"] for row in deployment.latest("results").values()) == 6 + 3)
    assert (len(rows(deployment, "hourly")), len(rows(deployment, "brief"))) == (4, 2)
    assert sum(record.value is None for record in deployment.read("results")) == 2
    assert successor.metric("set_aside_total") == 0
    check_revisions(deployment)

    async def count_results():
        return len([each async for each in Topics(deployment.name, bootstrap_servers=deployment.servers).results()])

    assert asyncio.run(count_results()) == 6


@pytest.mark.slow
def test_a_query_past_the_deadline_costs_only_itself(deployment):
    operands = " | ".join(f'users{{page=~".*{number}.*"}}' for number in range(400))
    heavy = f"[queries.heavy]\nexpr = '{operands}'\n"
    light = "[queries.light]\nexpr = 'users{page=\"/\"}'\n"
    deployment.configure(USERS + heavy + light, NEVER_IDLE, partitions=1)
    filler = deployment.worker("--role", "ingest"), deployment.worker("--role", "window")
    worker = deployment.worker("--role", "combiner", "--query-timeout", "0.5").wait_ready()
    deployment.send([*(event(page, f"/{page}") for page in range(30_000)), event("ann")])
    wait(worker, lambda: "queries.heavy: a row ran past the limit of 0.5 s" in worker.get("/v1/status")[1])
    deployment.send([event("bob")])
    wait(worker, lambda: [row["estimate"] for row in rows(deployment, "light")] == [2])
    assert [each.get("/readyz")[0] for each in (worker, *filler)] == [200] * 3
    assert "queries.heavy" in worker.output()


@pytest.mark.slow
def test_a_long_first_evaluation_finishes_in_pieces_and_bounded_memory(deployment):
    def resident_mb():
        lines = worker.get("/metrics")[1].splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith("process_resident")) / (1 << 20)

    ranks, hours = ", ".join(str(rank / 20) for rank in range(1, 21)), 4000
    config = f'[metrics.ms]\ntype = "req"\nfield = "ms"\n[queries.ranks]\nexpr = "quantile(ms, {ranks})"\n'
    deployment.configure(config, NEVER_IDLE, partitions=1)
    for role in ("ingest", "window"):
        deployment.worker("--role", role)
    worker = deployment.worker("--role", "combiner", "--query-timeout", "0.5").wait_ready()
    before_mb = resident_mb()
    deployment.send(event("ann", ts=NOON_MS + hour * HOUR_MS, ms=hour) for hour in range(hours))
    worker.wait(lambda: worker.metric("results_total") >= 20 * hours)
    wait(worker, lambda: len(rows(deployment, "ranks")) == 20 * hours)
    assert resident_mb() - before_mb < 45
    check_revisions(deployment)
