"""The agents in this process, where a limit can be lowered or a part made to stall or fail."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from streamsketch_agents._combiner import lanes
from streamsketch_agents._config_file import load_pipeline
from streamsketch_agents._ingest import back_pressure
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.replica import Replica
from streamsketch_agents._store.cache_file import claim_cache_file
from streamsketch_agents._window.stage import WindowStage
from streamsketch_agents._worker.app import run_agents
from streamsketch_agents._worker.worker import Worker
from tests.support.deployment import NOON_MS, USERS, event


@asynccontextmanager
async def running(deployment, *roles):
    with claim_cache_file(deployment.folder, deployment.name) as file:
        worker = Worker(Context(load_pipeline(deployment.config)), roles, file)
        worker.task = asyncio.create_task(run_agents(worker))
        try:
            yield worker
        finally:
            worker.task.cancel()
            await asyncio.wait([worker.task])


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


def owned(worker):
    return len(next(iter(worker.context.telemetry.lag.collect())).samples)


async def test_ingest_waits_for_a_window_agent_that_is_far_behind(deployment, monkeypatch):
    async with running(deployment, "ingest") as ingest:
        await until(lambda: not ingest.not_ready())
        await asyncio.to_thread(deployment.send, [event("ann")])
        await until(lambda: ingest.status()["events"] == 1)
        monkeypatch.setattr(back_pressure, "MOST_UNREAD_OFFSETS", 0)
        await asyncio.to_thread(deployment.send, [event("bob")])
        await until(lambda: "waiting for the window agent" in (ingest.not_ready() or ""))
        assert ingest.status()["events"] == 1
        async with running(deployment, "window"):
            await until(lambda: ingest.status()["events"] == 2)


async def test_a_restore_that_never_ends_holds_up_no_rebalance(deployment, monkeypatch):
    stalled, catch_up = [], Replica.catch_up

    async def stall_the_first_worker(replica, *arguments):
        if len(stalled) < 2:
            stalled.append(replica)
            await asyncio.Event().wait()
        await catch_up(replica, *arguments)

    monkeypatch.setattr(Replica, "catch_up", stall_the_first_worker)
    async with running(deployment, "window") as first:
        await until(lambda: len(stalled) == 2)
        async with running(deployment, "window") as second:
            await until(lambda: not second.not_ready() and len(first.status()["problems"]) == 1)
            assert (owned(first), owned(second)) == (0, 1)
            assert await asyncio.to_thread(deployment.admin, "member_count", deployment.topic("window")) == 2


async def test_a_bug_in_an_agent_ends_the_worker_instead_of_being_skipped(deployment, monkeypatch):
    monkeypatch.setattr(WindowStage, "absorb", lambda stage, fetched: 1 / 0)
    async with running(deployment, "window") as worker:
        with pytest.raises(ExceptionGroup) as raised:
            await asyncio.wait_for(worker.task, 60)
    # Each partition has its own task, so more than one may meet the bug before the rest are cancelled.
    _, other_errors = raised.value.split(ZeroDivisionError)
    assert other_errors is None


async def test_a_standing_query_that_fails_holds_up_no_other_and_loses_no_change(deployment, monkeypatch):
    broken, next_piece = set(), lanes.next_piece

    async def until_published(**estimates):
        async with asyncio.timeout(60):
            while True:
                rows = (await asyncio.to_thread(deployment.latest, "results")).values()
                if {name: sum(row["estimate"] for row in rows if row["query"] == name) for name in "ab"} == estimates:
                    return

    monkeypatch.setattr(lanes, "_RETRY_AFTER_S", 0.1)
    monkeypatch.setattr(lanes, "next_piece", lambda *given: 1 / 0 if given[1] in broken else next_piece(*given))
    deployment.configure(USERS + '[queries]\na = { expr = "users" }\nb = { expr = "users" }\n')
    async with running(deployment, "ingest", "window", "combiner") as worker:
        await until(lambda: not worker.not_ready())
        await asyncio.to_thread(deployment.send, [event("ann")])
        await until_published(a=1, b=1)
        broken.add("a")
        for sent in (2, 3):
            await asyncio.to_thread(deployment.send, [event("bob", ts=NOON_MS + sent * 3_600_000)])
            await until_published(a=1, b=sent)
        assert worker.status()["problems"] == ["queries.a: ZeroDivisionError: division by zero"]
        assert not worker.not_ready()
        broken.clear()
        await until_published(a=3, b=3)
        assert not worker.status()["problems"]
