import asyncio
import json
import os
import sys
import threading
import urllib.request
from datetime import UTC, datetime
from unittest import mock

import faust
import pytest

from streamsketch._errors import StreamsketchError
from streamsketch._time import HOUR_MS
from streamsketch_agents._store.writing import StoreWriter
from streamsketch_agents.operators import Sketches
from tests.support.deployment import NOON_MS, Deployment, event
from tests.support.prerequisites import ROOT
from tests.support.stores import ask
from tools.processes import Child, free_port

EXAMPLE = ROOT / "examples" / "faust_app.py"


class Click(faust.Record):
    ts: datetime
    user: str


@pytest.fixture
async def sketches(tmp_path):
    opened = Sketches(EXAMPLE.with_suffix(".toml"), tmp_path / "clicks.db")
    yield opened
    await opened.close()


async def estimate(sketches, expr):
    return (await sketches.query(expr)).rows[0].estimate


async def test_dicts_records_and_bytes_are_counted_and_refusals_are_placed(sketches):
    assert await estimate(sketches, "users") == 0
    refused = await sketches.add(
        [
            {"ts": NOON_MS, "user": 10**30},
            {"ts": NOON_MS, "user": 10**30 + 1},
            None,
            b"",
            b'{"ts": %d,\n "user": "ann"}' % NOON_MS,
            {"ts": "never", "user": "bob"},
            Click(datetime(2023, 11, 15, 12, tzinfo=UTC), "cy"),
            b'{"ts": %d, "user": "line\nbreak"}' % NOON_MS,
        ]
    )
    assert list(refused) == [5, 7]
    assert "never" in refused[5]
    assert await estimate(sketches, "users") == 4


async def test_a_replay_adds_to_counts_but_not_to_uniques(sketches):
    for _ in range(2):
        await sketches.add(event(user) for user in range(3))
    assert (await estimate(sketches, "users"), await estimate(sketches, "count(users)")) == (3, 6)


async def test_later_events_complete_a_window_and_a_restart_does_not_reopen_it(sketches):
    await sketches.add([event("ann"), event("bob", ts=NOON_MS + HOUR_MS + 60_000)])
    await sketches.close()
    await sketches.add([event("late")])
    rows = (await sketches.query("users", step="1h")).rows
    assert [(row.estimate, row.complete) for row in rows] == [(2, True), (1, False)]


async def add_to_a_full_disk(sketches, events):
    with (
        mock.patch.object(StoreWriter, "advance", side_effect=StreamsketchError("the disk is full")),
        pytest.raises(StreamsketchError, match="the disk is full"),
    ):
        await sketches.add(events)


async def test_a_batch_that_fails_leaves_nothing_behind(sketches):
    await sketches.add([event("ann")])
    await add_to_a_full_disk(sketches, [event("bob")])
    await sketches.add([event("cy")])
    assert await estimate(sketches, "count(users)") == 2


async def test_a_query_is_answered_after_the_first_batch_has_failed(sketches):
    await add_to_a_full_disk(sketches, [event("ann")])
    assert await estimate(sketches, "users") == 0


async def test_a_query_waits_for_a_store_that_is_being_made(sketches):
    is_open, may_commit = threading.Event(), threading.Event()

    def pause(*arguments):
        is_open.set()
        may_commit.wait(60)

    with mock.patch.object(StoreWriter, "expire", pause):
        adding = asyncio.create_task(sketches.add([event("ann")]))
        await asyncio.to_thread(is_open.wait, 60)
        asking = asyncio.create_task(estimate(sketches, "users"))
        await asyncio.wait([asking], timeout=0.2)
        may_commit.set()
        assert await asyncio.gather(adding, asking) == [{}, 1]


class ExampleApp(Child):
    def __init__(self, deployment, script=EXAMPLE):
        self.port = free_port()
        options = ["--web-bind", "127.0.0.1", "--web-host", "127.0.0.1", "--web-port", str(self.port)]
        settings = {"KAFKA": deployment.servers, "TOPIC": deployment.events, "APP_ID": deployment.name}
        log = deployment.folder / f"{self.port}.log"
        super().__init__([sys.executable, script, "worker", *options], log, env=os.environ | settings, cwd=log.parent)

    def users(self):
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}/users/", timeout=30) as reply:
                return json.load(reply)
        except OSError:
            return None


def test_the_example_counts_and_loses_nothing_to_an_error(broker, tmp_path):
    mended = tmp_path / "mended.py"
    mended.write_text(EXAMPLE.read_text().replace('click["url"]', 'click.get("url", "/other")'))
    mended.with_suffix(".toml").write_text(EXAMPLE.with_suffix(".toml").read_text())
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.admin("create", deployment.events, 2, {})
        deployment.send([event(user, url="/shop/hats") for user in range(300)])
        deployment.send([event("robot", url="/shop", agent="crawler"), event("ann", url="/blog")], partition=1)
        with ExampleApp(deployment) as app:
            app.wait_until(lambda: app.users() == {"shop": 300, "blog": 1}, every_s=0.2)
            deployment.send([event("bob", url="/blog"), event("no url"), event("cy", url="/blog")])
            assert app.process.wait(120) != 0
            assert "KeyError('url')" in app.output()
        with ExampleApp(deployment, mended) as app:
            app.wait_until(lambda: app.users() == {"shop": 300, "blog": 3, "other": 1}, every_s=0.2)
            assert app.stop() == 0
    assert ask(tmp_path / "clicks.db", "count(users)")["rows"][0]["estimate"] >= 304
